"""Checksums at the end of cache files, so that one that a disk or a copy has damaged is made again and never used."""

import zlib
from pathlib import Path

CHECKSUM_BYTES = 4
_BLOCK = 1 << 20


def append_checksum(path: Path, name: str) -> None:
    """End a file with the CRC-32 of its contents and of the `name` that it will have."""
    checksum = _checksum(path, name, path.stat().st_size)
    with path.open("ab") as file:
        file.write(checksum)


def is_intact(path: Path) -> bool:
    """Whether the file exists, and is what `append_checksum` left under this name."""
    try:
        size = path.stat().st_size - CHECKSUM_BYTES
        with path.open("rb") as file:
            file.seek(size)
            return file.read() == _checksum(path, path.name, size)
    except OSError:
        return False


def _checksum(path: Path, name: str, size: int) -> bytes:
    checksum = zlib.crc32(name.encode())
    with path.open("rb") as file:
        for start in range(0, size, _BLOCK):
            checksum = zlib.crc32(file.read(min(_BLOCK, size - start)), checksum)
    return checksum.to_bytes(CHECKSUM_BYTES, "little")
