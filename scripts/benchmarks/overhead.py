"""Lightning's overhead: epochs of Lei's tone network under `Training`, against a bare PyTorch loop."""

import copy
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from lightning import Callback

from tonemodel.cli.config.arguments import Arguments
from tonemodel.cli.config.composition import compose
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.models.frame.scorer import FrameWindows
from tonemodel.training.batches import Batches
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
    """Runs a bare epoch before each of Lightning's, so that both run under the same load on the machine."""

    def __init__(self, model: torch.nn.Module, examples: Examples, batch_size: int) -> None:
        self.model, self.batches = copy.deepcopy(model), Batches(examples, batch_size, shuffle=True)
        self.optimizer = torch.optim.Adam(self.model.parameters())
        self.bare: list[float] = []
        self.lightning: list[float] = []

    def on_train_epoch_start(self, *_: object) -> None:
        start = time.process_time()
        for windows, _, targets in self.batches:
            self.optimizer.zero_grad()
            torch.nn.functional.cross_entropy(self.model(windows)[:, 0], targets).backward()
            self.optimizer.step()
        self.started = time.process_time()
        self.bare.append(self.started - start)

    def on_train_epoch_end(self, *_: object) -> None:
        self.lightning.append(time.process_time() - self.started)


def lightning_overhead(frames: int = 40_000, epochs: int = 3) -> dict[str, float]:
    """The median CPU seconds of an epoch over the same tensors, each way, and their ratio."""
    words = ["experiment=lei_tone_mlp", f"trainer.max_epochs={epochs}", "trainer.accelerator=cpu"]
    config = compose(Arguments.parse("train", words))
    checkpoint = Checkpoint.create(config["model"], config["features"])
    examples = RandomWindows(frames, 2 * config["model"]["context"] + 1, checkpoint.recipe.width)
    race = Race(checkpoint.model, examples, config["batch_size"])
    config["trainer"]["callbacks"] = [race]
    with tempfile.TemporaryDirectory() as folder:
        Training(checkpoint, config, Path(folder)).run(examples, None)
    bare, lightning = float(np.median(race.bare)), float(np.median(race.lightning))
    return {"bare_seconds": bare, "lightning_seconds": lightning, "ratio": lightning / bare}
