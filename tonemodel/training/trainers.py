"""Lightning's `Trainer`s for the stages of a run, from the `trainer` and `logger` sections of its config."""

import logging
import signal
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import RichProgressBar
from lightning.pytorch.plugins.environments import ClusterEnvironment, SLURMEnvironment
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from tonemodel.config.records import TrainConfig
from tonemodel.errors import TonemodelError, check_choice, require
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.progress import console
from tonemodel.settings import bind
from tonemodel.training.accelerators import for_float64, for_several_ranks
from tonemodel.training.callbacks import SafeCheckpointIO, SaveLast
from tonemodel.training.launch import check_launch, is_first_rank
from tonemodel.training.loggers import build_loggers
from tonemodel.training.options import GRADIENT_OPTIONS
from tonemodel.training.slurm import batch_job, requeue_on
from tonemodel.training.slurm_ranks import SlurmRanks

STRATEGIES = ("auto", "ddp", "ddp_find_unused_parameters_true", "ddp_find_unused_parameters_false")
"""The supported strategies. EM and the final fitting need each rank to run the command and hold the whole model."""


class Trainers:
    """Builds a `Trainer` for each stage. The constructor builds one to check the settings."""

    def __init__(self, config: TrainConfig, folder: Path, checkpoint: Checkpoint) -> None:
        _quieten_lightning()
        self.options, self.folder, self.seconds = dict(config.trainer), folder, config.checkpoint_seconds
        if only_on_cpu := self.options.get("deterministic") == "cpu":
            self.options["deterministic"] = "warn"
        bind(Trainer, self.options, "trainer")
        self.epochs: int = self.options.get("max_epochs", -1)
        require(type(self.epochs) is int and self.epochs >= 0, "trainer.max_epochs must be 0 or more.")
        if isinstance(strategy := self.options.get("strategy"), str):
            check_choice("trainer.strategy", strategy, STRATEGIES)
        self.loggers = build_loggers(config.logger, folder)
        self.options |= for_several_ranks(self.options)
        plugins = _listed(self.options.get("plugins"))
        given = [*plugins, getattr(strategy, "cluster_environment", None)]
        if SlurmRanks.detect() and not any(isinstance(one, ClusterEnvironment) for one in given):
            self.options["plugins"] = [*plugins, SlurmRanks(str(config.out))]
        first = self.for_epochs(folder / "last.ckpt")
        check_launch(first.num_devices, first.num_nodes)
        require(
            is_first_rank() or not first.is_global_zero,
            "RANK, LOCAL_RANK or NODE_RANK says that this is one of several processes, and the trainer has one. Set "
            "trainer.devices and trainer.num_nodes, or unset that variable.",
        )
        cluster = first._accelerator_connector.cluster_environment
        if isinstance(cluster, SLURMEnvironment):  # the user's own
            if cluster.auto_requeue and cluster.requeue_signal:
                requeue_on(cluster.requeue_signal)
        elif batch_job():
            requeue_on(signal.SIGUSR1)
        self.device = str(first.strategy.root_device)  # the features are computed there, even if the model is not
        self.options |= for_float64(self.options, checkpoint, self.device)
        if only_on_cpu and self.device != "cpu":
            self.options["deterministic"] = False
        self.is_main, self.ranks = first.is_global_zero, first.world_size
        self.fast_dev_run, self.validates = int(first.fast_dev_run), bool(first.limit_val_batches)  # type: ignore[attr-defined]

    def for_passes(self, count: int, last: Path) -> Trainer:
        options = {key: value for key, value in self.options.items() if key not in GRADIENT_OPTIONS}
        options |= {"max_epochs": count, "check_val_every_n_epoch": options.get("check_val_every_n_epoch") or 1}
        if batches := self.fast_dev_run:  # Lightning would run only the first pass
            options |= {"fast_dev_run": False, "limit_train_batches": batches, "limit_val_batches": batches}
            options |= {"logger": False, "enable_checkpointing": False}
        return self._build(options, last)

    def for_epochs(self, last: Path, callbacks: Sequence[Callback] = ()) -> Trainer:
        return self._build(self.options | {"callbacks": [*_listed(self.options.get("callbacks")), *callbacks]}, last)

    @contextmanager
    def one_rank_first(self, lock_file: Path) -> Iterator[None]:
        """One rank runs the block first and fills the cache. The others wait for it, and then run the block."""
        if self.ranks == 1:
            yield
            return
        lock = FileLock(lock_file)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            lock.acquire()
            lock.release()
        except NotImplementedError:  # on a file system without locks, every rank does the work
            pass
        try:
            yield
        finally:
            lock.release()

    def _build(self, options: Mapping[str, Any], last: Path) -> Trainer:
        options = {
            "default_root_dir": self.folder / "logs",  # under SLURM, Lightning loads any hpc_ckpt in this folder
            "logger": self.loggers,
            "enable_model_summary": False,
            "enable_progress_bar": console.is_terminal,
            "num_sanity_val_steps": 0,
            **options,
        }
        callbacks = _listed(options.pop("callbacks", None))
        if options.get("enable_checkpointing", True):
            callbacks.append(SaveLast(last, self.seconds))
        if options["enable_progress_bar"]:
            callbacks.append(RichProgressBar(console_kwargs={"stderr": True}))
        plugins = [SafeCheckpointIO(), *_listed(options.pop("plugins", None))]
        try:
            return Trainer(callbacks=callbacks, plugins=plugins, **options)
        except (MisconfigurationException, AttributeError, TypeError, ValueError) as error:
            raise TonemodelError(f"bad trainer settings: {error}") from error


def _listed(setting: Any) -> list[Any]:
    """A setting as a list. Lightning takes one object or a list, and Hydra configs use a mapping."""
    if isinstance(setting, Mapping):
        return list(setting.values())
    return list(setting) if isinstance(setting, list) else [setting] if setting else []


def _quieten_lightning() -> None:
    """Silence tips and warnings about choices that were made on purpose."""
    for name in "lightning.pytorch", "lightning.fabric":
        logging.getLogger(name).setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", category=PossibleUserWarning)
    warnings.filterwarnings("ignore", ".*configure_optimizers` returned `None`")
    warnings.filterwarnings("ignore", ".*LeafSpec")
    warnings.filterwarnings("ignore", "Checkpoint directory .* is not empty")  # best.ckpt is in the run folder
    warnings.filterwarnings("ignore", "Total length of `list`")  # a run without dev
