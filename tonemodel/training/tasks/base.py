"""The base class of tasks. `Training` runs the passes and the epochs, and asks a task for all that differs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from tonemodel.config.records import TrainConfig
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import choose, require
from tonemodel.features.augmentation.waveform.batch import Waveforms
from tonemodel.features.augmentation.waveform.registry import build_augmentations
from tonemodel.features.augmentation.waveform.words import Citation
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.pack import Pack
from tonemodel.inference.aligner import SHIPPED
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.languages.language import Language
from tonemodel.languages.registry import language_class
from tonemodel.losses import LOSSES
from tonemodel.models.base import Head, SyllableScorer
from tonemodel.models.interfaces import SyllableFinder
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.progress import note
from tonemodel.settings import bind, locate
from tonemodel.training.batches import Batches
from tonemodel.training.examples import Examples, SyllableExamples
from tonemodel.training.utterances import CTCExamples
from tonemodel.training.waveforms import BATCH_SECONDS, WaveformExamples, WaveformPath

Criterion = Callable[[Tensor, Tensor], Tensor]
"""The loss of a head's (N, K) scores, given its (N,) targets."""

Losses = Callable[[Any], Sequence[Head | Tensor]]
"""From a batch to the terms of its loss: heads for the criterion, and finished values."""


class TrainingData(NamedTuple):
    """What a task makes its training examples and its final fitting from."""

    pack: Pack  # the training utterances with their features
    skipped: Skipped
    pronouncer: Language
    held_out: Sequence[Utterance]  # dev and test, whose sentences must not be learned from other text
    cache: Path


class Task(ABC):
    """How a checkpoint's model is trained, for so many gradient `epochs`. A run calls the methods in their order."""

    learns_from_text = False
    """Whether it can train without alignments (flat start)."""

    takes_waveforms = False
    """Whether it has `from_waveforms`."""

    def __init__(self, checkpoint: Checkpoint, config: TrainConfig, epochs: int) -> None:
        self.checkpoint, self.model, self.config, self.epochs = checkpoint, checkpoint.model, config, epochs
        arguments = dict(config.loss)
        name, target = arguments.pop("name", None), arguments.pop("_target_", None)
        loss_class = locate(target) if target else choose("loss", name, LOSSES)
        self.loss = loss_class(**bind(loss_class, arguments, "loss"))
        require(self.takes_waveforms or not config.augment, f"augment= is not for {checkpoint.name}.")
        self.augmentations = build_augmentations(config.augment)
        self.waveforms = WaveformPath(checkpoint.recipe, self.augmentations) if config.augment else None

    @property
    def recipe(self) -> Recipe:
        """What is cached of the training utterances."""
        return self.waveforms.cached if self.waveforms else self.checkpoint.recipe

    @property
    def aligner(self) -> str | None:
        """`aligner=`. Its default is for Mandarin, so a model of another language goes by the text, if it can."""
        if self.config.aligner != SHIPPED or language_class(self.model.inventory.language).has_aligner:
            return self.config.aligner
        if self.config.init and getattr(self.model, "has_times", False):  # its other heads must go on learning
            return self.config.init
        return None if self.learns_from_text else SHIPPED

    @property
    def batch_seconds(self) -> float | None:
        return self.config.batch_seconds or (BATCH_SECONDS if self.waveforms else None)

    @property
    def changes_tones(self) -> bool:
        return any(isinstance(module, Citation) for module in self.augmentations.values())

    @property
    def criterion(self) -> Criterion:
        return self.loss

    @property
    def needs_epochs(self) -> bool:
        """Whether the EM passes alone leave the model untrained. Those of a network only standardise its input."""
        return not self.model.passes or isinstance(self.model, SyllableFinder)

    @staticmethod
    def own_settings(config: TrainConfig, loss: object) -> dict[str, object]:
        """The settings that only this task takes: a sentence on what each is for, and a true value if it is set."""
        return {}

    def check(self) -> None:
        """Refuse settings that do not suit the model, before any corpus is read."""
        name = self.checkpoint.name
        require(self.epochs or not self.needs_epochs, f"trainer.max_epochs=0 leaves {name} untrained.")
        require(
            self.model.differentiable or not (self.epochs or self.config.init),
            f"{name} is trained by EM alone, so it takes neither init= nor a trainer.max_epochs above 0.",
        )
        require(self.epochs or not self.waveforms, "augment= acts in gradient epochs, and trainer.max_epochs is 0.")
        require(
            self.config.length_buckets == 1 or not self.batch_seconds,
            "batches that are filled by seconds already hold similar lengths, so leave out length_buckets.",
        )
        require(
            language_class(self.model.inventory.language).has_citation_forms or not self.changes_tones,
            "augment.citation has Mandarin's tones. Set it to null.",
        )
        settings = self.model.settings if isinstance(self.model, Ensemble) else None
        if settings and settings.in_rows and settings.augment and not self.waveforms:
            note("Warning: model.augment does nothing with model.encoder or causal. To augment, add augment=words.")

    def dev_examples(self, pack: Pack, skipped: Skipped) -> Examples:
        """The examples for validation, in the form that the model's `heads` takes."""
        return SyllableExamples(pack, skipped, self.model.inventory)

    def training_examples(self, data: TrainingData) -> Examples:
        """The `examples`, or else waveforms, which `prepared` turns into such batches."""
        if not self.waveforms:
            return self.examples(data)
        utterances = CTCExamples(data.pack, data.skipped, data.pronouncer, self.model.inventory)
        for name, module in self.augmentations.items():
            if module.needs_times and not utterances.timed:
                note(f"Warning: augment.{name} does nothing without the syllables' times, which aligner= gives.")
            module.prepare(data.cache, data.skipped)
        return WaveformExamples(utterances, self.frame_targets(data))

    @abstractmethod
    def examples(self, data: TrainingData) -> Examples:
        """The examples for training on cached features."""

    def frame_targets(self, data: TrainingData) -> np.ndarray | None:
        """A target for each of the pack's frames, if `from_waveforms` needs them."""
        return None

    def from_waveforms(self, features: Tensor, batch: Waveforms) -> Any:
        """The model's batch, given the clips' (B, T, D) features."""
        raise NotImplementedError

    def prepared(self, batch: Any, augment: bool = False) -> Any:
        """The model's batch, from one of the `training_examples` that is on the device."""
        if not self.waveforms:
            return batch
        features, batch = self.waveforms(batch, augment)
        if not isinstance(self.model, Ensemble):  # that rounds them itself, once they are normalised
            features = features.to(torch.get_default_dtype())  # as `trainer.precision` does to cached ones
        return self.from_waveforms(features, batch)

    def start(self) -> None:  # noqa: B027
        """Initialise the model's state, other than its weights."""

    def selected(self, train: Examples, trial: Callable[[Examples, int], None], folder: Path | None) -> Examples:
        """The examples to train on. `trial` trains a numbered round on some, and rank 0 may write into `folder`."""
        return train

    def losses(self, ranks: int) -> Losses:
        """The loss of the gradient epochs, which are about to begin on so many devices."""
        if self.waveforms:
            return lambda batch: self.model.losses_as_given(self.prepared(batch, augment=True))
        return self.model.losses

    def finish(self, train: Examples, data: TrainingData) -> None:  # noqa: B027
        """Fit what is estimated on the training set once the weights are final."""

    @torch.no_grad()
    def calibrate(self, dev: Examples) -> None:
        """Give a syllable scorer the temperature under which the held-out tones are likeliest.

        Label smoothing by one example keeps the temperature from going to 0 when there are no errors.
        """
        if not isinstance(model := self.model, SyllableScorer):
            return
        batches = Batches(dev, self.config.batch_size)
        pairs = [(model.uncalibrated(speech.to(model.device)).float().cpu(), tones) for speech, tones in batches]
        scores, tones = map(torch.cat, zip(*pairs, strict=True))
        temperatures = torch.logspace(-1, 2, 301)
        losses = [cross_entropy(scores / t, tones, label_smoothing=1 / (len(tones) + 1)) for t in temperatures]
        model.set_temperature(float(temperatures[torch.stack(losses).argmin()]))
