"""A tiny frame network on random labels. It trains in a moment, and its dev loss soon rises."""

import numpy as np
import pytest
import torch

from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.models.frame.scorer import FrameWindows
from tonemodel.training.examples import Examples
from tonemodel.training.fit import Training
from tonemodel.training.modules import GradientStage

TINY = ["experiment=lei_tone_mlp", "model.hidden=[32]", "model.context=0", "batch_size=4", "checkpoint_seconds=0"]


class RandomWindows(Examples):
    def __init__(self, count, width):
        self.windows, self.targets = torch.randn(count, 1, width), torch.randint(6, (count,))

    def __len__(self):
        return len(self.targets)

    def fetch(self, items: np.ndarray):
        return FrameWindows(self.windows[items], torch.arange(len(items)), self.targets[items])


class Killed(Exception):
    pass


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    """Train for epochs of 24 steps, and return the `Training`, with the learning rate of each step as `rates`.

    The run is broken off, and resumed, before each of the steps in `killed_at`.
    """
    start = GradientStage.on_train_batch_start

    def train(*words, out="run", killed_at=(), dev=True):
        config, kills, rates = compose(Arguments.parse("train", [*TINY, *words])), list(killed_at), {}

        def on_train_batch_start(stage, *arguments):
            if kills and stage.global_step == kills[0]:
                raise Killed(kills.pop(0))
            start(stage, *arguments)
            rates[stage.global_step] = stage.trainer.optimizers[0].param_groups[0]["lr"]

        monkeypatch.setattr(GradientStage, "on_train_batch_start", on_train_batch_start)
        while True:
            torch.manual_seed(0)
            checkpoint = Checkpoint.create(config.model, config.features)
            examples = [RandomWindows(count, checkpoint.recipe.width) for count in (96, 10)]
            training = Training(checkpoint, config, tmp_path / out)
            try:
                training.run(examples[0], examples[1] if dev else None)
            except Killed:
                continue
            assert not kills
            training.rates, training.dev = list(rates.values()), examples[1]
            return training

    return train
