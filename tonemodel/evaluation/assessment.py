"""A model's tone probabilities on one set of utterances, with their metrics and their table."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tonemodel.corpus.records import Syllable, Utterance
from tonemodel.evaluation.error_rates import error_rate
from tonemodel.evaluation.metrics import tone_metrics
from tonemodel.formats.tables import write_table
from tonemodel.languages.inventory import Inventory


class Assessment:
    """Metrics and a per-syllable table, from utterances paired with their (syllables, tones) tone probabilities."""

    def __init__(self, scored: Iterable[tuple[Utterance, np.ndarray]], inventory: Inventory) -> None:
        self.inventory = inventory
        self.rows: list[tuple[Utterance, Syllable, np.ndarray]] = [
            (utterance, syllable, probabilities)
            for utterance, posteriors in scored
            for syllable, probabilities in zip(utterance.syllables, posteriors, strict=True)
        ]

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def metrics(self) -> dict[str, Any]:
        utterances, syllables, posteriors = zip(*self.rows, strict=True)
        return tone_metrics(
            np.array([syllable.tone for syllable in syllables]),
            np.stack(posteriors),
            [utterance.speaker for utterance in utterances],
            np.array([syllable.end - syllable.start for syllable in syllables]),
            self.inventory,
            [utterance.person for utterance in utterances],
        )

    def summary(self) -> str:
        frames = f", frame accuracy {self.metrics['frame_accuracy']:.2%}" if "frame_accuracy" in self.metrics else ""
        errors = self.metrics.get("tone_error_rate")
        untranscribed = "" if errors is None else f", tone error rate without the transcript {errors:.2%}"
        if "tonal_syllable_error_rate" in self.metrics:
            untranscribed += f", tonal syllable error rate {self.metrics['tonal_syllable_error_rate']:.2%}"
        return f"tone accuracy {self.metrics['tone_accuracy']:.2%} on {len(self)} syllables{frames}{untranscribed}"

    def write_syllables(self, path: Path) -> None:
        rows = (
            (utterance.id, f"{s.start:.3f}", f"{s.end:.3f}", s.pinyin, s.tone, *cells(posterior, self.inventory))
            for utterance, s, posterior in self.rows
        )
        header = "utterance", "start", "end", "syllable", "reference", *posterior_columns(self.inventory)
        write_table(path, header, rows)


def recognition_errors(
    pairs: Sequence[tuple[Sequence[Syllable], Sequence[tuple[str, int]]]], with_bases: bool
) -> dict[str, float]:
    """Error rates over pairs of an utterance's reference syllables and its recognised (base, tone) pairs."""
    rates = {"tone_error_rate": error_rate([([s.tone for s in said], [t for _, t in found]) for said, found in pairs])}
    if with_bases:
        rates["tonal_syllable_error_rate"] = error_rate(
            [([(s.base, s.tone) for s in said], found) for said, found in pairs]
        )
        rates["base_syllable_error_rate"] = error_rate(
            [([s.base for s in said], [b for b, _ in found]) for said, found in pairs]
        )
    return rates


def posterior_columns(inventory: Inventory) -> list[str]:
    """The names of a table's `cells`."""
    return ["predicted", *(f"p{tone}" for tone in inventory.tones)]


def cells(probabilities: np.ndarray, inventory: Inventory) -> list[str]:
    """One syllable's table cells: its predicted tone, then the probability of each."""
    return [str(inventory.tones[probabilities.argmax()]), *(f"{probability:.6f}" for probability in probabilities)]
