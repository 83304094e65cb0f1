"""Training examples: a corpus's packed features with the labels that one kind of model learns from."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import torch

from tonemodel.corpus.records import Syllable
from tonemodel.corpus.skipped import Skipped
from tonemodel.features.storage.store import Pack
from tonemodel.languages.inventory import Inventory
from tonemodel.models.frame.scorer import FrameScorer, FrameWindows
from tonemodel.models.speech import LabelledSpeech, SpeakerSpeech, Speech, fits_audio, syllable_table
from tonemodel.models.syllable.word_prosody import WordProsody
from tonemodel.training.frame_targets import frame_targets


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
        self.tones = [np.array([syllable.tone - 1 for syllable in pack.utterances[i].syllables]) for i in self.kept]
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


class SpeakerExamples(SyllableExamples):
    """The same, with the statistics by which the model standardises each speaker's syllables."""

    def __init__(self, model: WordProsody, pack: Pack, skipped: Skipped) -> None:
        super().__init__(pack, skipped, model.inventory)
        self.sums: dict[Hashable, torch.Tensor] = {}
        for index, table in zip(self.kept, self.tables, strict=True):
            voice, speech = pack.utterances[index].voice, Speech.from_tables([pack[index]], [table])
            self.sums[voice] = model.descriptor_sums(speech) + self.sums.get(voice, 0)

    def fetch(self, items: np.ndarray) -> LabelledSpeech:
        speech, tones = super().fetch(items)
        sums = torch.stack([self.sums[self.pack.utterances[self.kept[item]].voice] for item in items])
        return LabelledSpeech(SpeakerSpeech(**vars(speech), speaker_sums=sums), tones)


class FrameExamples(Examples):
    """Training windows for frame classifiers. Each covers `run` × `stride` frames, and scores every `stride`-th.

    The offset of those frames is seeded by the batch's item numbers, so it changes each epoch and repeats on resuming.
    """

    def __init__(self, model: FrameScorer, pack: Pack, skipped: Skipped) -> None:
        self.pack, self.stride, self.stretch = pack, model.stride, model.run * model.stride
        self.scored = np.arange(model.run) * model.stride
        self.window = np.arange(-model.reach, self.scored[-1] + model.reach + 1)
        self.targets = np.zeros(len(pack.frames), np.int16)
        lengths = np.diff(pack.offsets)
        for index, (utterance, start) in enumerate(zip(pack.utterances, pack.offsets, strict=False)):
            if fits_audio(utterance, lengths[index], skipped):
                self.targets[start : start + lengths[index]] = frame_targets(model, utterance.syllables, lengths[index])
            else:
                lengths[index] = 0
        self.first_items = np.concatenate([[0], (-(-lengths // self.stretch)).cumsum()])

    def __len__(self) -> int:
        return int(self.first_items[-1])

    def fetch(self, items: np.ndarray) -> FrameWindows:
        owners = np.searchsorted(self.first_items, items, side="right") - 1
        first, last = self.pack.offsets[owners, None], self.pack.offsets[owners + 1, None] - 1
        phases = np.random.default_rng(items[:4]).integers(self.stride, size=len(items))
        starts = np.minimum(first + ((items - self.first_items[owners]) * self.stretch + phases)[:, None], last)
        windows = self.pack.take((starts + self.window).clip(first, last))
        scored = np.flatnonzero(starts + self.scored <= last)
        targets = self.targets[(starts + self.scored).ravel()[scored]].astype(np.int64)
        return FrameWindows(*map(torch.from_numpy, (windows, scored, targets)))
