"""NIST's CTM: one `key channel start duration token [confidence]` per line."""

from collections.abc import Iterable
from pathlib import Path

from tonemodel.errors import file_error
from tonemodel.files import atomic
from tonemodel.formats.intervals import Interval, format_seconds, tidy
from tonemodel.formats.kaldi import table_key
from tonemodel.formats.text import numbered_lines, parse_seconds


def read_ctm(path: Path) -> dict[str, dict[str, list[Interval]]]:
    """The tokens of each key and channel, in order of time. Of alternatives (`<ALT>`), the first is kept."""
    tokens: dict[str, dict[str, list[Interval]]] = {}
    in_alternative = False
    for number, line in numbered_lines(path):
        if line.startswith((";;", "# ")):
            continue
        fields = line.split()
        if line.count("\t") >= 4:  # with tabs between the fields, a key may hold spaces
            fields = [field.strip() for field in line.split("\t") if field.strip()]
        if len(fields) < 5:
            raise file_error(path, f"a CTM line needs 'id channel start duration syllable', not {line[:80]!r}", number)
        key, channel, start, duration, token = fields[:5]
        if token.upper() in ("<ALT_BEGIN>", "<ALT>", "<ALT_END>"):
            in_alternative = token.upper() == "<ALT>"
        elif not in_alternative and (tokens or not (start.isalpha() and duration.isalpha())):  # or a header row
            begin, length = parse_seconds(start, path, number), parse_seconds(duration, path, number)
            if begin < 0 or length < 0:
                raise file_error(path, "the start and the duration cannot be negative", number)
            interval = Interval(begin, tidy(begin + length), token)
            tokens.setdefault(table_key(key), {}).setdefault(channel, []).append(interval)
    for channels in tokens.values():
        for intervals in channels.values():
            intervals.sort(key=lambda interval: interval.start)
    return tokens


def write_ctm(path: Path, tokens: Iterable[tuple[str, Iterable[Interval]]]) -> None:
    """Write the tokens of each id, on channel 1."""
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="\n") as file:
        for identifier, intervals in tokens:
            key = table_key(identifier)
            for start, end, label in intervals:
                file.write(f"{key} 1 {format_seconds(start)} {format_seconds(end - start)} {label}\n")
