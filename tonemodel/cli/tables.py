"""The tables that `predict` and `check` print: in columns on a terminal, and otherwise as TSV."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from tonemodel.evaluation.assessment import cells, posterior_columns
from tonemodel.formats.tables import format_row
from tonemodel.inference.recording import HeardSyllable, Prediction
from tonemodel.languages.inventory import Inventory


def print_table(header: Sequence[str], rows: Iterable[tuple[Sequence[str], bool]]) -> None:
    """Each row comes with whether a terminal shows it in red. TSV is printed row by row, as it becomes ready."""
    if sys.stdout.isatty():
        table = Table(*(Column(name, overflow="fold") for name in header), box=None)
        for row, is_marked in rows:
            table.add_row(*map(Text, row), style="bold red" if is_marked else None)
        Console().print(table)
    else:
        print(format_row(header))
        for row, _ in rows:
            print(format_row(row))


def print_predictions(predictions: Iterator[tuple[Path, Prediction]], inventory: Inventory) -> None:
    rows = ((_row(path, s, inventory), s.differs) for path, prediction in predictions for s in prediction.syllables)
    print_table(["audio", "start", "end", "syllable", *posterior_columns(inventory)], rows)


def _row(path: Path, s: HeardSyllable, inventory: Inventory) -> list[str]:
    said = f"{s.start:.2f}", f"{s.end:.2f}", s.syllable or "-"
    if sys.stdout.isatty():
        return [str(path), *said, f"{s.tone}{' ≠' * s.differs}", *(f"{p:.2f}" for p in s.probabilities)]
    return [str(path), *said, *cells(np.array(s.probabilities), inventory)]
