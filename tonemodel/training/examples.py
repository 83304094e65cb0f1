"""Training examples: a corpus's packed features with the labels that one kind of model learns from."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch

from tonemodel.corpus.skipped import Skipped
from tonemodel.features.store import Pack
from tonemodel.models.base import Model
from tonemodel.models.speech import LabelledSpeech, Speech, fits_audio, syllable_table


class Examples(ABC):
    """Items that can be fetched in batches. `batch_size` counts these items."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def fetch(self, items: np.ndarray) -> Any:
        """The batch that the model's `summarize` and `heads` take."""


class SyllableExamples(Examples):
    """Aligned utterances, for syllable scorers."""

    def __init__(self, pack: Pack, skipped: Skipped) -> None:
        self.pack = pack
        self.kept = [i for i, utterance in enumerate(pack.utterances) if fits_audio(utterance, len(pack[i]), skipped)]
        self.tables = [syllable_table(pack.utterances[i].words, len(pack[i])) for i in self.kept]
        self.tones = [np.array([syllable.tone - 1 for syllable in pack.utterances[i].syllables]) for i in self.kept]

    def __len__(self) -> int:
        return len(self.kept)

    def fetch(self, items: np.ndarray) -> LabelledSpeech:
        speech = Speech.from_tables([self.pack[self.kept[i]] for i in items], [self.tables[i] for i in items])
        return LabelledSpeech(speech, torch.from_numpy(np.concatenate([self.tones[i] for i in items])))


def examples_for(model: Model, pack: Pack, skipped: Skipped) -> Examples:
    """The examples that suit the model's kind."""
    return SyllableExamples(pack, skipped)
