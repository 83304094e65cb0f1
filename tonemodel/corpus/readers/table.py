"""Lists with one utterance per row: TSV, CSV, an Excel workbook, or JSON lines."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from tonemodel.corpus.readers.listing import (
    folder_speaker,
    listed_audio,
    recording_ids,
    split_in,
    split_named,
    stretch_id,
)
from tonemodel.corpus.records import SPLITS, Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, file_error, suggestion
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.intervals import tidy
from tonemodel.formats.json_lines import is_json, json_rows
from tonemodel.formats.tables import Row, parse_table, sheet_tables
from tonemodel.formats.text import parse_seconds, read_text, tidy_lines
from tonemodel.formats.workbook import is_workbook, read_workbook

_COLUMNS: dict[str, tuple[str, ...]] = {
    "audio": ("audio_path", "audio_file", "audio_filepath", "path", "wav", "file", "file_name", "音频", "文件"),
    "text": ("sentence", "transcript", "transcription", "文本"),
    "pinyin": ("拼音",),
    "id": ("utterance_id", "utt_id"),
    "speaker": ("speaker_id", "spk", "说话人"),
    "split": (),
    "start": ("start_time", "begin", "开始"),
    "end": ("end_time", "stop", "结束"),
}
# The toolkits' own names. In a spreadsheet they may mean something else, as in "onset" and "offset".
_FIELDS = _COLUMNS | {
    "audio": (*_COLUMNS["audio"], "source", "audio_file_name", "wav_path"),
    "text": (*_COLUMNS["text"], "txt", "target"),
    "id": (*_COLUMNS["id"], "key", "utt"),
    "speaker": (*_COLUMNS["speaker"], "client_id"),
    "offset": (),
    "duration": (),
}
_MISSING = ("NA", "NaN", "nan", "None", "null", "NULL")  # how R, pandas and databases write an empty cell
_NAMES = (  # in order of preference
    *(f"utterances.{ending}" for ending in "tsv csv txt tsv.gz csv.gz xlsx xlsm xls jsonl json jsonl.gz".split()),
    *"metadata.csv metadata.jsonl data.list manifest.json manifest.jsonl".split(),
)
_LIST = re.compile(r"(?i)[^.~].*\.(tsv|csv|xls[xm]?|jsonl?|list)(\.gz)?")


class _ListedRow(NamedTuple):
    table: Path
    place: str  # the table, with any sheet
    row: Row
    split: str | None  # by the name of the table, its folder or its sheet


def read_utterance_table(root: Path, skipped: Skipped) -> Iterator[Utterance]:
    """Read one utterance per row. `root` is a table, or a folder with one, or with one for each split."""
    found = []
    for entry in (entry for table, split in _find_tables(root).items() for entry in _entries(table, split)):
        line, cells, _ = entry.row
        cells.update({name: "" for name in ("split", "start", "end") if cells[name] in _MISSING})
        try:
            found.append((entry, _audio(entry.row, entry.table)))
        except TonemodelError as error:
            name = cells["id"] or PureWindowsPath(cells["audio"]).stem
            if not name or name in skipped:
                name = f"{name or Path(entry.place).name}:{line}"
            reason = str(error).removeprefix(f"{entry.table}, line {line}: ")
            skipped.add(name, f"{entry.place}, line {line}", reason)
    recordings = recording_ids(audio.path for _, audio in found)
    stretches = Counter(path for path, _ in {(audio.path, audio) for _, audio in found})
    for entry, audio in found:
        cells, recording = entry.row.cells, recordings[audio.path]
        yield Utterance(
            id=cells["id"] or (stretch_id(recording, audio.start) if stretches[audio.path] > 1 else recording),
            audio=audio,
            speaker=cells["speaker"] or folder_speaker(audio.path, root if root.is_dir() else root.parent),
            text=tidy_lines(cells["text"] or cells["pinyin"]) or None,
            pinyin=(cells["text"] and cells["pinyin"]) or None,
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


def _entries(table: Path, split: str | None) -> list[_ListedRow]:
    if is_workbook(table):
        sheets = sheet_tables(read_workbook(table), table, _COLUMNS, required=("audio",))
        return [
            _ListedRow(table, f"{table}, sheet {name}", row, split or (split_in(name) if len(sheets) > 1 else None))
            for name, rows in sheets.items()
            for row in rows
        ]
    text = read_text(table)
    if is_json(text):
        rows = _with_nemo_times(json_rows(text, table, _FIELDS, required="audio"))
    else:
        rows = list(parse_table(text.split("\n"), table, _COLUMNS, required=("audio",)))
    return [_ListedRow(table, str(table), row, split) for row in rows]


def _with_nemo_times(rows: list[Row]) -> list[Row]:
    """`duration` ends a segment only in a recording that has offsets. Elsewhere it is the file's, often rounded."""
    segmented = {cells["audio"] for _, cells, _ in rows if (cells["start"] or cells["offset"]) not in ("", *_MISSING)}
    for _, cells, _ in rows:
        if cells["audio"] not in segmented:
            cells["offset"] = cells["duration"] = ""
    return rows


def _split(entry: _ListedRow) -> str | None:
    line, cells, _ = entry.row
    if name := cells["split"]:
        if split := split_named(name):
            return split
        raise file_error(entry.place, f"unknown split '{name}'. {suggestion(name, SPLITS)}", line)
    if entry.split or entry.table.stem.lower() != "metadata":
        return entry.split
    # Hugging Face may keep one list above the folders of the splits.
    return next(filter(None, map(split_named, PureWindowsPath(cells["audio"]).parent.parts[:2])), None)


def _audio(row: Row, table: Path) -> AudioSource:
    line, cells, problem = row
    if problem:
        raise TonemodelError(problem)
    path = listed_audio(cells["audio"], table.parent)
    start = parse_seconds(cells["start"] or cells.get("offset") or "0", table, line)
    end = parse_seconds(cells["end"], table, line) if cells["end"] else None
    if end is None and (duration := parse_seconds(cells.get("duration") or "0", table, line)):
        end = tidy(start + duration)
    if start < 0 or (end is not None and end <= start):
        raise TonemodelError(f"the segment from {start:g} to {cells['end'] or end} s is empty or negative")
    return AudioSource(path, start, end)
