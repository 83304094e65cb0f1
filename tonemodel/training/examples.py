"""What a task's examples provide, and the aligned syllables on which most tasks are validated."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import torch

from tonemodel.corpus.records import Syllable
from tonemodel.corpus.skipped import Skipped
from tonemodel.features.storage.store import Pack
from tonemodel.languages.inventory import Inventory
from tonemodel.models.speech import LabelledSpeech, Speech, fits_audio, syllable_table


class Examples(ABC):
    """Items that can be fetched in batches. `batch_size` counts these items."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def fetch(self, items: np.ndarray) -> Any:
        """The batch that the model's `summarize` and `heads` take."""

    def lengths(self) -> np.ndarray:
        """The frames of each item, for length buckets. By default all count as equal."""
        return np.ones(len(self), int)


class SyllableExamples(Examples):
    """Aligned utterances, for syllable scorers."""

    def __init__(self, pack: Pack, skipped: Skipped, inventory: Inventory) -> None:
        self.pack = pack
        self.kept = [
            i for i, utterance in enumerate(pack.utterances) if fits_audio(utterance, int(pack.lengths[i]), skipped)
        ]
        self.tables = [syllable_table(pack.utterances[i].words, int(pack.lengths[i]), inventory) for i in self.kept]
        self.tones = [np.array([inventory.tone_index(s.tone) for s in pack.utterances[i].syllables]) for i in self.kept]
        self.places = [np.arange(len(tones)) for tones in self.tones]

    def __len__(self) -> int:
        return len(self.kept)

    def fetch(self, items: np.ndarray) -> LabelledSpeech:
        speech = Speech.from_tables([self.pack[self.kept[i]] for i in items], [self.tables[i] for i in items])
        return LabelledSpeech(speech, torch.from_numpy(np.concatenate([self.tones[i] for i in items])))

    def lengths(self) -> np.ndarray:
        return self.pack.lengths[self.kept]

    def source(self, item: int) -> tuple[str, list[Syllable]]:
        """An item's utterance id and syllables."""
        utterance = self.pack.utterances[self.kept[item]]
        syllables = utterance.syllables
        return utterance.id, [syllables[place] for place in self.places[item]]

    def keeping(self, masks: Sequence[np.ndarray]) -> Self:
        """A copy with only the syllables that each item's mask selects. The frames are unchanged."""
        fewer, items = copy(self), [item for item, mask in enumerate(masks) if mask.any()]
        fewer.kept = [self.kept[item] for item in items]
        fewer.tables, fewer.tones, fewer.places = (
            [arrays[item][masks[item]] for item in items] for arrays in (self.tables, self.tones, self.places)
        )
        return fewer
