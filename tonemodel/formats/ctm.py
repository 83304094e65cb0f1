"""NIST's CTM: one `key channel start duration token [confidence]` per line."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from tonemodel.errors import file_error
from tonemodel.files import atomic
from tonemodel.formats.intervals import Interval, format_seconds, tidy
from tonemodel.formats.kaldi import table_key
from tonemodel.formats.text import numbered_lines, parse_seconds

_LAYOUT = "'id channel start duration syllable'"
_TITLE_LINES = 5  # how far down the first token may stand
_TIME = re.compile(r"\d[.,]\d")


def read_ctm(path: Path) -> dict[str, dict[str, list[Interval]]]:
    """The tokens of each key and channel, in order of time. Of alternatives (`<ALT>`), the first is kept."""
    tokens: dict[str, dict[str, list[Interval]]] = {}
    in_alternative = False
    for number, (key, channel, start, duration, token) in _rows(path):
        if token.upper() in ("<ALT_BEGIN>", "<ALT>", "<ALT_END>"):
            in_alternative = token.upper() == "<ALT>"
        elif not in_alternative:
            begin, length = parse_seconds(start, path, number), parse_seconds(duration, path, number)
            if begin < 0 or length < 0:
                raise file_error(path, "the start and the duration cannot be negative", number)
            interval = Interval(begin, tidy(begin + length), token)
            tokens.setdefault(table_key(key), {}).setdefault(channel, []).append(interval)
    tiers = [intervals for channels in tokens.values() for intervals in channels.values()]
    for intervals in tiers:
        intervals.sort(key=lambda interval: interval.start)
    if not tiers:
        raise file_error(path, f"it holds no line of the form {_LAYOUT}")
    if _ends_for_durations(tiers):
        raise file_error(path, f"the fourth field seems to be the end, but a CTM line is {_LAYOUT}")
    return tokens


def write_ctm(
    path: Path,
    tokens: Iterable[tuple[str, Iterable[Interval]]],
    confidences: Mapping[str, Sequence[float]] | None = None,
) -> None:
    """Write the tokens of each id, on channel 1, with any confidences. A word such as `5 km` loses its spaces."""
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
        for identifier, intervals in tokens:
            key = table_key(identifier)
            for place, (start, end, label) in enumerate(intervals):
                confidence = f" {confidences[identifier][place]:.4f}" if confidences else ""
                token = "".join(label.split())
                file.write(f"{key} 1 {format_seconds(start)} {format_seconds(end - start)} {token}{confidence}\n")


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The first five fields of each line, skipping comments and any title or header at the top."""
    titles_left = _TITLE_LINES
    for number, line in numbered_lines(path):
        if line.startswith((";;", "# ")) or not line.strip(",;"):
            continue
        fields = _fields(line)
        is_timed = _TIME.search(line) or any(field.isdecimal() or field == "*" for field in fields[2:4])
        if titles_left and not is_timed:
            if len(fields) >= 5 and fields[3].lower().startswith(("end", "stop")):
                raise file_error(path, f"the fourth field is '{fields[3]}', but a CTM line is {_LAYOUT}", number)
            titles_left -= 1
        elif len(fields) < 5:
            raise file_error(path, f"a CTM line needs {_LAYOUT}, not {line[:80]!r}", number)
        else:
            titles_left = 0
            yield number, fields[:5]


def _fields(line: str) -> list[str]:
    """Split a line at the first of tab, space, semicolon and comma that gives five fields, and remove quotes."""
    for separator in ("\t", None, ";", ","):
        if len(fields := line.split(separator)) >= 5:
            break
    if separator is None and '"' not in line:
        return fields
    return [text for field in fields if (text := field.strip().removeprefix('"').removesuffix('"'))]


def _ends_for_durations(tiers: list[list[Interval]]) -> bool:
    """Whether the duration column holds end times: most tokens' "duration" equals the next token's start."""
    pairs = [(one, other) for tier in tiers for one, other in pairwise(tier) if one.start > 0]
    return 2 * sum(abs(one.end - one.start - other.start) < 1e-4 for one, other in pairs) > len(pairs) > 1
