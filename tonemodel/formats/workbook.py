"""Excel workbooks, as rows of text."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from tonemodel.errors import TonemodelError, file_error
from tonemodel.formats.text import ZIP, tidy_lines

MAX_UNPACKED_BYTES = 256 << 20
MAX_CELLS = 20_000_000  # in the rectangle from A1 to a sheet's last values, all of which is held in memory

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d{1,9})["'][^<>]*(?<!/)>""")
_UNCALCULATED = re.compile(rb"""<c r="(\w+)"(?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>""")
_ERROR_TYPE = re.compile(rb'''(<c [^<>]*\bt=)"e"''')


def read_workbook(data: bytes, path: Path) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet that has any. Row `n` is item `n - 1`, and a time is given in seconds."""
    try:
        if data.startswith(ZIP):
            data = _checked_archive(zipfile.ZipFile(io.BytesIO(data)), path)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        shown = SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible
        names = [sheet.name for sheet in workbook.sheets_metadata if (sheet.typ, sheet.visible) == shown]
        sheets = (workbook.get_sheet_by_name(name, load_merged_cells=True) for name in names)
        return {sheet.name: rows for sheet in sheets if (rows := _rows(sheet))}
    except (TonemodelError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust is not an Exception
        cause = f"the workbook is damaged or has a password ({error}). Save it again as .xlsx or CSV."
        raise file_error(path, cause) from None


def _checked_archive(archive: zipfile.ZipFile, path: Path) -> bytes:
    """A copy that calamine can hold in memory, with errors such as #N/A as text, since it would read them as empty."""
    if "xl/workbook.xml" not in archive.namelist():
        raise file_error(path, "this is not an Excel workbook. Save it as .xlsx or CSV.")
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise file_error(path, f"it unpacks to more than {MAX_UNPACKED_BYTES >> 20} MiB. Save it as CSV.")
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as output:
        for name in dict.fromkeys(archive.namelist()):
            with archive.open(name) as file:
                content = file.read(MAX_UNPACKED_BYTES)  # fails if it is larger than it says
            _check_cells(content, path)
            output.writestr(name, _ERROR_TYPE.sub(rb'\1"str"', content))
    return copy.getvalue()


def _check_cells(sheet: bytes, path: Path) -> None:
    rows = columns = 0
    for row, column in _places(sheet):
        rows, columns = max(rows, row), max(columns, column)
    if rows * columns > MAX_CELLS:
        raise file_error(path, f"a sheet spans {rows} rows and {columns} columns. Delete its stray cells, or save CSV.")
    if match := _UNCALCULATED.search(sheet):
        raise file_error(path, f"the formula in {match[1].decode()} has no value yet. Open and save it in Excel.")


def _places(sheet: bytes) -> Iterator[tuple[int, int]]:
    """The row and column of each cell that has a value, counted from 1."""
    for match in _FILLED_CELL.finditer(sheet):
        column = 0
        for letter in match[1].upper()[:9]:
            column = 26 * column + letter - ord("A") + 1
        yield int(match[2]), column


def _rows(sheet: CalamineSheet) -> list[list[str]]:
    rows = [[_text(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():  # one speaker or file beside several rows
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    return rows


def _text(value: object) -> str:
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    return f"{value:.15g}" if isinstance(value, float) else tidy_lines(str(value))
