"""Running the stages of a training, from the start or from `last.ckpt`."""

import logging
import warnings
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import torch.utils.deterministic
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
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.progress import console, note
from tonemodel.settings import bind, locate
from tonemodel.training.calibration import calibrate
from tonemodel.training.callbacks import SafeCheckpointIO, SaveLast
from tonemodel.training.data import Batches, CorpusData
from tonemodel.training.examples import Examples, SyllableExamples
from tonemodel.training.optimizers import Optimization
from tonemodel.training.rivals import Rivals
from tonemodel.training.stages import EMStage, GradientStage, History, Stage
from tonemodel.training.tandem import fit_tandem
from tonemodel.training.varieties import CONVERGED, fit_variety_matrix, remove_varieties, write_varieties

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
        torch.utils.deterministic.fill_uninitialized_memory = False  # type: ignore[attr-defined]  # a costly check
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
        varieties = config["varieties"]
        require(type(varieties["rounds"]) is int and varieties["rounds"] >= 0, "varieties.rounds must be 0 or more.")
        require(
            (isinstance(checkpoint.model, SyllableScorer) and not isinstance(checkpoint.model, HMM))
            or not any(varieties.values()),
            f"varieties.* is for syllable scorers, and {checkpoint.name} is not trained as one.",
        )
        self.loggers = _loggers(config["logger"], folder)
        self.is_main = self._trainer(self.options, folder / "last.ckpt").is_global_zero

    def run(self, train: Examples, dev: Examples | None) -> None:
        """Train, going on from whatever the folder holds of an interrupted run, and add the finishing touches."""
        model, size, varieties = self.checkpoint.model, self.config["batch_size"], self.config["varieties"]
        if isinstance(model, SyllableScorer):
            model.variety_matrix = None  # that of a model being fine-tuned would be stale
        self._fit(self._without_varieties(train, dev) if varieties["rounds"] else train, dev, self.folder)
        if isinstance(model, FrameScorer):
            fit_tandem(model, train)
        if isinstance(model, SyllableScorer):
            if varieties["matrix"]:
                fit_variety_matrix(model, Batches(train, size))
            if dev:
                calibrate(model, Batches(dev, size))

    def _without_varieties(self, train: Examples, dev: Examples | None) -> Examples:
        """Train, drop the syllables that come out wrong, and start afresh, for up to `varieties.rounds` rounds."""
        model = self.checkpoint.model
        assert isinstance(model, SyllableScorer) and isinstance(train, SyllableExamples)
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
        model, last = self.checkpoint.model, folder / "last.ckpt"
        self.history.clear()
        stopped_in = self._restore(last) if last.exists() else None
        data = CorpusData(train, dev, self.config["batch_size"], self.config["seed"])

        def fit(stage: Stage, options: Mapping[str, Any]) -> None:
            model.train()
            trainer = self._trainer(options, last)
            try:
                trainer.fit(stage, datamodule=data, ckpt_path=last if stopped_in == stage.name else None)
            except SystemExit:  # Lightning's answer to Ctrl-C and SIGTERM, the latter with the status of success
                raise TonemodelError(f"interrupted. To go on: tonemodel train resume={self.folder}") from None

        if model.passes and not self.config["init"] and stopped_in != GradientStage.name:
            options = {key: value for key, value in self.options.items() if key not in _GRADIENT_OPTIONS}
            fit(EMStage(self.checkpoint, self.history), {**options, "max_epochs": len(model.passes)})
        if self.epochs:
            heads, seed = Rivals(model).heads if isinstance(model, HMM) else None, self.config["seed"]
            fit(GradientStage(self.checkpoint, self.history, self.loss, self.optimization, seed, heads), self.options)
        model.float().eval()

    def _restore(self, last: Path) -> str:
        """Take up the history of an interrupted run, and return the name of the stage that it was in."""
        contents = read_checkpoint(last)
        require("training" in contents, f"{last}: this checkpoint holds no training state to resume from.")
        before, now = contents[KEY]["trained_on"], self.checkpoint.trained_on
        require(before == now, f"{last}: the training data has changed, from {before} to {now}. Start a new run.")
        stored = Checkpoint.from_contents(contents, last, self.config["allow_code"])
        self.checkpoint.model.load_state_dict(stored.model.state_dict())
        self.history[:] = contents["training"]["history"]
        return contents["training"]["stage"]

    def _trainer(self, options: Mapping[str, Any], last: Path) -> Trainer:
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
            callbacks.append(SaveLast(last, self.config["checkpoint_seconds"]))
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
