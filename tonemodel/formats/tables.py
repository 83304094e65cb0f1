"""Writing TSV that spreadsheets open safely, and reading tables with any common separator."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from tonemodel.errors import file_error
from tonemodel.files import atomic
from tonemodel.formats.text import read_lines

_SEPARATORS = ("\t", ",", ";", "|", "，")
_HEADER_LINES = 50  # how far down the header may stand
_CELL_LINES = 20  # how many lines a quoted cell may span
_BREAKS = re.compile(r"[\t\n\r\v\f\x1c-\x1e\x85\u2028\u2029]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+](inf)?")


class Row(NamedTuple):
    line: int
    cells: dict[str, str]  # stripped
    problem: str | None  # why the cells cannot be trusted


def read_table(path: Path, columns: Mapping[str, Sequence[str]], required: Sequence[str]) -> Iterator[Row]:
    """The rows of a delimited table. `columns` maps each wanted column to its alternative names.

    Each row has a cell for each wanted column, which is empty where the table lacks it.
    """
    spellings = {name: [heading(other) for other in (name, *others)] for name, others in columns.items()}
    for line, cells, problem in parse_table(read_lines(path), path, spellings, required):
        cells = {heading(name): cell for name, cell in cells.items()}
        wanted = {name: next((cells[key] for key in keys if key in cells), "") for name, keys in spellings.items()}
        yield Row(line, wanted, problem)


def parse_table(
    lines: list[str], path: Path | str, columns: Mapping[str, Sequence[str]], required: Sequence[str]
) -> Iterator[Row]:
    """The rows with all their cells, by heading as written. `columns` has the `heading`s by which the header is found.

    The separator is the one that splits the header. Blank rows and lines above the header are ignored. A stray quote
    never affects more than its own row.
    """
    index, separator, header = _find_header(path, lines, columns, required)
    keys = list(map(heading, header))
    index += 1
    while index < len(lines):
        number = index + 1
        cells, index = _next_record(lines, index, separator, len(header))
        while cells and not cells[-1].strip():
            cells.pop()
        if not cells or list(map(heading, cells)) == keys or (len(cells) == 1 and cells[0].startswith("# ")):
            continue
        if len(cells) > len(header) and keys[-1] in columns.get("text", ()):  # free text may hold the separator
            cells[len(header) - 1 :] = [separator.join(cells[len(header) - 1 :])]
        problem = None
        if len(cells) > len(header) or (separator == " " and len(cells) < len(header)):
            problem = f"{len(cells)} cells under {len(header)} headings. Quote cells that hold {separator!r}."
        yield Row(number, dict(zip_longest(header, map(str.strip, cells[: len(header)]), fillvalue="")), problem)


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
    return quoted(text)


def quoted(text: str) -> str:
    """A cell that begins with a quote would otherwise open a quoted cell that includes the following rows."""
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text


def heading(cell: str) -> str:
    """A column name without case, spacing, punctuation or the unit of seconds: "Start (s)" gives "start"."""
    return re.sub(r"\((s|sec|seconds|秒)\)|[\s_#'./:()[\]-]", "", unicodedata.normalize("NFKC", cell).lower())


def _find_header(
    path: Path | str, lines: list[str], columns: Mapping[str, Sequence[str]], required: Sequence[str]
) -> tuple[int, str, list[str]]:
    """The index, separator and headings of the line that names the most columns."""
    candidates = []
    for index, line in enumerate(lines[:_HEADER_LINES]):
        # Spaces divide a line only if nothing else does, since a heading may have them.
        for separator in [separator for separator in _SEPARATORS if separator in line] or ["\t", " "]:
            header = [cell.strip() for cell in _next_record([line.rstrip(separator)], 0, separator, 0)[0]]
            while header and not header[-1]:
                header.pop()
            keys = set(map(heading, header))
            if (found := {name for name, names in columns.items() if keys.intersection(names)}) >= set(required):
                candidates.append(((len(found), separator != " "), index, separator, header))
    if not candidates:
        first = next((line.strip()[:80] for line in lines if line.strip()), None)
        seen = f"it begins with {first!r}" if first else "the file is empty"
        raise file_error(path, f"the table needs a header row that names {' and '.join(required)}, but {seen}")
    _, index, separator, header = max(candidates, key=lambda found: found[0])
    keys_read = [key for key in map(heading, header) if any(key in names for names in columns.values())]
    if twice := [key for key in keys_read if keys_read.count(key) > 1]:
        raise file_error(path, f"there are two columns named '{twice[0]}'. Remove one.", index + 1)
    return index, separator, [name or f"column {place}" for place, name in enumerate(header, 1)]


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
