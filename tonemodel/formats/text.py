"""Reading text files: any usual encoding of Chinese, any line end, gzipped or not."""

import codecs
import gzip
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import reduce
from itertools import islice
from pathlib import Path

import chardet

from tonemodel.errors import TonemodelError, file_error
from tonemodel.files import mark_as_read

MAX_BYTES = 1 << 30  # of one file, after unpacking
ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # Office documents begin so, such as .xlsx and .xls
HANZI = re.compile("[\u3400-\u9fff]")

_MARKED = ("utf-8-sig", "utf-16", "utf-32")  # chardet's names for text with a byte-order mark
_LEGACY = ("gb18030", "big5hkscs")
_DETECTED = (*_MARKED, *_LEGACY, "utf-8", "utf-16-le", "utf-16-be")
_SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "big5": "big5hkscs"}
_LEAST_HANZI = 8  # with fewer, chardet confuses GBK and Big5
_TONED = "āáǎàēéěèīíǐìōóǒòūúǔùǖǘǚǜ"
_GBK_AS_UTF8 = re.compile(f"\\s*(?![{_TONED}ńňǹ])[\x80-\u07ff]{{1,7}}\\s*")  # 小学 in GBK is also the UTF-8 of Сѧ
_CHINESE = re.compile(f"[\u3000-\u9fff]|[a-z][{_TONED}]")
_FENCE = re.compile(r"(?m)^[ \t]*(?:`{3,}|~{3,}) ?[A-Za-z0-9]*[ \t]*$")  # around text copied from a chat or a README
_NAME_IT = "Name it, as in data.encoding=gbk or data.encoding=big5 (encoding= without a corpus), or save it as UTF-8."

_named: ContextVar[str | None] = ContextVar("encoding", default=None)


@contextmanager
def text_encoding(name: object) -> Iterator[None]:
    """Within the block, and in this thread only, `name` is the encoding of unmarked files. None detects it."""
    try:
        codec = None if name is None else codecs.lookup(str(name)).name
        "a".encode(codec or "ascii")  # codecs such as base64 are not for text
    except (LookupError, ValueError):
        raise TonemodelError(f"unknown encoding '{name}'. Usual ones are utf-8, gbk, big5 and utf-16-le.") from None
    token = _named.set(codec and _SUPERSETS.get(codec, codec))
    try:
        yield
    finally:
        _named.reset(token)


def read_text(path: Path) -> str:
    """The text of a file, with `\\n` line ends and no byte-order mark. A Markdown fence becomes a blank line."""
    return as_text(read_bytes(path), path)


def as_text(data: bytes, path: Path) -> str:
    """`read_text` for the bytes of a file that has been read already."""
    if data.startswith((ZIP, OLE, b"{\\rtf")):
        raise file_error(path, "this is an Office document or a zip archive. Save it as plain text or CSV.")
    text = _decode(data, path)
    if "\0" in text:
        raise file_error(path, "this is not a text file, or it is damaged", text.count("\n", 0, text.index("\0")) + 1)
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return _FENCE.sub("", text) if "```" in text or "~~~" in text else text


def _decode(data: bytes, path: Path) -> str:
    """A named encoding spares Chinese in UTF-8, such as a dictionary or our own results beside Big5 files."""
    first = re.search(rb"[^\t-\r -~]", data)  # chardet looks only at the start, where ASCII tells it nothing
    start = max(0, first.start() - 64) & ~1 if first else 0
    sample = data[start : start + (1 << 18)]
    found = chardet.detect(sample, include_encodings=_DETECTED, no_match_encoding=None, compat_names=False)["encoding"]
    named = _named.get()
    if found in _MARKED or (named and found == "utf-8" and _CHINESE.search(sample.decode(errors="ignore"))):
        named = None
    encoding = named or found or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].decode(encoding, "replace").count("\n") + 1
        cause = f"is not in {named} as encoding= says." if named else f"its encoding is unknown. {_NAME_IT}"
        raise file_error(path, f"the text is damaged, or {cause}", line) from None
    is_legacy = found in _LEGACY or (found == "utf-8" and _GBK_AS_UTF8.fullmatch(text))
    if not named and is_legacy and len(list(islice(HANZI.finditer(text), _LEAST_HANZI))) < _LEAST_HANZI:
        raise file_error(path, f"the text is not UTF-8, and is too short to tell its encoding. {_NAME_IT}")
    return text.replace("∼", "～") if encoding == "big5hkscs" else text  # Windows' Big5 has it so, and 3～5 is a range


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
    with suppress(ValueError):
        parts = unicodedata.normalize("NFKC", field).replace(",", ".").split(":", 2)
        if abs(seconds := reduce(lambda total, part: 60 * total + float(part), parts, 0.0)) < 1e7:
            return seconds
    raise file_error(path, f"'{field}' is not a time in seconds, such as 1.25", line)


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    mark_as_read(path)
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
