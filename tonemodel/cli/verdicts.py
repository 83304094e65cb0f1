"""The table that `tonemodel check` prints: in columns on a terminal, and otherwise as TSV."""

import sys

from rich.console import Console
from rich.table import Table
from rich.text import Text

from tonemodel.formats.tables import format_row
from tonemodel.pipelines.check import HEADER, rows
from tonemodel.pipelines.results import CheckResult
from tonemodel.progress import note


def print_checks(result: CheckResult) -> None:
    if sys.stdout.isatty():
        table = Table(*HEADER, box=None)
        for row in rows(result.checks):
            table.add_row(*map(Text, row), style="bold red" if row[-1] == "wrong" else None)
        Console().print(table)
    else:
        for row in HEADER, *rows(result.checks):
            print(format_row(row))
    if result.checks:
        page = f" See {result.folder / 'report.html'}" if result.folder else ""
        note(f"Marked {result.metrics['wrong']} of {result.metrics['syllables']} syllables.{page}")
