"""Running the stages of a training, from the start or from `last.ckpt`."""

from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import torch.utils.deterministic
from lightning import Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException

from tonemodel.errors import TonemodelError, choose, require
from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.inference.checkpoint import KEY, Checkpoint, read_checkpoint
from tonemodel.losses import LOSSES
from tonemodel.progress import note
from tonemodel.settings import bind, locate
from tonemodel.training.batches import Batches
from tonemodel.training.calibration import calibrate
from tonemodel.training.data import CorpusData
from tonemodel.training.examples import Examples, SyllableExamples
from tonemodel.training.kinds import batch_augmenter, check_settings, finish, prepare, training_heads
from tonemodel.training.modules import EMStage, GradientStage, History, Stage
from tonemodel.training.optimizers import Optimization
from tonemodel.training.trainers import Trainers
from tonemodel.training.varieties import CONVERGED, remove_varieties, write_varieties


class Training:
    """Trains a checkpoint's model in `folder`. The settings are checked here, before any data is read."""

    def __init__(self, checkpoint: Checkpoint, config: Mapping[str, Any], folder: Path) -> None:
        torch.utils.deterministic.fill_uninitialized_memory = False  # type: ignore[attr-defined]  # a costly check
        self.checkpoint, self.config, self.folder = checkpoint, config, folder
        self.history: History = []
        loss = dict(config["loss"])
        name, target = loss.pop("name", None), loss.pop("_target_", None)
        loss_class = locate(target) if target else choose("loss", name, LOSSES)
        self.loss = loss_class(**bind(loss_class, loss, "loss"))
        self.optimization = Optimization(config["optimizer"])
        self.trainers = Trainers(config, folder)
        self.is_main, self.epochs = self.trainers.is_main, self.trainers.epochs
        check_settings(checkpoint, config, self.epochs)
        if self.epochs:
            self.optimization.build(checkpoint.model)  # a mistake here should not wait for the end of the EM passes

    def run(self, train: Examples, dev: Examples | None) -> None:
        """Train, resuming an interrupted run if the folder holds one. Rank 0 then does the final fitting."""
        model, varieties = self.checkpoint.model, self.config["varieties"]
        prepare(self.checkpoint)
        self._fit(self._without_varieties(train, dev) if varieties["rounds"] else train, dev, self.folder)
        if not self.is_main:
            return
        finish(model, train, self.config)
        self.calibrate(dev)

    def calibrate(self, dev: Examples | None) -> None:
        """Fit the model's temperature on dev, if there is a dev set."""
        if dev:
            calibrate(self.checkpoint.model, Batches(dev, self.config["batch_size"]))

    def _without_varieties(self, train: Examples, dev: Examples | None) -> Examples:
        """Train, remove the misclassified syllables, and restart, for up to `varieties.rounds` rounds."""
        model = self.checkpoint.model
        assert isinstance(train, SyllableExamples)
        start, total, removed = deepcopy(model.state_dict()), sum(map(len, train.tones)), []
        for number in range(1, self.config["varieties"]["rounds"] + 1):
            self._fit(train, dev, self.folder / "rounds" / str(number))
            train, found = remove_varieties(model, train, self.config["batch_size"], number)
            require(len(train), "varieties.rounds removed every syllable.")
            removed += found
            model.load_state_dict(start)
            if self.is_main:
                write_varieties(self.folder / "varieties.tsv", removed)
                note(f"Round {number} removed {len(found)} of {total} syllables; see varieties.tsv")
            if len(found) < CONVERGED * total:
                break
        return train

    def _fit(self, train: Examples, dev: Examples | None, folder: Path) -> None:
        """The EM passes, unless this is fine-tuning, and then the gradient epochs."""
        model, last, seed = self.checkpoint.model, folder / "last.ckpt", self.config["seed"]
        self.history.clear()
        stopped_in = self._restore(last) if last.exists() else None
        data = CorpusData(train, dev, self.config, batch_augmenter(model))

        def fit(stage: Stage, trainer: Trainer) -> None:
            model.train()
            try:
                trainer.fit(stage, datamodule=data, ckpt_path=last if stopped_in == stage.name else None)
            except SystemExit:  # Lightning's answer to Ctrl-C and SIGTERM, the latter with the status of success
                raise KeyboardInterrupt(f"To go on: tonemodel train resume={self.folder}") from None
            except MisconfigurationException as error:
                raise TonemodelError(f"bad trainer settings: {error}") from error

        if model.passes and not self.config["init"] and stopped_in != GradientStage.name:
            fit(EMStage(self.checkpoint, self.history), self.trainers.for_passes(len(model.passes), last))
        if self.epochs:
            heads = training_heads(model, self.config["mce_margin"], self.trainers.ranks)
            stage = GradientStage(self.checkpoint, self.history, heads, self.loss, self.optimization, seed)
            fit(stage, self.trainers.for_epochs(last))
        model.float().eval()

    def _restore(self, last: Path) -> str:
        """Load the weights and history of an interrupted run, and return the name of the stage that it was in."""
        contents = read_checkpoint(last)
        require("training" in contents, f"{last}: this checkpoint holds no training state to resume from.")
        before, now = contents[KEY]["trained_on"], self.checkpoint.trained_on
        require(before == now, f"{last}: the training data has changed, from {before} to {now}. Start a new run.")
        stored = Checkpoint.from_contents(contents, last, self.config["allow_code"])
        for name, stream in stored.recipe.settings.items():
            current = self.checkpoint.recipe.settings.get(name, stream)
            if stream.get("extractor") == Pretrained.name and stream["revision"] != current["revision"]:
                raise TonemodelError(
                    f"{last}: {stream['model']} has changed since the run began. To go on, set "
                    f"features.{name}.revision to {stream['revision']} in {self.folder / 'config.yaml'}."
                )
        self.checkpoint.model.load_state_dict(stored.model.state_dict())
        self.history[:], stage = contents["training"]["history"], contents["training"]["stage"]
        begun = contents["epoch"] + 1 if stage == GradientStage.name else 0
        require(self.epochs >= begun, f"{last}: the run has reached epoch {begun}, beyond trainer.max_epochs.")
        return stage
