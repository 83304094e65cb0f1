"""The two stages of training as LightningModules: EM passes, then gradient epochs."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor
from torch.optim.lr_scheduler import ReduceLROnPlateau

from tonemodel.algorithms.statistics import Statistics, accumulate
from tonemodel.errors import TonemodelError
from tonemodel.inference.checkpoint import KEY, Checkpoint
from tonemodel.models.base import Head
from tonemodel.progress import note
from tonemodel.training.batches import Augmented, batch_seed
from tonemodel.training.monitors import stopped_early
from tonemodel.training.optimizers import Optimization
from tonemodel.training.schedules import Shaped
from tonemodel.training.tasks.base import Criterion, Losses

History = list[dict[str, Any]]
"""A row of metrics for each finished epoch, over both stages."""

_TRAIN_RATIOS = {
    "loss": ("loss", "batches"),
    "train_loss": ("train_loss", "train_loss_count"),
    "train_accuracy": ("train_correct", "train_count"),
}
_DEV_RATIOS = {"dev_accuracy": ("dev_correct", "dev_count"), "dev_loss": ("dev_loss", "dev_count")}


class Stage(LightningModule):
    """The base of both stages: validation, the history, and the model's description in Lightning's checkpoints."""

    name: ClassVar[str]

    def __init__(self, checkpoint: Checkpoint, history: History, loss: Criterion) -> None:
        super().__init__()
        self.checkpoint, self.model, self.history, self.loss = checkpoint, checkpoint.model, history, loss
        self.tallies: dict[str, Any] = defaultdict(float)  # this epoch's sums
        self.dev_figures: dict[str, float] = {}  # of this epoch's latest validation
        self.for_epoch_row: dict[str, float] = {}  # the same, if that validation ended the epoch

    def on_validation_start(self) -> None:
        for name in "dev_correct", "dev_count", "dev_loss":
            self.tallies.pop(name, None)

    def validation_step(self, batch: Any) -> None:
        heads = self.model.heads(batch)
        if heads and len(heads[0].targets):
            self._tally("dev", heads[0])
            self.tallies["dev_loss"] += self._total_loss(heads) * len(heads[0].targets)

    def on_validation_epoch_end(self) -> None:
        figures = self._ratios(_DEV_RATIOS)
        if self.trainer.sanity_checking or not figures:
            return
        self.dev_figures = figures
        self.log_dict(figures, logger=False, sync_dist=True)  # for the callbacks
        self._measured(figures)
        if self.trainer.is_last_batch:  # metrics.csv has one row for an epoch and its validation
            self.for_epoch_row = figures
        else:
            for logger in self.loggers:
                logger.log_metrics(figures | {"epoch": self.current_epoch}, max(self.global_step - 1, 0))
                logger.save()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[KEY] = self.checkpoint.description()
        tallies = {name: float(value) for name, value in self.tallies.items()}
        checkpoint["training"] = {
            "stage": self.name,
            "history": self.history,
            "tallies": tallies,
            "dev_figures": self.dev_figures,
            "stopped_early": stopped_early(self.trainer),
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        state = checkpoint["training"]
        self.tallies.update(state["tallies"])
        self.dev_figures = state["dev_figures"]
        self.trainer.should_stop = state["stopped_early"]  # Lightning would train on

    def _total_loss(self, terms: Sequence[Head | Tensor]) -> Tensor:
        """The weighted sum of the loss over the heads, plus any ready loss terms."""
        heads = [term for term in terms if isinstance(term, Head)]
        losses = [head.weight * self.loss(head.scores.float(), head.targets) for head in heads]
        losses += [term for term in terms if isinstance(term, Tensor)]
        return losses[0] if len(losses) == 1 else torch.stack(losses).sum()

    def _tally(self, split: str, head: Head) -> None:
        self.tallies[f"{split}_correct"] += (head.scores.argmax(-1) == head.targets).sum()
        self.tallies[f"{split}_count"] += len(head.targets)

    def _ratios(self, ratios: Mapping[str, tuple[str, str]]) -> dict[str, float]:
        """Each named ratio of two tallies, summed over all ranks, unless its count is zero."""
        own = torch.tensor([[float(self.tallies[name]) for name in ratio] for ratio in ratios.values()])
        totals = self.trainer.strategy.reduce(own.to(self.device), reduce_op="sum").tolist()
        return {name: total / count for name, (total, count) in zip(ratios, totals, strict=True) if count}

    def _log(self, figures: dict[str, float]) -> None:
        self.log_dict(figures, sync_dist=True)

    def _measured(self, figures: dict[str, float]) -> None:
        """Called once with the figures of each validation, and once with those of each epoch."""

    def _record(self, step: str, figures: dict[str, float]) -> None:
        """Log an epoch's metrics, and add them to the history and print them with those of its latest validation."""
        self._log(figures | self.for_epoch_row)
        self._measured(figures)
        figures, self.dev_figures, self.for_epoch_row = figures | self.dev_figures, {}, {}
        self.history.append({"stage": step, **figures})
        self.tallies.clear()
        if self.trainer.is_global_zero:
            listed = "".join(f"  {'total_' * (name == 'loss')}{name} {value:.4f}" for name, value in figures.items())
            note(f"{self.name} {self.current_epoch + 1}/{self.trainer.max_epochs} ({step}){listed}")


class EMStage(Stage):
    """One epoch per pass: sum the model's statistics over batches and ranks, then update it."""

    name = "pass"

    def __init__(
        self, checkpoint: Checkpoint, history: History, loss: Criterion, prepared: Callable[[Any], Any]
    ) -> None:
        super().__init__(checkpoint, history, loss)
        self.prepared = prepared
        self.automatic_optimization = False
        self.strict_loading = False  # the first release's passes did not store the loss's own tensors
        self.statistics: Statistics = {}
        self.figures: dict[str, float] = {}

    def configure_optimizers(self) -> None:
        return None

    @torch.no_grad()
    def training_step(self, batch: Any) -> None:
        with torch.autocast(self.device.type, enabled=False):
            statistics = self.model.summarize(self.prepared(batch), self.model.passes[self.current_epoch])
        accumulate(self.statistics, statistics)

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        if self.trainer.is_last_batch or batch_idx + 1 == self.trainer.num_training_batches:  # before dev is scored
            totals = {
                name: self.trainer.strategy.reduce(self.statistics[name], reduce_op="sum")
                for name in sorted(self.statistics)
            }
            self.figures = self.model.update(totals, self.model.passes[self.current_epoch])
            self.statistics = {}

    def on_train_epoch_end(self) -> None:
        self._record(self.model.passes[self.current_epoch], self.figures)

    def _log(self, figures: dict[str, float]) -> None:
        super()._log({"step": float(self.current_epoch), **figures})  # no optimiser counts the steps


class GradientStage(Stage):
    """Ordinary gradient steps on a task's `losses`."""

    name = "epoch"

    def __init__(
        self,
        checkpoint: Checkpoint,
        history: History,
        loss: Criterion,
        losses: Losses,
        optimization: Optimization,
        seed: int,
    ) -> None:
        super().__init__(checkpoint, history, loss)
        self.losses, self.optimization, self.seed = losses, optimization, seed

    def configure_optimizers(self) -> Any:
        optimizer, schedule = self.optimization.build(self.model), self.optimization.schedule
        if self.trainer.ckpt_path:  # counting the steps now would start the loader before its position is restored
            scheduler = schedule.build(optimizer)
        else:
            steps = int(self.trainer.estimated_stepping_batches)
            scheduler = schedule.build(optimizer, steps, self.trainer.max_epochs or 1)
        # Lightning demands a monitor for ReduceLROnPlateau, and only `loss` exists in every epoch.
        return [optimizer], [{"scheduler": scheduler, "interval": schedule.interval, "monitor": "loss"}]

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if isinstance(scheduler, ReduceLROnPlateau):
            return  # `_measured` steps it. Lightning would after last.ckpt is saved, and not in a resumed epoch.
        try:
            scheduler.step()
        except ValueError as error:  # such as OneCycleLR beyond its end
            raise TonemodelError(f"optimizer.schedule cannot go on: {error}. To train further, use init=.") from error

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        # The random seed depends only on the position, so a resumed run repeats it.
        seed = batch_seed(self.seed, self.current_epoch, batch_idx, self.global_rank)
        (torch.default_generator.manual_seed if self.device.type == "cpu" else torch.manual_seed)(seed)

    def on_train_start(self) -> None:
        if isinstance(scheduler := self.trainer.lr_scheduler_configs[0].scheduler, Shaped):
            scheduler.go_to(self.global_step, int(self.trainer.estimated_stepping_batches))

    def training_step(self, batch: Any) -> Tensor:
        terms = self.losses(batch.unpacked() if isinstance(batch, Augmented) else batch)
        loss = self._total_loss(terms)
        if isinstance(terms[0], Head):
            self._tally("train", tones := terms[0])
            with torch.no_grad():  # as on dev: without the other heads, or CTC
                self.tallies["train_loss"] += self.loss(tones.scores.float(), tones.targets) * len(tones.targets)
            self.tallies["train_loss_count"] += len(tones.targets)
        self.tallies["loss"] += loss.detach()
        self.tallies["batches"] += 1
        every = self.trainer.log_every_n_steps  # type: ignore[attr-defined]
        if every and (self.global_step + 1) % every == 0:  # logging at every step would cost more than a small network
            self.log("batch_loss", loss, prog_bar=True)
        return loss

    def on_train_epoch_end(self) -> None:
        figures = self._ratios(_TRAIN_RATIOS)
        if not np.isfinite(figures.get("loss", 0)):
            raise TonemodelError("the loss is no longer finite. Lower optimizer.lr, and start a new run.")
        self._record("gradient", figures)

    def _measured(self, figures: dict[str, float]) -> None:
        schedule = self.optimization.schedule
        if schedule.monitor and schedule.monitor in figures:
            on_plateau: Any = self.trainer.lr_scheduler_configs[0].scheduler
            on_plateau.step(figures[schedule.monitor])
