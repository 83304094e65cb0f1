"""The list of utterances that a run left out, and why."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from tonemodel.files import final_path
from tonemodel.formats.intervals import Interval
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
        self._labels: dict[tuple[str, str, float], Skip] = {}

    def add(self, utterance: str, file: Path | str, reason: str) -> None:
        """Record a skipped utterance. Only its first reason is kept."""
        reason = reason.removeprefix(f"{file}: ").removeprefix(f"{file}, ")  # an error's message names it too
        self._skips.setdefault(utterance, Skip(utterance, str(file), reason))

    def add_labels(self, utterance: str, file: Path | str, labels: Iterable[Interval]) -> None:
        """Record the labels of an alignment that give no syllable. Their utterance is still used."""
        for label in labels:
            reason = f"only the label '{label.label}' at {label.start:.2f} s is left out: it gives no tonal syllable"
            self._labels[utterance, label.label, label.start] = Skip(utterance, str(file), reason)

    def add_words(self, utterance: str, file: Path | str, words: Iterable[str]) -> None:
        """The same for the words of a transcript."""
        for place, word in enumerate(words):
            reason = f"only '{word}' is left out: it does not fit the language's syllables and tones"
            self._labels[utterance, word, place] = Skip(utterance, str(file), reason)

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
        write_table(path, Skip._fields, [*self, *self._labels.values()])
        if self:
            note(f"{self.summary()} See {final_path(path)}")
        if self._labels:
            (utterance, label, _), count = next(iter(self._labels)), len(self._labels)
            first = f"'{label}' in {utterance}"
            note(
                f"Left out {count} of the labels, which give no tonal syllable (first: {first}). See {final_path(path)}"
            )
