"""Running the stages of a training, from the start or from `last.ckpt`."""

import logging
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning import Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import RichProgressBar
from lightning.pytorch.loggers import CSVLogger, Logger, TensorBoardLogger
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from tonemodel.errors import TonemodelError, choose, require
from tonemodel.inference.checkpoint import KEY, Checkpoint, read_checkpoint
from tonemodel.losses import LOSSES
from tonemodel.models.base import SyllableScorer
from tonemodel.models.frame_scorer import FrameScorer
from tonemodel.progress import console
from tonemodel.settings import bind, locate
from tonemodel.training.calibration import calibrate
from tonemodel.training.callbacks import SafeCheckpointIO, SaveLast
from tonemodel.training.data import Batches, CorpusData
from tonemodel.training.examples import Examples
from tonemodel.training.optimizers import Optimization
from tonemodel.training.stages import EMStage, GradientStage, History, Stage
from tonemodel.training.tandem import fit_tandem

LOGGERS = {"csv": CSVLogger, "tensorboard": TensorBoardLogger}

_GRADIENT_OPTIONS = (
    "accumulate_grad_batches",
    "callbacks",
    "gradient_clip_algorithm",
    "gradient_clip_val",
    "max_steps",
    "max_time",
    "min_epochs",
    "min_steps",
    "precision",
    "val_check_interval",
)
"""Lightning's options that concern gradient epochs, and would cut short or spoil an EM pass."""


class Training:
    """Trains a checkpoint's model in `folder`. The settings are checked here, before any data is read."""

    def __init__(self, checkpoint: Checkpoint, config: Mapping[str, Any], folder: Path) -> None:
        _quieten_lightning()
        self.checkpoint, self.config, self.folder = checkpoint, config, folder
        self.history: History = []
        loss = dict(config["loss"])
        name, target = loss.pop("name"), loss.pop("_target_", None)
        loss_class = locate(target) if target else choose("loss", name, LOSSES)
        self.loss = loss_class(**bind(loss_class, loss, "loss"))
        self.optimization = Optimization(config["optimizer"])
        self.options = dict(config["trainer"])
        bind(Trainer, self.options, "trainer")
        self.epochs = self.options["max_epochs"]
        require(isinstance(self.epochs, int) and self.epochs >= 0, "trainer.max_epochs must be 0 or more.")
        estimated = checkpoint.model.passes and not isinstance(checkpoint.model, FrameScorer)
        require(self.epochs or estimated, f"trainer.max_epochs=0 leaves {checkpoint.name} untrained.")
        require(
            checkpoint.model.differentiable or not (self.epochs or config.get("init")),
            f"{checkpoint.name} is trained by EM alone, so it takes neither init= nor a trainer.max_epochs above 0.",
        )
        self.loggers = _loggers(config["logger"], folder)
        self.is_main = self._trainer(self.options).is_global_zero

    def run(self, train: Examples, dev: Examples | None, fine_tune: bool = False) -> None:
        """Train, going on from the folder's `last.ckpt` if it has one. Fine-tuning leaves out the EM passes."""
        model, last = self.checkpoint.model, self.folder / "last.ckpt"
        stopped_in = self._restore(last) if last.exists() else None
        data = CorpusData(train, dev, self.config["batch_size"], self.config["seed"])

        def fit(stage: Stage, options: Mapping[str, Any]) -> None:
            model.train()
            self._trainer(options).fit(stage, datamodule=data, ckpt_path=last if stopped_in == stage.name else None)

        if model.passes and not fine_tune and stopped_in != GradientStage.name:
            options = {key: value for key, value in self.options.items() if key not in _GRADIENT_OPTIONS}
            fit(EMStage(self.checkpoint, self.history), {**options, "max_epochs": len(model.passes)})
        if self.epochs:
            stage = GradientStage(self.checkpoint, self.history, self.loss, self.optimization, self.config["seed"])
            fit(stage, self.options)
        model.float().eval()
        if isinstance(model, FrameScorer):
            fit_tandem(model, train)
        if dev and isinstance(model, SyllableScorer):
            calibrate(model, Batches(dev, self.config["batch_size"]))

    def _restore(self, last: Path) -> str:
        """Take up the history of an interrupted run, and return the name of the stage that it was in."""
        contents = read_checkpoint(last)
        require("training" in contents, f"{last}: this checkpoint holds no training state to resume from.")
        before, now = contents[KEY]["trained_on"], self.checkpoint.trained_on
        require(before == now, f"{last}: the training data has changed, from {before} to {now}. Start a new run.")
        self.checkpoint.model.load_state_dict(Checkpoint.from_contents(contents, last, True).model.state_dict())
        self.history[:] = contents["training"]["history"]
        return contents["training"]["stage"]

    def _trainer(self, options: Mapping[str, Any]) -> Trainer:
        options = {
            "default_root_dir": self.folder,
            "logger": self.loggers,
            "enable_model_summary": False,
            "enable_progress_bar": console.is_terminal,
            "num_sanity_val_steps": 0,
            **options,
        }
        callbacks = list(options.pop("callbacks", None) or [])
        if options.get("enable_checkpointing", True):
            callbacks.append(SaveLast(self.folder / "last.ckpt", self.config["checkpoint_seconds"]))
        if options["enable_progress_bar"]:
            callbacks.append(RichProgressBar(console_kwargs={"stderr": True}))
        plugins = [SafeCheckpointIO(), *(options.pop("plugins", None) or [])]
        try:
            return Trainer(callbacks=callbacks, plugins=plugins, **options)
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise TonemodelError(f"bad trainer settings: {error}") from error


def _loggers(settings: Mapping[str, Any], folder: Path) -> list[Logger]:
    """Each entry is a logger's arguments under its name, or a logger that the config has built."""
    loggers = []
    for name, entry in settings.items():
        if not isinstance(entry, Logger):
            logger_class = choose("logger", name, LOGGERS)
            bind(logger_class, entry, f"logger.{name}")
            try:
                entry = logger_class(folder / "logs", **{"name": name, **entry})
            except ModuleNotFoundError as error:
                raise TonemodelError(f"logger={name} needs its package: pip install {name}") from error
        loggers.append(entry)
    return loggers


def _quieten_lightning() -> None:
    """Silence tips and warnings about choices that were made on purpose."""
    for name in "lightning.pytorch", "lightning.fabric":
        logging.getLogger(name).setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", category=PossibleUserWarning)
    warnings.filterwarnings("ignore", ".*configure_optimizers` returned `None`")
    warnings.filterwarnings("ignore", ".*LeafSpec")
    warnings.filterwarnings("ignore", "Total length of `list`")  # a run without dev
