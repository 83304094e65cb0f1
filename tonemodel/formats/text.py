"""The one reader of text files: any usual encoding of Chinese, any line end, gzipped or not."""

import codecs
import gzip
import math
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from tonemodel.errors import file_error
from tonemodel.progress import note

MAX_BYTES = 1 << 30  # of one file, after unpacking

_MARKS = {  # UTF-32 comes first: its little-endian mark begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ENCODINGS = ("utf-8", "gb18030", "cp950", "big5hkscs", "utf-16-le", "utf-16-be", "cp1252")
_EVIDENCE_BYTES = 4096
_CLEAR_MARGIN = 3.0  # nats between the two likeliest encodings
_HANZI_AFTER_LETTER = re.compile("[a-z][\u4e00-\u9fff]")
_PINYIN_LETTERS = "āáǎàēéěèêīíǐìōóǒòūúǔùüǖǘǚǜńňǹ"
_PUNCTUATION = "，。、！？：；“”‘’（）《》「」『』…—·\u3000ˉˊˇˋ˙"


def read_text(path: Path) -> str:
    """The text of a file, with `\\n` line ends and no byte-order mark."""
    text = _decode(_read_bytes(path), path)
    if "\0" in text:
        raise file_error(path, "this is not a text file, or it is damaged", text.count("\n", 0, text.index("\0")) + 1)
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_lines(path: Path) -> list[str]:
    """All lines without their ends, so that line `n` of the file is item `n - 1`."""
    lines = read_text(path).split("\n")
    return lines if lines[-1] else lines[:-1]


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, stripped, each with its number counted from 1."""
    for number, line in enumerate(read_lines(path), 1):
        if line := line.strip():
            yield number, line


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


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            blocks, size = [], 0
            while block := stream.read(1 << 20):
                blocks.append(block)
                if (size := size + len(block)) > MAX_BYTES:
                    raise file_error(path, f"it holds more than {MAX_BYTES >> 20} MiB of text. Split it.")
    except FileNotFoundError:
        raise file_error(path, "the file does not exist") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise file_error(path, "the gzip data is damaged or cut off") from None
    except OSError as error:
        raise file_error(path, f"cannot read the file ({error.strerror})") from None
    return b"".join(blocks)


def _decode(data: bytes, path: Path) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise file_error(path, "this is an Office document or a zip archive. Save it as plain text or CSV.")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and (text := _clearly_utf8(data)) is not None:
        return text
    encoding = encoding or _likeliest_encoding(data, path)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = f"the text is damaged or mixes encodings (the rest looks like {encoding}). Save it as UTF-8."
        raise file_error(path, cause, line) from None


def _clearly_utf8(data: bytes) -> str | None:
    """The text, unless it is invalid or could well be something else: 一 in GBK is also valid UTF-8, for `һ`."""
    try:
        text = data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    if "\0" in text or (len(text) < 8 and re.search("[^\t-\r -~]", text) and max(text) < "\u0800"):
        return None
    return text


def _likeliest_encoding(data: bytes, path: Path) -> str:
    """The encoding under which the bytes spell the most probable characters."""
    unusual = re.search(rb"[^\t-\r -~]", data)
    start = max(0, (unusual.start() if unusual else 0) - 64) & ~1
    evidence = data[start : start + _EVIDENCE_BYTES]

    def surprise(text: str) -> float:
        inside_words = len(_HANZI_AFTER_LETTER.findall(text))  # nǐhǎo in GBK would be n走h見o in Big5
        return sum(count * _surprise(character) for character, count in Counter(text).items()) + 3 * inside_words

    readings: dict[str, str] = {}
    for encoding in _ENCODINGS:
        readings.setdefault(evidence.decode(encoding, "replace"), encoding)
    best, second, *_ = sorted(readings, key=surprise)
    if readings[best] != "utf-8" and surprise(second) - surprise(best) < _CLEAR_MARGIN:
        _warn_of_guess(path.parent)
    return readings[best]


@cache  # once per folder
def _warn_of_guess(folder: Path) -> None:
    note(
        f"{folder}: some text here is too short to be sure of its encoding. Save it as UTF-8 to rule out a misreading."
    )


@cache
def _surprise(character: str) -> float:
    """Roughly -ln P(character) in a transcript or a table."""
    if character.isascii():
        return 4.0 if character.isprintable() or character in "\t\n\r" else 30.0
    if character in _PUNCTUATION:
        return 6.0
    if character in _PINYIN_LETTERS or "ㄅ" <= character <= "ㄩ":
        return 7.0
    if "\u4e00" <= character <= "\u9fff":
        return _hanzi_surprise(character)
    if "À" <= character <= "ÿ" or "！" <= character <= "～":
        return 11.0
    return 30.0 if character == "\ufffd" or unicodedata.category(character).startswith("C") else 18.0


def _hanzi_surprise(character: str) -> float:
    """From the number of dictionary phrases that hold the character, in either script."""
    counts, total, simplify = _hanzi_counts()
    return -math.log((max(counts[character], counts[simplify(character)] / 2) + 0.02) / total)


@cache
def _hanzi_counts() -> tuple[Counter[str], int, Callable[[str], str]]:
    # Imported here because only files in legacy encodings need these dictionaries.
    from opencc import OpenCC
    from pypinyin.phrases_dict import phrases_dict

    counts = Counter("".join(phrases_dict))
    return counts, counts.total(), OpenCC("t2s").convert
