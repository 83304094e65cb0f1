"""The syllables whose tone labels are most probably wrong: those that a model confidently contradicts."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tonemodel.corpus.records import Syllable, Utterance, Word
from tonemodel.evaluation.assessment import Assessment
from tonemodel.formats.tables import write_table

SUSPECT_BELOW = 0.1
"""A label is listed if the model gives its tone a lower probability than this."""


class LabelError(NamedTuple):
    utterance: Utterance
    syllable: Syllable
    predicted: int
    probability: float  # of the labelled tone

    @property
    def word(self) -> Word:
        return next(word for word in self.utterance.words if self.syllable in word.syllables)


def likely_label_errors(assessment: Assessment) -> list[LabelError]:
    """The suspect labels, the least probable first."""
    tones = assessment.inventory.tones
    found = (
        LabelError(utterance, syllable, tones[posterior.argmax()], float(posterior[tones.index(syllable.tone)]))
        for utterance, syllable, posterior in assessment.rows
    )
    return sorted((one for one in found if one.probability < SUSPECT_BELOW), key=lambda one: one.probability)


def write_label_errors(path: Path, errors: Sequence[LabelError]) -> None:
    header = "utterance", "start", "end", "syllable", "word", "predicted", "p_reference", "text"
    rows = (
        (u.id, f"{s.start:.3f}", f"{s.end:.3f}", s.pinyin, error.word.text, predicted, f"{p:.6f}", u.text or "")
        for error in errors
        for u, s, predicted, p in [error]
    )
    write_table(path, header, rows)
