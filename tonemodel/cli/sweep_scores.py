"""The scores of a sweep's runs: the table that compares them, and the value that a sweeper optimises."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tonemodel.errors import choose
from tonemodel.formats.tables import format_row, write_table


def compare(folders: Sequence[Path], path: Path) -> None:
    """Print and write a table of the runs' accuracies and error rates, if they have any."""
    scores = {
        folder.name: {key: f"{value:.4f}" for key, value in _numbers(metrics).items() if _is_compared(key)}
        for folder in folders
        if (metrics := _metrics(folder))
    }
    if scores:
        columns = list(dict.fromkeys(key for own in scores.values() for key in own))
        header = ["run", *columns]
        rows: list[Sequence[str | None]] = [[run, *map(own.get, columns)] for run, own in scores.items()]
        write_table(path, header, rows)
        print(format_row(header), *map(format_row, rows), sep="\n")


def objective_value(folder: Path, objective: str) -> float:
    metrics = _metrics(folder)
    if metrics.get("split") == "dev":  # there is no test split
        metrics["dev"] = dict(metrics)
    return choose("objective", objective, _numbers(metrics))


def _metrics(folder: Path) -> dict[str, Any]:
    path = folder / "metrics.json"
    return json.loads(path.read_bytes()) if path.exists() else {}


def _numbers(metrics: dict[str, Any]) -> dict[str, float]:
    """The numbers at the top level, and those of dev with the prefix `dev_`."""
    metrics = metrics | {f"dev_{key}": value for key, value in metrics.get("dev", {}).items()}
    return {key: value for key, value in metrics.items() if isinstance(value, int | float)}


def _is_compared(key: str) -> bool:
    return key.removeprefix("dev_") in ("tone_accuracy", "frame_accuracy") or key.endswith("_error_rate")
