"""The `callbacks` section of a config: early stopping, the best checkpoint, and the metrics that they can monitor."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, LearningRateMonitor, ModelCheckpoint, Timer

from tonemodel.errors import check_choice, choose, require
from tonemodel.settings import bind

DEV_METRICS = ("dev_loss", "dev_accuracy")
"""Logged at every validation. The other METRICS are logged at the end of every gradient epoch."""

METRICS = (*DEV_METRICS, "loss", "train_loss", "train_accuracy")


def best_mode(metric: str) -> str:
    """Whether the metric's best value is its "min" or its "max"."""
    return "max" if metric.endswith("accuracy") else "min"


class BestCheckpoint(ModelCheckpoint):
    """Keeps the weights with the best value of `monitor` in the folder's `best.ckpt`."""

    def __init__(self, folder: Path, monitor: str, mode: str) -> None:
        super().__init__(
            folder,
            "best",
            monitor,
            mode=mode,
            save_weights_only=True,
            save_on_train_epoch_end=monitor not in DEV_METRICS,
            enable_version_counter=False,
        )

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Keep the best score also if the folder has moved, where Lightning would forget it."""
        if state["best_model_path"]:
            path = self.format_checkpoint_name({})
            paths = {"dirpath": self.dirpath, "best_model_path": path, "kth_best_model_path": path}
            super().load_state_dict(state | paths | {"best_k_models": {path: state["best_model_score"]}})


class RateMonitor(LearningRateMonitor):
    """Logs every schedule's rate at the start of an epoch too. Lightning's may log nothing in a run of few steps."""

    def on_train_epoch_start(self, trainer: Trainer, *args: Any, **kwargs: Any) -> None:
        given = self.logging_interval
        self.logging_interval = given or "epoch"
        super().on_train_epoch_start(trainer, *args, **kwargs)
        self.logging_interval = given


_CALLBACKS = {"best_checkpoint": BestCheckpoint, "early_stopping": EarlyStopping, "lr_monitor": RateMonitor}


def build_callbacks(settings: Mapping[str, Any], folder: Path) -> list[Callback]:
    """Each entry is a callback's arguments under its name, a callback that the config has built, or None for none."""
    return [
        entry if isinstance(entry, Callback) else _named(name, entry, folder)
        for name, entry in settings.items()
        if entry is not None
    ]


def _named(name: str, arguments: Any, folder: Path) -> Callback:
    callback_class = choose("callback", name, _CALLBACKS)
    require(isinstance(arguments, Mapping), f"callbacks.{name} must be a section of settings, not {arguments!r}")
    if callback_class is not RateMonitor:
        monitor = arguments.get("monitor", "dev_loss")
        check_choice(f"callbacks.{name}.monitor", monitor, METRICS)
        arguments = {"monitor": monitor, "mode": best_mode(monitor), **arguments}
        check_choice(f"callbacks.{name}.mode", arguments["mode"], ("min", "max"))
        if callback_class is EarlyStopping:
            arguments.setdefault("check_on_train_epoch_end", monitor not in DEV_METRICS)
        else:
            arguments["folder"] = folder
    return callback_class(**bind(callback_class, arguments, f"callbacks.{name}"))


def best_keeper(callbacks: list[Callback]) -> ModelCheckpoint | None:
    """The callback whose best checkpoint becomes the finished model."""
    return next((one for one in callbacks if isinstance(one, ModelCheckpoint) and one.monitor), None)


def stopped_early(trainer: Trainer) -> bool:
    """Whether early stopping has asked to stop. A stop for `max_time` does not count, as that run may go on."""
    timers = [callback for callback in trainer.callbacks if isinstance(callback, Timer)]  # type: ignore[attr-defined]
    out_of_time = any((timer.time_remaining() or 0) < 0 for timer in timers)
    return trainer.should_stop and bool(trainer.early_stopping_callbacks) and not out_of_time
