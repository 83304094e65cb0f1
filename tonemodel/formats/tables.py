"""Writing TSV that spreadsheets open safely, and reading tables with any common separator."""

import csv
import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tonemodel.errors import TonemodelError, file_error
from tonemodel.files import atomic
from tonemodel.formats.text import read_lines
from tonemodel.progress import note

_SEPARATORS = ("\t", ",", ";", "|", "，", " ")
_HEADER_LINES = 50  # how far down the header may stand
_CELL_LINES = 20  # how many lines a quoted cell may span
_BREAKS = re.compile(r"[\t\n\r\v\f\x1c-\x1e\x85\u2028\u2029]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+](inf)?")


class Row(NamedTuple):
    line: int
    cells: dict[str, str]  # stripped; every column that was asked for, empty where the table lacks it
    problem: str | None  # why the cells cannot be trusted


def read_table(path: Path, columns: Mapping[str, Sequence[str]], required: Sequence[str]) -> Iterator[Row]:
    """The rows of a delimited table. `columns` maps each wanted column to its alternative names.

    The separator is the one that splits the header. Letter case, blank rows, lines above the header and
    unknown columns are ignored. A stray quote never affects more than its own row.
    """
    return parse_table(read_lines(path), path, columns, required)


def sheet_tables(
    sheets: Mapping[str, Iterable[Sequence[str]]],
    path: Path,
    columns: Mapping[str, Sequence[str]],
    required: Sequence[str],
) -> dict[str, list[Row]]:
    """`read_table` for each sheet of a workbook. A sheet that is no such table is left out, with a note."""
    tables, errors = {}, []
    for name, rows in sheets.items():
        lines = ["\t".join(map(_quoted, row)) for row in rows]
        try:
            tables[name] = list(parse_table(lines, f"{path}, sheet {name}", columns, required))
        except TonemodelError as error:
            errors.append(error)
    if not tables:
        raise errors[0] if errors else file_error(path, "the workbook is empty")
    for unread in errors:
        note(f"Not read: {unread}")
    return tables


def parse_table(
    lines: list[str], path: Path | str, columns: Mapping[str, Sequence[str]], required: Sequence[str]
) -> Iterator[Row]:
    """`read_table` for the lines of a file that has been read already."""
    index, separator, header, positions = _find_header(path, lines, columns, required)
    index += 1
    while index < len(lines):
        number = index + 1
        cells, index = _next_record(lines, index, separator, len(header))
        while cells and not cells[-1].strip():
            cells.pop()
        if not cells or list(map(heading, cells)) == header or (len(cells) == 1 and cells[0].startswith("# ")):
            continue
        problem = None
        if len(cells) > len(header):
            if positions.get("text") == len(header) - 1:  # free text at the end may hold the separator
                cells[len(header) - 1 :] = [separator.join(cells[len(header) - 1 :])]
            else:
                problem = f"{len(cells)} cells under {len(header)} headings. Quote cells that hold {separator!r}."
        found = {name: cells[position].strip() for name, position in positions.items() if position < len(cells)}
        yield Row(number, dict.fromkeys(columns, "") | found, problem)


def format_row(cells: Iterable[object]) -> str:
    """One line of TSV, without its line end. None is an empty cell.

    Tabs and line breaks become spaces, and a cell that a spreadsheet would run as a formula gets a leading `'`.
    """
    return "\t".join(map(_format_cell, cells))


def write_table(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a UTF-8 TSV file atomically, one row at a time."""
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        file.write(format_row(header) + "\n")
        file.writelines(format_row(row) + "\n" for row in rows)


def _format_cell(cell: object) -> str:
    text = "" if cell is None else _BREAKS.sub(" ", str(cell))
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text):
        return f"'{text}"
    return _quoted(text)


def _quoted(text: str) -> str:
    """A cell that begins with a quote would otherwise open a quoted cell that includes the following rows."""
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text


def heading(cell: str) -> str:
    """A column name without case, spacing or a unit in brackets: "Start (s)" gives "start"."""
    return re.sub(r"\((s|sec|seconds|秒)\)|[\s_#'-]", "", unicodedata.normalize("NFKC", cell).lower())


def _find_header(
    path: Path | str, lines: list[str], columns: Mapping[str, Sequence[str]], required: Sequence[str]
) -> tuple[int, str, list[str], dict[str, int]]:
    """The index, separator, headings and column positions of the line that names the most columns."""
    spellings = {name: [heading(other) for other in (name, *others)] for name, others in columns.items()}
    candidates = []
    for index, line in enumerate(lines[:_HEADER_LINES]):
        for separator in _SEPARATORS:
            header = [heading(cell) for cell in _next_record([line.rstrip(separator)], 0, separator, 0)[0]]
            while header and not header[-1]:
                header.pop()
            positions = {}
            for name, names in spellings.items():
                if found := [spelling for spelling in names if spelling in header]:
                    positions[name] = header.index(found[0])
            if positions.keys() >= set(required):
                candidates.append((index, separator, header, positions))
    if not candidates:
        first = next((line.strip()[:80] for line in lines if line.strip()), None)
        seen = f"it begins with {first!r}" if first else "the file is empty"
        raise file_error(path, f"the table needs a header row that names {' and '.join(required)}, but {seen}")
    # A title line also splits at spaces, so in a tie prefer any other separator.
    index, separator, header, positions = max(candidates, key=lambda found: (len(found[3]), found[1] != " "))
    for name, position in positions.items():
        if header.count(header[position]) > 1:
            raise file_error(path, f"there are two columns named '{name}'. Remove one.", index + 1)
    for name in sorted(columns.keys() - positions.keys()):
        for misspelt in difflib.get_close_matches(
            name, set(header) - {header[at] for at in positions.values()}, 1, 0.75
        ):
            note(f"{path}: the column '{misspelt}' is not read. Did you mean '{name}'?")
    return index, separator, header, positions


def _next_record(lines: list[str], index: int, separator: str, width: int) -> tuple[list[str], int]:
    """The cells of the record that starts at `lines[index]`, and the index of the line after it."""
    line = lines[index]
    if '"' in line:
        following = (text + "\n" for text in lines[index : index + _CELL_LINES])
        reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=True)
        with suppress(csv.Error):
            cells = next(reader)
            spanned = lines[index : index + reader.line_num]
            # Two stray quotes also enclose several lines, but lines that are rows by themselves.
            rows = sum(text.count(separator) >= width - 1 for text in spanned)
            holds_tab = separator == "\t" and any("\t" in cell for cell in cells)
            if len(spanned) == 1 or (rows < 2 and not holds_tab):
                return cells, index + len(spanned)
    cells = line.split() if separator == " " else line.split(separator)
    return [re.sub(r'^\s*"([^"]*)"\s*$', r"\1", cell) for cell in cells] if '"' in line else cells, index + 1
