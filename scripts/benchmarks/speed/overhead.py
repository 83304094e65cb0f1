"""Lightning's overhead: epochs of Lei's tone network under `Training`, against a bare PyTorch loop."""

import copy
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from lightning import Callback

from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.models.frame.scorer import FrameWindows
from tonemodel.training.examples import Examples
from tonemodel.training.fit import Training


class RandomWindows(Examples):
    def __init__(self, count: int, frames: int, width: int) -> None:
        self.windows, self.targets = torch.randn(count, frames, width), torch.randint(6, (count,))

    def __len__(self) -> int:
        return len(self.targets)

    def fetch(self, items: np.ndarray) -> FrameWindows:
        return FrameWindows(self.windows[items], torch.arange(len(items)), self.targets[items])


class Race(Callback):
    """Runs a bare epoch before each of Lightning's, so that both run under the same load on the machine.

    All the time between two bare epochs counts as Lightning's, including its logs and the writing of `last.ckpt`.
    """

    def __init__(self, model: torch.nn.Module, examples: Examples, batch_size: int) -> None:
        self.model, self.examples, self.steps = copy.deepcopy(model), examples, -(-len(examples) // batch_size)
        self.optimizer = torch.optim.Adam(self.model.parameters())
        self.times: list[float] = []  # at which the two take turns

    def on_train_epoch_start(self, *_: object) -> None:
        self.times.append(time.process_time())
        for items in np.array_split(np.random.default_rng().permutation(len(self.examples)), self.steps):
            windows, _, targets = self.examples.fetch(items)
            self.optimizer.zero_grad()
            torch.nn.functional.cross_entropy(self.model(windows)[:, 0], targets).backward()
            self.optimizer.step()
        self.times.append(time.process_time())

    def on_train_end(self, *_: object) -> None:
        self.times.append(time.process_time())


def lightning_overhead(frames: int = 40_000, epochs: int = 9) -> dict[str, float]:
    """The median CPU seconds of an epoch over the same tensors, each way, and the quartiles of their ratio."""
    words = ["experiment=lei_tone_mlp", f"trainer.max_epochs={epochs}", "trainer.accelerator=cpu"]
    config = compose(Arguments.parse("train", words))
    checkpoint = Checkpoint.create(config.model, config.features)
    examples = RandomWindows(frames, 2 * config.model["context"] + 1, checkpoint.recipe.width)
    race = Race(checkpoint.model, examples, config.batch_size)
    config.trainer["callbacks"] = [race]
    with tempfile.TemporaryDirectory() as folder:
        Training(checkpoint, config, Path(folder)).run(examples, None)
    bare, lightning = np.diff(race.times).reshape(-1, 2).T
    low, ratio, high = np.quantile(lightning / bare, [0.25, 0.5, 0.75]).tolist()
    seconds = {"bare_seconds": float(np.median(bare)), "lightning_seconds": float(np.median(lightning))}
    return seconds | {"ratio": ratio, "ratio_lower_quartile": low, "ratio_upper_quartile": high}
