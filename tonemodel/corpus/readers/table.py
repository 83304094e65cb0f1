"""Lists with one utterance per row: TSV, CSV, an Excel workbook, or JSON lines."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from tonemodel.corpus.readers.columns import Columns, chosen_columns, names
from tonemodel.corpus.readers.listing import ListedAudio, recording_ids, split_in, split_named, stretch_id
from tonemodel.corpus.records import SPLITS, Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, file_error, require, suggestion
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.intervals import tidy
from tonemodel.formats.json_lines import is_json, json_rows
from tonemodel.formats.tables import Row, heading, parse_table, quoted
from tonemodel.formats.text import OLE, ZIP, as_text, read_bytes, tidy_lines
from tonemodel.formats.workbook import read_workbook
from tonemodel.progress import note

_NAMES = (  # in order of preference
    *(f"utterances.{ending}" for ending in "tsv csv txt tsv.gz csv.gz xlsx xlsm xls jsonl json jsonl.gz".split()),
    *"metadata.csv metadata.jsonl data.list manifest.json manifest.jsonl".split(),
)
_LIST = re.compile(r"(?i)[^.~].*\.(tsv|csv|xls[xm]?|jsonl?|list)(\.gz)?")


class _ListedRow(NamedTuple):
    table: Path
    place: str  # the table, with any sheet
    row: Row
    columns: Columns
    split: str | None  # by the name of the table, its folder or its sheet

    def cell(self, role: str) -> str:
        return self.columns.cell(self.row, role)

    def seconds(self, role: str) -> float | None:
        return self.columns.seconds(self.row, role, self.table)


def read_utterance_table(
    root: Path, skipped: Skipped, *, columns: Mapping[str, str | None] | None = None
) -> Iterator[Utterance]:
    """Read one utterance per row. `root` is a table, or a folder with one, or with one for each split.

    `columns` names the column of any role, such as `{"speaker": "Subject"}`. "none" says that there is none.
    """
    chosen = chosen_columns(columns)
    tables = {table: _entries(table, split, chosen) for table, split in _find_tables(root).items()}
    entries = [entry for own in tables.values() for entry in own]
    listed = {table: ListedAudio(table.parent, (one.cell("audio") for one in own)) for table, own in tables.items()}
    starts = defaultdict(list)
    for entry in entries:
        with suppress(TonemodelError):  # such a row is listed below
            if (start := entry.seconds("start")) is not None:
                starts[entry.table, entry.cell("audio")].append(start)
    last_starts = {recording: max(own) for recording, own in starts.items()}
    found = []
    for entry in entries:
        line = entry.row.line
        try:
            last_start = last_starts.get((entry.table, entry.cell("audio")))
            found.append((entry, _audio(entry, listed[entry.table], last_start)))
        except TonemodelError as error:
            name = entry.cell("id") or PureWindowsPath(entry.cell("audio")).stem
            if not name or name in skipped:
                name = f"{name or Path(entry.place).name}:{line}"
            reason = str(error).removeprefix(f"{entry.table}, line {line}: ")
            skipped.add(name, f"{entry.place}, line {line}", reason)
    recordings = recording_ids(audio.path for _, audio in found)
    stretches = Counter(path for path, _ in {(audio.path, audio) for _, audio in found})
    for entry, audio in found:
        text, pinyin, recording = entry.cell("text"), entry.cell("pinyin"), recordings[audio.path]
        yield Utterance(
            id=entry.cell("id") or (stretch_id(recording, audio.start) if stretches[audio.path] > 1 else recording),
            audio=audio,
            speaker=entry.cell("speaker"),
            text=tidy_lines(text or pinyin) or None,
            pinyin=(text and pinyin) or None,
            split=_split(entry),
            recording=None if audio == AudioSource(audio.path) else recording,
        )


def _find_tables(root: Path) -> dict[Path, str | None]:
    """The tables to read, each with the split that its name or its folder gives it."""
    if not root.is_dir():
        return {root: None}
    others = [path for path in sorted(root.iterdir()) if _LIST.fullmatch(path.name) and path.is_file()]
    by_name = {path: split for path in others if (split := split_in(path.name))}
    table = _usual_table(root)
    if table and (table.name.lower().startswith("utterances") or len(set(by_name.values())) < 2):
        return {table: None}
    folders = [path for depth in ("*", "data/*") for path in sorted(root.glob(depth)) if split_in(path.name)]
    by_folder = {own: split_in(folder.name) for folder in folders if folder.is_dir() and (own := _usual_table(folder))}
    if tables := by_folder or dict(by_name):
        return dict.fromkeys(tables) if set(tables.values()) == {"train"} else tables  # train alone divides nothing
    hint = f" To read another table, name it: data.root={others[0]}" if others else ""
    raise file_error(root, f"there is no utterances.tsv, utterances.csv, metadata.jsonl or data.list here.{hint}")


def _usual_table(folder: Path) -> Path | None:
    files = {path.name.lower(): path for path in sorted(folder.iterdir())}
    return next((files[name] for name in _NAMES if name in files), None)


def _entries(table: Path, split: str | None, chosen: Mapping[str, str]) -> list[_ListedRow]:
    if (data := read_bytes(table)).startswith((ZIP, OLE)):
        sheets = _sheets(data, table, chosen)
        parts = [(place, rows, split_in(name) if len(sheets) > 1 else None) for name, (place, rows) in sheets.items()]
    elif is_json(text := as_text(data, table)):
        return _json_entries(text, table, split, chosen)
    else:
        parts = [(str(table), _rows(text.split("\n"), str(table), chosen), None)]
    entries = []
    for place, rows, own_split in parts:
        columns = Columns.of(rows, place, chosen)
        columns.check_unused(rows, place)
        entries += [_ListedRow(table, place, row, columns, split or own_split) for row in rows]
    return entries


def _rows(lines: list[str], place: str, chosen: Mapping[str, str]) -> list[Row]:
    wanted = f"'{chosen['audio']}'" if "audio" in chosen else "audio (or the column of data.columns.audio)"
    columns = {wanted if role == "audio" else role: own for role, own in names(chosen).items()}
    return list(parse_table(lines, place, columns, [wanted]))


def _sheets(data: bytes, table: Path, chosen: Mapping[str, str]) -> dict[str, tuple[str, list[Row]]]:
    """The place and the rows of each sheet. One that is no table of utterances is left out, with a note."""
    sheets, errors = {}, []
    for name, rows in read_workbook(data, table).items():
        place = f"{table}, sheet {name}"
        try:
            sheets[name] = place, _rows(["\t".join(map(quoted, row)) for row in rows], place, chosen)
        except TonemodelError as error:
            errors.append(error)
    if not sheets:
        raise errors[0] if errors else file_error(table, "the workbook is empty")
    for unread in errors:
        note(f"Not read: {unread}")
    return sheets


def _json_entries(text: str, table: Path, split: str | None, chosen: Mapping[str, str]) -> list[_ListedRow]:
    objects = list(json_rows(text, table))
    columns = Columns.of([row for row, _ in objects], str(table), chosen, is_json=True)
    roles = {name: role for role, own in columns.headings.items() for name in own}
    rows = [
        row._replace(problem=f"'{wrong}' must be a text or a number")
        if (wrong := next(filter(None, map(roles.get, others)), None))
        else row
        for row, others in objects
    ]
    if not any(columns.cell(row, "audio") or row.problem for row in rows):
        raise file_error(table, "no object has a field 'audio' or 'wav'. Name the field with data.columns.audio.")
    columns.check_unused(rows, str(table))
    return [_ListedRow(table, str(table), row, columns, split) for row in rows]


def _split(entry: _ListedRow) -> str | None:
    if name := entry.cell("split"):
        if split := split_named(name):
            return split
        raise file_error(entry.place, f"unknown split '{name}'. {suggestion(name, SPLITS)}", entry.row.line)
    if entry.split or entry.table.stem.lower() != "metadata":
        return entry.split
    # Hugging Face may keep one list above the folders of the splits.
    return next(filter(None, map(split_named, PureWindowsPath(entry.cell("audio")).parent.parts[:2])), None)


def _audio(entry: _ListedRow, listed: ListedAudio, last_start: float | None) -> AudioSource:
    """`last_start` is that of the recording's last segment, if any of its rows has a start."""
    if entry.row.problem:
        raise TonemodelError(entry.row.problem)
    path = listed.find(entry.cell("audio"))
    start, end, headings = entry.seconds("start"), entry.seconds("end"), entry.columns.headings
    if start is None:
        if end is None and last_start is None:
            return AudioSource(path)  # a duration alone is the file's, often rounded
        # NeMo leaves out an offset of 0.
        is_nemo = "offset" in map(heading, headings["start"]) and not entry.columns.column(entry.row, "start")
        require(is_nemo or not headings["start"], "the start is empty. For the beginning of the recording, write 0.")
        start = 0.0
    if end is None and (duration := entry.seconds("duration")):
        end = tidy(start + duration)
    if end is None and (headings["end"] or headings["duration"]):
        require(start >= (last_start or 0), "the end is empty, although another segment of the recording follows")
    if start < 0 or (end is not None and end <= start):
        raise TonemodelError(
            f"the segment from {start:g} to {'its end' if end is None else f'{end:g} s'} is empty or negative"
        )
    return AudioSource(path, start, end)
