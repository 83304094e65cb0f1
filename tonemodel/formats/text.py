"""Reading text files: any usual encoding of Chinese, any line end, gzipped or not."""

import gzip
import math
import os
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path

from tonemodel.errors import file_error
from tonemodel.formats.encodings import decode

MAX_BYTES = 1 << 30  # of one file, after unpacking


def read_text(path: Path) -> str:
    """The text of a file, with `\\n` line ends and no byte-order mark."""
    return as_text(read_bytes(path), path)


def as_text(data: bytes, path: Path) -> str:
    """`read_text` for the bytes of a file that has been read already."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")):
        raise file_error(path, "this is an Office document or a zip archive. Save it as plain text or CSV.")
    text = decode(data, path)
    if "\0" in text:
        raise file_error(path, "this is not a text file, or it is damaged", text.count("\n", 0, text.index("\0")) + 1)
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_lines(path: Path) -> list[str]:
    """All lines without their ends, so that line `n` of the file is item `n - 1`."""
    lines = read_text(path).split("\n")
    return lines if lines[-1] else lines[:-1]


def numbered_lines(path: Path, padding: str | None = None) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, stripped of `padding` or any white space, each with its number counted from 1."""
    for number, line in enumerate(read_lines(path), 1):
        if line := line.strip(padding):
            yield number, line


def tidy_lines(text: str) -> str:
    """The text with single spaces and no blank lines. Its line ends stay, because they end sandhi and clauses."""
    return "\n".join(tidied for line in text.splitlines() if (tidied := " ".join(line.split())))


def parse_seconds(field: str, path: Path, line: int) -> float:
    """A finite time written with a decimal point or comma, or as `[hours:]minutes:seconds`."""
    try:
        seconds = 0.0
        for part in unicodedata.normalize("NFKC", field).replace(",", ".").split(":", 2):
            seconds = 60 * seconds + float(part)
    except ValueError:
        seconds = math.nan
    if not abs(seconds) < 1e7:
        raise file_error(path, f"'{field}' is not a time in seconds, such as 1.25", line)
    return seconds


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            blocks, size, stored = [], 0, os.fstat(file.fileno()).st_size
            while block := stream.read(1 << 20):
                blocks.append(block)
                if max(size := size + len(block), stored) > MAX_BYTES:
                    raise file_error(path, f"it holds more than {MAX_BYTES >> 20} MiB of text. Split it.")
    except FileNotFoundError:
        raise file_error(path, "the file does not exist") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise file_error(path, "the gzip data is damaged or cut off") from None
    except OSError as error:
        raise file_error(path, f"cannot read the file ({error.strerror})") from None
    return b"".join(blocks)
