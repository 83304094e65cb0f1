"""The table that `tonemodel predict` prints: in columns on a terminal, and otherwise as TSV."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tonemodel.evaluation.assessment import cells, posterior_columns
from tonemodel.formats.tables import format_row
from tonemodel.inference.recording import Prediction
from tonemodel.languages.inventory import Inventory


def print_predictions(predictions: Iterator[tuple[Path, Prediction]], inventory: Inventory) -> None:
    header = ["audio", "start", "end", "syllable", *posterior_columns(inventory)]
    (_print_table if sys.stdout.isatty() else _print_tsv)(predictions, header)


def _print_tsv(predictions: Iterator[tuple[Path, Prediction]], header: list[str]) -> None:
    print(format_row(header))
    for path, prediction in predictions:
        for s in prediction.syllables:
            row = [path, f"{s.start:.2f}", f"{s.end:.2f}", s.syllable or "-", *cells(np.array(s.probabilities))]
            print(format_row(row))


def _print_table(predictions: Iterator[tuple[Path, Prediction]], header: list[str]) -> None:
    table = Table(*header, box=None)
    for path, prediction in predictions:
        for s in prediction.syllables:
            row = [path.name, f"{s.start:.2f}", f"{s.end:.2f}", s.syllable or "-", f"{s.tone}{' ≠' * s.differs}"]
            row += [f"{probability:.2f}" for probability in s.probabilities]
            table.add_row(*map(Text, row), style="bold red" if s.differs else None)
    Console().print(table)
