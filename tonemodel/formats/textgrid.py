"""Praat's TextGrid. The long, short and binary forms hold the same numbers and strings, so one parser reads all."""

import re
import struct
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tonemodel.errors import TonemodelError, file_error
from tonemodel.files import write_text
from tonemodel.formats.intervals import Interval, format_seconds, tidy
from tonemodel.formats.text import as_text, parse_seconds, read_bytes

# A string, a comment, an index such as `[3]`, a number, or a word such as `xmin`. Only strings and numbers count.
_TOKEN = re.compile(r'"(?P<string>(?:[^"]++|"")*+)"|!.*|\[[ \d]*\]|(?P<number>[-+]?[.,]?\d[^\s"!]*)|[^\s"=\[]+')
_BINARY = b"ooBinaryFile\x08TextGrid"


class Tier(NamedTuple):
    name: str
    intervals: Sequence[Interval]  # the labelled ones only


def read_textgrid(path: Path) -> list[Tier]:
    """Read the interval tiers, in the file's order. Point tiers are skipped."""
    data = read_bytes(path)
    tokens = _BinaryReader(data, path) if data.startswith(_BINARY) else _TokenReader(as_text(data, path), path)
    tokens.seconds(), tokens.seconds()
    tiers = []
    for _ in range(tokens.tier_count()):
        kind, name, _, _ = tokens.kind(), tokens.string(), tokens.seconds(), tokens.seconds()
        if kind == "IntervalTier":
            intervals = [_interval(tokens) for _ in range(tokens.count())]
            tiers.append(Tier(name, sorted(interval for interval in intervals if interval.label)))
        elif kind == "TextTier":
            for _ in range(tokens.count()):
                tokens.seconds(), tokens.string()
        else:
            raise tokens.error(f"'{kind}' is not a kind of tier")
    tokens.finish()
    return tiers


def write_textgrid(path: Path, tiers: Sequence[Tier], seconds: float) -> None:
    """Write the long form. Gaps become empty intervals, and the grid lasts at least `seconds`."""
    end = tidy(max([seconds, *(interval.end for tier in tiers for interval in tier.intervals)]))
    span = ["xmin = 0", f"xmax = {format_seconds(end)}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *span]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, tier in enumerate(tiers, 1):
        intervals = list(_without_gaps(tier.intervals, end))
        fields = ['class = "IntervalTier"', f"name = {_quoted(tier.name)}", *span]
        fields.append(f"intervals: size = {len(intervals)}")
        for index, (start, stop, label) in enumerate(intervals, 1):
            fields += [f"intervals [{index}]:", f"    xmin = {format_seconds(start)}"]
            fields += [f"    xmax = {format_seconds(stop)}", f"    text = {_quoted(label)}"]
        lines += [f"    item [{number}]:", *(f"        {field}" for field in fields)]
    write_text(path, "\n".join(lines) + "\n")


def _interval(tokens: "_TokenReader | _BinaryReader") -> Interval:
    interval = Interval(tokens.seconds(), tokens.seconds(), tokens.string())
    if interval.end < interval.start:
        raise tokens.error("the interval ends before it starts")
    return interval


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def _without_gaps(intervals: Iterable[Interval], end: float) -> Iterator[Interval]:
    """Intervals that tile `[0, end]`, as Praat requires: an overlap is trimmed from the later one."""
    reached = 0.0
    for interval in sorted(intervals):
        start, stop = max(tidy(interval.start), reached), tidy(interval.end)
        if stop > start:
            if start > reached:
                yield Interval(reached, start, "")
            yield Interval(start, stop, interval.label)
            reached = stop
    if end > reached:
        yield Interval(reached, end, "")


class _TokenReader:
    """The strings and numbers of a file, taken one at a time."""

    def __init__(self, text: str, path: Path) -> None:
        if not re.search(r'"ooTextFile[^"]*"[^"]*"TextGrid"', text[:1000]):
            raise file_error(path, "this is not a TextGrid. In Praat, choose Save as text file.")
        self._text, self._path = text, path
        self._matches = (match for match in _TOKEN.finditer(text) if match.lastgroup)
        self._position, self._line = 0, 1
        self.string(), self.string()

    def tier_count(self) -> int:
        return 0 if "<absent>" in self._text[:200] else self.count()

    def kind(self) -> str:
        return self.string()

    def string(self) -> str:
        return self._next("string").replace('""', '"').strip()

    def seconds(self) -> float:
        return parse_seconds(self._next("number"), self._path, self._line)

    def count(self) -> int:
        token = self._next("number")
        if not re.fullmatch(r"\d{1,9}", token):
            raise self.error(f"'{token}' is not a count")
        return int(token)

    def finish(self) -> None:
        if next(self._matches, None):
            raise self.error("it goes on after the last interval that its sizes declare")

    def error(self, cause: str) -> TonemodelError:
        return file_error(self._path, f"the TextGrid is damaged: {cause}", self._line)

    def _next(self, kind: str) -> str:
        match = next(self._matches, None)
        if match is None:
            raise self.error("it ends too early")
        self._line += self._text.count("\n", self._position, match.start())
        self._position = match.start()
        if match.lastgroup != kind:
            raise self.error(f"expected a {kind}, found {match[0][:40]!r}")
        return match[kind]


class _BinaryReader:
    """The same for the binary form, which is big-endian."""

    def __init__(self, data: bytes, path: Path) -> None:
        self._data, self._path, self._position = data, path, len(_BINARY)

    def tier_count(self) -> int:
        return self.count() if self._number(1) else 0

    def kind(self) -> str:
        return self._take(self._number(1)).decode("latin-1")

    def string(self) -> str:
        """A length and ASCII, or else 0xFFFF, a length in characters and UTF-16."""
        if (length := self._number(2)) != 0xFFFF:
            return self._take(length).decode("latin-1").strip()
        units = b""
        for _ in range(self._number(2)):
            unit = self._take(2)
            units += unit + self._take(2) if 0xD8 <= unit[0] <= 0xDB else unit
        return units.decode("utf-16-be", "replace").strip()

    def seconds(self) -> float:
        (seconds,) = struct.unpack(">d", self._take(8))
        if not abs(seconds) < 1e7:
            raise self.error(f"{seconds} is not a time in seconds")
        return seconds

    def count(self) -> int:
        return self._number(4)

    def finish(self) -> None:
        if self._position < len(self._data):
            raise self.error("it goes on after the last interval that its sizes declare")

    def error(self, cause: str) -> TonemodelError:
        return file_error(self._path, f"the TextGrid is damaged: {cause}")

    def _number(self, size: int) -> int:
        return int.from_bytes(self._take(size), "big")

    def _take(self, size: int) -> bytes:
        self._position += size
        if self._position > len(self._data):
            raise self.error("it ends too early")
        return self._data[self._position - size : self._position]
