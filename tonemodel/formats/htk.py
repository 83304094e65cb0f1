"""HTK parameter files: a big-endian header of 12 bytes, then one vector of floats per frame."""

import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tonemodel.clock import FRAME_RATE
from tonemodel.errors import file_error
from tonemodel.files import atomic

TICKS_PER_SECOND = 10_000_000  # HTK counts time in units of 100 ns
USER = 9  # the parameter kind for vectors that HTK did not compute

_HEADER = struct.Struct(">iihH")  # frames, frame period, bytes per frame, parameter kind
_MAX_COLUMNS = 0x7FFF // 4
_BASE_KIND, _COMPRESSED, _CHECKSUM = 0o77, 0o2000, 0o10000
_INTEGER_KINDS = (0, 5, 10)  # WAVEFORM, IREFC and DISCRETE


class HtkFeatures(NamedTuple):
    matrix: np.ndarray  # float32 [frames, columns]
    frame_seconds: float
    kind: int


def write_htk(path: Path, matrix: np.ndarray) -> None:
    """Write `[frames, columns]` as kind USER with a frame period of 10 ms."""
    frames, columns = matrix.shape
    if not 0 < columns <= _MAX_COLUMNS:
        raise file_error(path, f"an HTK file holds 1 to {_MAX_COLUMNS} columns, not {columns}")
    header = _HEADER.pack(frames, TICKS_PER_SECOND // FRAME_RATE, 4 * columns, USER)
    with atomic(path, durable=False) as temporary:
        temporary.write_bytes(header + matrix.astype(">f4").tobytes())


def read_htk(path: Path) -> HtkFeatures:
    """Read a file of uncompressed floats."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise file_error(path, f"cannot read the file ({error.strerror})") from None
    frames, period, size, kind = _HEADER.unpack_from(data.ljust(_HEADER.size, b"\0"))
    expected = _HEADER.size + frames * size + (2 if kind & _CHECKSUM else 0)
    if frames < 0 or size <= 0 or len(data) != expected:
        raise file_error(path, "the size does not match the header: this is not a whole, big-endian HTK file")
    if kind & _COMPRESSED or (kind & _BASE_KIND) in _INTEGER_KINDS or size % 4:
        raise file_error(path, "only uncompressed features can be read. Copy it with HCopy and SAVECOMPRESSED = F.")
    matrix = np.frombuffer(data, ">f4", frames * size // 4, _HEADER.size).reshape(frames, size // 4)
    return HtkFeatures(matrix.astype(np.float32), period / TICKS_PER_SECOND, kind)
