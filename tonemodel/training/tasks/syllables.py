"""The task `syllables`: aligned utterances, with the tone of each syllable as its target."""

from collections.abc import Callable, Hashable
from pathlib import Path

import numpy as np
import torch

from tonemodel.config.records import TrainConfig
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import require
from tonemodel.features.augmentation.waveform.batch import Waveforms
from tonemodel.features.storage.pack import Pack
from tonemodel.models.base import SyllableScorer
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.models.speech import LabelledSpeech, SpeakerSpeech, Speech
from tonemodel.models.syllable.word_prosody import WordProsody
from tonemodel.training.batches import Batches
from tonemodel.training.examples import Examples, SyllableExamples
from tonemodel.training.tasks.base import TrainingData
from tonemodel.training.tasks.bigram import BigramTask
from tonemodel.training.tasks.varieties import fit_variety_matrix, without_varieties
from tonemodel.training.waveforms import as_speech
from tonemodel.transfers import sent


class SyllableTask(BigramTask):
    """It may remove the tone varieties from its examples, and ends with their matrix and a bigram, if asked to."""

    takes_waveforms = True

    @staticmethod
    def own_settings(config: TrainConfig, loss: object) -> dict[str, object]:
        varieties = config.varieties.rounds or config.varieties.matrix
        return {"varieties.* is for syllable scorers": varieties} | BigramTask.own_settings(config, loss)

    def check(self) -> None:
        super().check()
        model, config = self.model, self.config
        require(
            isinstance(model, SyllableScorer) or not config.varieties.matrix,
            f"varieties.matrix is for syllable scorers, and {self.checkpoint.name} is not one.",
        )
        by_speaker = isinstance(model, WordProsody) and model.per_speaker
        require(
            not (self.waveforms and (config.varieties.rounds or config.varieties.matrix or by_speaker)),
            "varieties.* and model.per_speaker need the cached features, so they do not go with augment=.",
        )

    def examples(self, data: TrainingData) -> Examples:
        if isinstance(self.model, WordProsody) and self.model.per_speaker:
            return SpeakerExamples(self.model, data.pack, data.skipped)
        return SyllableExamples(data.pack, data.skipped, self.model.inventory)

    def from_waveforms(self, features: torch.Tensor, batch: Waveforms) -> LabelledSpeech:
        """An `Ensemble` makes its targets from the tones on the CPU."""
        speech, tones = as_speech(features, batch).speech, batch.readings[:, 0, 1]
        return LabelledSpeech(speech, tones if isinstance(self.model, Ensemble) else sent(tones, features))

    def start(self) -> None:
        if isinstance(self.model, SyllableScorer):
            self.model.set_variety_matrix(None)  # that of a model being fine-tuned would be stale

    def selected(self, train: Examples, trial: Callable[[Examples, int], None], folder: Path | None) -> Examples:
        if not self.config.varieties.rounds:
            return train
        assert isinstance(train, SyllableExamples)
        return without_varieties(self.model, train, self.config, trial, folder)

    def finish(self, train: Examples, data: TrainingData) -> None:
        if isinstance(self.model, SyllableScorer) and self.config.varieties.matrix:
            fit_variety_matrix(self.model, Batches(train, self.config.batch_size))
        super().finish(train, data)


class SpeakerExamples(SyllableExamples):
    """Aligned utterances, with the statistics by which the model standardises each speaker's syllables."""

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
