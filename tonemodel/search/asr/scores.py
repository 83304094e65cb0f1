"""The scores of a hypothesis: Whisper's, and those of its base syllables and tones under a CTC model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch.nn import functional as F

from tonemodel.languages.mandarin.admissible import admissible_readings
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.words import Readings, SpokenWord
from tonemodel.models.ctc.labels import CTCPosteriors
from tonemodel.models.ctc.targets import log_weights, reading_table
from tonemodel.search.asr.text import foreign_syllables

OTHER_READING = 0.1
"""The weight of an admissible reading, where the dictionary's has 1."""
UNKNOWN_BASE, UNKNOWN_TONE = -3.0, -1.0
"""The log posteriors of a syllable without a label, such as one of an English word."""

_TOO_LONG = -1e4  # the score of a text with more syllables than the audio has steps


class AsrWeights(NamedTuple):
    """Of the terms that are added to Whisper's log probability."""

    syllable_weight: float = 0.65
    tone_weight: float = 0.5
    syllable_bonus: float = 5.0
    word_penalty: float = -5.4
    edit_weight: float = 0.9

    @property
    def steps(self) -> tuple[float, ...]:
        """The tuner's steps, in the logarithm of a weight. A term that starts at 0 stays 0."""
        return tuple(step * bool(value) for step, value in zip((0.2, 0.25, 0.5, 0.75, 0.12), self, strict=True))


class Rescored(NamedTuple):
    """A hypothesis for one piece of audio, with its scores."""

    words: tuple[SpokenWord, ...]
    whisper: float  # the log probability of the hypothesis of Whisper's that it is, or was made from
    change: float  # an estimate of what any edits add to that
    bases: float  # log P(its base syllables | audio)
    tones: float  # log P(its tones | its base syllables, audio)
    syllables: int
    dictionary_words: int  # a hanzi outside any longer word counts as one

    @property
    def terms(self) -> tuple[float, ...]:
        """What the weights multiply, in their order."""
        return self.bases, self.tones, self.syllables, self.dictionary_words, self.change

    def acoustic(self, weights: AsrWeights) -> float:
        return weights.syllable_weight * self.bases + weights.tone_weight * self.tones

    def language(self, weights: AsrWeights) -> float:
        return self.total(weights) - self.acoustic(weights)

    def total(self, weights: AsrWeights) -> float:
        return self.whisper + sum(weight * term for weight, term in zip(weights, self.terms, strict=True))


def syllables_of(words: Sequence[SpokenWord]) -> list[Readings]:
    """The admissible readings of each syllable. The syllables of a word without a pronunciation have none."""
    counts = (foreign_syllables(word.text) for word in words if not word.readings)
    return [readings for readings in admissible_readings(words) for _ in range(1 if readings else next(counts))]


def ctc_scores(posteriors: CTCPosteriors, texts: Sequence[Sequence[Readings]]) -> tuple[np.ndarray, np.ndarray]:
    """Each text's `bases` and `tones` scores, summed over all alignments and admissible readings."""
    toneless = [[tuple((base, 0) for base, _ in readings) for readings in text] for text in texts]
    bases = _forward(posteriors, toneless, unknown_tone=0.0)
    tonal = _forward(posteriors, texts, UNKNOWN_TONE)
    fits = np.isfinite(bases) & np.isfinite(tonal)
    return np.where(fits, bases, _TOO_LONG), np.where(fits, tonal, 0) - np.where(fits, bases, 0)


def _forward(posteriors: CTCPosteriors, texts: Sequence[Sequence[Readings]], unknown_tone: float) -> np.ndarray:
    """CTC's forward algorithm, with one label for each distinct set of readings."""
    labels: dict[Readings, int] = {}
    targets = [labels.setdefault(readings, len(labels) + 1) for text in texts for readings in text]
    table = torch.from_numpy(reading_table(list(labels), MANDARIN))
    bases = F.pad(posteriors.bases, (0, 1), value=UNKNOWN_BASE)  # ANY reads the last column
    tones = F.pad(posteriors.tones, (0, 1), value=unknown_tone)
    each = bases[:, table[..., 0]] + tones[:, table[..., 1]] + log_weights(table, OTHER_READING)
    rows = torch.cat([posteriors.blank[:, :1], posteriors.blank[:, 1:] + each.logsumexp(2)], dim=1)
    losses = F.ctc_loss(
        rows[:, None].expand(-1, len(texts), -1),
        torch.tensor(targets, dtype=torch.long),
        torch.full((len(texts),), len(rows)),
        torch.tensor([len(text) for text in texts]),
        reduction="none",
    )
    return -losses.double().numpy()
