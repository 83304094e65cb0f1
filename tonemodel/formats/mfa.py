"""The Montreal Forced Aligner's CSV output, as the tiers that its TextGrid would have."""

from contextlib import suppress
from pathlib import Path

from tonemodel.errors import TonemodelError, file_error
from tonemodel.formats.intervals import Interval
from tonemodel.formats.tables import read_table
from tonemodel.formats.text import parse_seconds
from tonemodel.formats.textgrid import Tier

_COLUMNS = {"begin": ("start",), "end": (), "label": (), "type": (), "speaker": ()}
_REQUIRED = "begin", "end", "label", "type"


def is_mfa_csv(path: Path) -> bool:
    """Whether the file has MFA's header, unlike a CTM with commas or MFA's own `alignment_analysis.csv`."""
    with suppress(TonemodelError):
        return next(read_table(path, _COLUMNS, _REQUIRED), None) is not None
    return False


def read_mfa_csv(path: Path) -> list[Tier]:
    """A tier such as "anna - words" for each speaker and type."""
    tiers: dict[str, list[Interval]] = {}
    for line, cells, problem in read_table(path, _COLUMNS, _REQUIRED):
        if problem or not cells["type"]:
            raise file_error(path, problem or "the row needs a type, such as 'words' or 'phones'", line)
        start, end = (parse_seconds(cells[name], path, line) for name in ("begin", "end"))
        if not 0 <= start <= end:
            raise file_error(path, f"the interval from {start:g} to {end:g} s is negative", line)
        if cells["label"]:
            name = f"{cells['speaker']} - {cells['type']}" if cells["speaker"] else cells["type"]
            tiers.setdefault(name, []).append(Interval(start, end, cells["label"]))
    return [Tier(name, sorted(intervals)) for name, intervals in tiers.items()]
