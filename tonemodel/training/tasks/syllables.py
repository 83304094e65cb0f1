"""The task `syllables`: aligned utterances, with the tone of each syllable as its target."""

from collections.abc import Callable, Hashable
from pathlib import Path

import numpy as np
import torch

from tonemodel.config.records import TrainConfig
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import require
from tonemodel.features.storage.pack import Pack
from tonemodel.models.base import SyllableScorer
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.models.speech import LabelledSpeech, SpeakerSpeech, Speech
from tonemodel.models.syllable.word_prosody import WordProsody
from tonemodel.search.lm.sources import read_sources
from tonemodel.training.batches import Batches
from tonemodel.training.examples import Examples, SyllableExamples
from tonemodel.training.tasks.base import Task, TrainingData
from tonemodel.training.tasks.bigram import calibrate_bigram, count_bigram
from tonemodel.training.tasks.varieties import fit_variety_matrix, without_varieties


class SyllableTask(Task):
    """It may remove the tone varieties from its examples, and ends with their matrix and a bigram, if asked to."""

    @staticmethod
    def own_settings(config: TrainConfig, loss: object) -> dict[str, object]:
        return {
            "varieties.* is for syllable scorers": config.varieties.rounds or config.varieties.matrix,
            "bigram=true is for model=tone_encoder": config.bigram,
            "texts= is for the bigram of model=tone_encoder": config.texts,
        }

    def check(self) -> None:
        super().check()
        model, config = self.model, self.config
        require(
            isinstance(model, SyllableScorer) or not config.varieties.matrix,
            f"varieties.matrix is for syllable scorers, and {self.checkpoint.name} is not one.",
        )
        require(config.bigram or not config.texts, "texts= is for the bigram, so add bigram=true, or set texts=null.")
        require(
            not config.bigram or (isinstance(model, Ensemble) and model.identity_weight > 0),
            "bigram=true is for model=tone_encoder, with model.identity_weight above 0.",
        )
        self.texts = read_sources(config.texts)  # now, so that a missing file does not wait for the end

    def examples(self, data: TrainingData) -> Examples:
        if isinstance(self.model, WordProsody) and self.model.per_speaker:
            return SpeakerExamples(self.model, data.pack, data.skipped)
        return SyllableExamples(data.pack, data.skipped, self.model.inventory)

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
        if isinstance(self.model, Ensemble):
            count_bigram(self.checkpoint, self.config.bigram, data, self.texts)

    def calibrate(self, dev: Examples) -> None:
        super().calibrate(dev)
        if isinstance(self.model, Ensemble):
            calibrate_bigram(self.model, dev)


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
