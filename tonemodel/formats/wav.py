"""The header of a WAV file that its recorder never finished, or that was written to a stream."""

import os
import re
import struct
from typing import IO

_UNKNOWN = b"\xff" * 4  # as a size: up to the end of the file
_LONGEST_HEADER = 1 << 20
_PADDING = 4096  # fewer bytes than this after the declared samples are taken for padding


def finished_header(file: IO[bytes]) -> bytes | None:
    """The header with open-ended sizes, if the file is a WAV with more samples than it declares. Otherwise None."""
    file.seek(0)
    riff = file.read(12)
    if (riff[:4], riff[8:]) != (b"RIFF", b"WAVE") or not (found := _data_chunk(file)):
        return None
    start, size = found
    end, file_size = start + size + size % 2, file.seek(0, os.SEEK_END)
    riff_end = 8 + int.from_bytes(riff[4:8], "little")
    if end >= file_size or (size and (riff_end > end or file_size - end < _PADDING)):
        return None
    file.seek(start + size)
    if _is_metadata(file.read(9), file_size - end):
        return None
    file.seek(8)
    return b"RIFF" + _UNKNOWN + file.read(start - 12) + _UNKNOWN


def _data_chunk(file: IO[bytes]) -> tuple[int, int] | None:
    """Where the samples start, and their declared size in bytes."""
    while file.tell() < _LONGEST_HEADER and len(header := file.read(8)) == 8:
        name, size = struct.unpack("<4sI", header)
        if name == b"data":
            return file.tell(), size
        file.seek(size + size % 2, os.SEEK_CUR)
    return None


def _is_metadata(following: bytes, room: int) -> bool:
    """Whether these bytes begin a tag, or a chunk that fits in `room`, perhaps after a padding byte."""
    chunk = re.match(rb"(?s)\0?[\w ]{4}(.{4})", following)
    is_tag = following.removeprefix(b"\0").startswith((b"ID3", b"TAG", b"APETAGEX"))
    return is_tag or (chunk is not None and int.from_bytes(chunk[1], "little") <= room)
