"""The base class of tasks. `Training` runs the passes and the epochs, and asks a task for all that differs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import cross_entropy

from tonemodel.config.records import TrainConfig
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import choose, require
from tonemodel.features.storage.pack import Pack
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.losses import LOSSES
from tonemodel.models.base import Head, SyllableScorer
from tonemodel.models.interfaces import SyllableFinder
from tonemodel.settings import bind, locate
from tonemodel.training.batches import Batches
from tonemodel.training.examples import Examples, SyllableExamples

Criterion = Callable[[Tensor, Tensor], Tensor]
"""The loss of a head's (N, K) scores, given its (N,) targets."""

Losses = Callable[[Any], Sequence[Head | Tensor]]
"""From a batch to the terms of its loss: heads for the criterion, and finished values."""


class TrainingData(NamedTuple):
    """What a task makes its training examples and its final fitting from."""

    pack: Pack  # the training utterances with their features
    skipped: Skipped
    pronouncer: Pronouncer
    held_out: Sequence[Utterance]  # dev and test, whose sentences must not be learned from other text
    cache: Path


class Task(ABC):
    """How a checkpoint's model is trained, for so many gradient `epochs`. A run calls the methods in their order."""

    learns_from_text = False
    """Whether it can train without alignments (flat start)."""

    def __init__(self, checkpoint: Checkpoint, config: TrainConfig, epochs: int) -> None:
        self.checkpoint, self.model, self.config, self.epochs = checkpoint, checkpoint.model, config, epochs
        arguments = dict(config.loss)
        name, target = arguments.pop("name", None), arguments.pop("_target_", None)
        loss_class = locate(target) if target else choose("loss", name, LOSSES)
        self.loss = loss_class(**bind(loss_class, arguments, "loss"))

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

    def dev_examples(self, pack: Pack, skipped: Skipped) -> Examples:
        """The examples for validation, in the form that the model's `heads` takes."""
        return SyllableExamples(pack, skipped, self.model.inventory)

    @abstractmethod
    def examples(self, data: TrainingData) -> Examples:
        """The examples for training."""

    def start(self) -> None:  # noqa: B027
        """Initialise the model's state, other than its weights."""

    def selected(self, train: Examples, trial: Callable[[Examples, int], None], folder: Path | None) -> Examples:
        """The examples to train on. `trial` trains a numbered round on some, and rank 0 may write into `folder`."""
        return train

    def losses(self, ranks: int) -> Losses:
        """The loss of the gradient epochs, which are about to begin on so many devices."""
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
