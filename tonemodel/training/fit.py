"""Running the stages of a training, from the start or from `last.ckpt`."""

from contextlib import nullcontext
from copy import deepcopy
from pathlib import Path

import torch.utils.deterministic
from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from torch.nn.attention import SDPBackend, sdpa_kernel

from tonemodel.config.records import TrainConfig
from tonemodel.errors import TonemodelError, existing, require
from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.inference.checkpoint import Checkpoint, read_checkpoint
from tonemodel.memory import memory_explained
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.progress import note
from tonemodel.training.data import CorpusData
from tonemodel.training.examples import Examples
from tonemodel.training.loggers import tracked
from tonemodel.training.modules import EMStage, GradientStage, History, Stage
from tonemodel.training.monitors import DEV_METRICS, best_keeper, build_callbacks, stopped_early
from tonemodel.training.optimizers import Optimization
from tonemodel.training.tasks.registry import build_task
from tonemodel.training.trainers import Trainers

_MISTAKES = ("Early stopping conditioned on", "`val_check_interval`")
"""How Lightning's messages begin for the bad settings that it reports with a built-in exception."""

_ATTENTION = [SDPBackend.FLASH_ATTENTION, SDPBackend.EFFICIENT_ATTENTION, SDPBackend.MATH]
"""Not cuDNN's, which compiles a kernel for each new shape of a batch."""


class Training:
    """Trains a checkpoint's model in `folder`. The settings are checked here, before any data is read."""

    def __init__(self, checkpoint: Checkpoint, config: TrainConfig, folder: Path) -> None:
        torch.utils.deterministic.fill_uninitialized_memory = False  # type: ignore[attr-defined]  # a costly check
        self.checkpoint, self.config, self.folder = checkpoint, config, folder
        self.history: History = []
        self.optimization = Optimization(config.optimizer)
        self.trainers = Trainers(config, folder, checkpoint)
        self.is_main, self.epochs = self.trainers.is_main, self.trainers.epochs
        self.callbacks = build_callbacks(config.callbacks, folder)
        self.task = build_task(checkpoint, config, self.epochs)
        if self.epochs:
            self.optimization.check(checkpoint.model)
            require(
                config.trainer.get("enable_checkpointing", True) or not best_keeper(self.callbacks),
                "a callback that keeps the best checkpoint needs trainer.enable_checkpointing=true.",
            )

    def run(self, train: Examples, dev: Examples | None) -> None:
        """Train, resuming an interrupted run if the folder holds one."""
        self._check_monitors(dev)
        self.task.start()
        if self.trainers.fast_dev_run:
            self._fit(train, dev, self.folder, self.callbacks)
            return

        def trial(examples: Examples, number: int) -> None:
            folder = self.folder / "rounds" / str(number)
            self._fit(examples, dev, folder, build_callbacks(deepcopy(self.config.callbacks), folder))

        with tracked(self.trainers.loggers, self.config.settings, self.folder) if self.is_main else nullcontext():
            kept = self.task.selected(train, trial, self.folder if self.is_main else None)
            self._fit(kept, dev, self.folder, self.callbacks)

    def _check_monitors(self, dev: Examples | None) -> None:
        monitors = [getattr(one, "monitor", None) for one in (*self.callbacks, self.optimization.schedule)]
        for monitor in filter(DEV_METRICS.__contains__, monitors):
            require(
                not self.epochs or (dev and self.trainers.validates),
                f"{monitor} cannot be monitored, because this run has no validation. That needs a dev split with "
                "alignments, and trainer.limit_val_batches above 0. Or set monitor to loss.",
            )

    def _fit(self, train: Examples, dev: Examples | None, folder: Path, callbacks: list[Callback]) -> None:
        """The EM passes, unless this is fine-tuning, and then the gradient epochs."""
        model, last, seed = self.checkpoint.model, folder / "last.ckpt", self.config.seed
        self.history.clear()
        stopped_in = self._restore(last) if last.exists() else None
        criterion, augmenter = self.task.criterion, None if self.task.waveforms else model.augmenter()
        data = CorpusData(train, dev, self.config, augmenter, self.task.batch_seconds)

        def fit(stage: Stage, trainer: Trainer) -> None:
            model.train()
            try:
                with sdpa_kernel(_ATTENTION), memory_explained("train", self._memory_advice(stage)):
                    trainer.fit(stage, datamodule=data, ckpt_path=last if stopped_in == stage.name else None)
            except SystemExit:  # Lightning's answer to Ctrl-C and SIGTERM, the latter with the status of success
                raise KeyboardInterrupt(f"To go on: tonemodel train resume={self.folder}") from None
            except (MisconfigurationException, RuntimeError, ValueError) as error:
                if not (isinstance(error, MisconfigurationException) or str(error).lstrip().startswith(_MISTAKES)):
                    raise
                raise TonemodelError(f"bad trainer settings: {error}") from error

        if model.passes and not self.config.init and stopped_in != GradientStage.name:
            passes = EMStage(self.checkpoint, self.history, criterion, self.task.prepared)
            fit(passes, self.trainers.for_passes(len(model.passes), last))
        if self.epochs:
            losses = self.task.losses(self.trainers.ranks)
            stage = GradientStage(self.checkpoint, self.history, criterion, losses, self.optimization, seed)
            fit(stage, self.trainers.for_epochs(last, callbacks))
            self._choose_weights(stage, callbacks)
        model.float().eval()

    def _memory_advice(self, stage: Stage) -> str:
        config, seconds, model = self.config, self.task.batch_seconds, self.checkpoint.model
        fix = f"batch_seconds (now {seconds:g})" if seconds else f"batch_size (now {config.batch_size})"
        fix = f"Lower {fix}{' or num_workers' * bool(config.num_workers)} in a new run."
        if stage.automatic_optimization:
            fix += " To keep the size of a step, raise trainer.accumulate_grad_batches."
        encoder = model.encoder_settings if isinstance(model, Ensemble) and not config.init else None  # that fixes it
        if encoder and not encoder.checkpointing:
            fix += " Or set model.encoder.checkpointing=true."
        return fix

    def _choose_weights(self, stage: Stage, callbacks: list[Callback]) -> None:
        """Go back to the best checkpoint, if a callback has kept one, and say which weights the model has."""
        notes, best = [], best_keeper(callbacks)
        if stopped_early(stage.trainer):
            notes.append("Early stopping has ended the training.")
        if best and best.best_model_path:
            contents = read_checkpoint(existing(best.best_model_path, "best checkpoint"))
            stage.load_state_dict(contents["state_dict"])
            place = f"epoch {contents['epoch'] + 1}, step {contents['global_step']}"
            notes.append(
                f"The model has the weights with the best {best.monitor}, {best.best_model_score:.4f} at {place}."
            )
        elif best and not self.trainers.fast_dev_run:
            notes.append(f"{best.monitor} was never measured, so the model has the last weights.")
        if notes and self.is_main:
            note(" ".join(notes))

    def _restore(self, last: Path) -> str:
        """Load the weights and history of an interrupted run, and return the name of the stage that it was in."""
        contents = read_checkpoint(last)
        require("training" in contents, f"{last}: this checkpoint holds no training state to resume from.")
        stored = Checkpoint.from_contents(contents, last, self.config.allow_code)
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
