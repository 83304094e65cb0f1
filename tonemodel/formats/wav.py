"""Where the samples of a WAV file end. Pipes and crashed recorders leave a wrong size in its header."""

import re
import struct
from typing import NamedTuple

from tonemodel.formats.spool import FileView

_OPEN_ENDED = 0x7FFF0000  # programs that write to a pipe declare this size or a larger one
_HEADER = 64  # some programs count the header's bytes among the samples
_PADDING = 4096  # fewer bytes than this after the declared samples are taken for padding
_CHUNK = re.compile(rb"(?s)\0?(?:ID3|TAG|APETAGEX|[\w ]{4}(.{4}))")


class Samples(NamedTuple):
    start: int  # bytes
    stop: int
    is_cut_off: bool
    is_joined: bool  # whether another WAV file follows


def wav_samples(file: FileView) -> Samples | None:
    """They end at the declared size only if metadata or padding follows there. None for any other format."""
    riff, start = file.at(0, 12), 12
    while riff[:4] + riff[8:] == b"RIFFWAVE" and start < 1 << 24 and len(header := file.at(start, 8)) == 8:
        name, size = struct.unpack("<4sI", header)
        start += 8
        rest = file.size - start - size
        if name == b"data":
            chunk = _CHUNK.match(file.at(start + size, 9))
            is_joined = file.at(8 + int.from_bytes(riff[4:8], "little"), 4) == b"RIFF"
            is_right = (chunk and int.from_bytes(chunk[1] or b"", "little") <= rest) or (size and 0 <= rest < _PADDING)
            stop = start + size if is_right else file.size
            return Samples(start, stop, rest < -_HEADER and size < _OPEN_ENDED, is_joined)
        start += size + size % 2
    return None
