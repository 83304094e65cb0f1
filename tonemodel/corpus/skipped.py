"""The list of utterances that a run left out, and why."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tonemodel.files import final_path
from tonemodel.formats.tables import write_table
from tonemodel.progress import note


class Skip(NamedTuple):
    utterance: str
    file: str
    reason: str


class Skipped:
    """Collects the utterances that cannot be used, so that the run can continue and report them."""

    def __init__(self) -> None:
        self._skips: dict[str, Skip] = {}

    def add(self, utterance: str, file: Path | str, reason: str) -> None:
        """Record a skipped utterance. Only its first reason is kept."""
        reason = reason.removeprefix(f"{file}: ").removeprefix(f"{file}, ")  # an error's message names it too
        self._skips.setdefault(utterance, Skip(utterance, str(file), reason))

    def __iter__(self) -> Iterator[Skip]:
        return iter(self._skips.values())

    def __contains__(self, utterance: object) -> bool:
        return utterance in self._skips

    def __len__(self) -> int:
        return len(self._skips)

    def summary(self) -> str:
        """The count and the first case, in one line; empty when nothing was skipped."""
        if not self:
            return ""
        first = next(iter(self))
        return f"Skipped {len(self)} utterance{'s' * (len(self) != 1)} (first: {first.file}: {first.reason})."

    def report(self, folder: Path) -> None:
        """Write `skipped.tsv` and print the count."""
        path = folder / "skipped.tsv"
        write_table(path, Skip._fields, self)
        if self:
            note(f"{self.summary()} See {final_path(path)}")
