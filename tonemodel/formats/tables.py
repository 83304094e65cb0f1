"""Tables: written as TSV that spreadsheets open safely, and read as people save them."""

import re
from collections.abc import Iterable
from pathlib import Path

from tonemodel.files import atomic

_BREAKS = re.compile(r"[\t\n\r\v\f\x1c-\x1e\x85\u2028\u2029]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+](inf)?")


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
    if text.startswith('"'):  # would otherwise open a quoted cell that swallows the following rows
        return '"' + text.replace('"', '""') + '"'
    return text
