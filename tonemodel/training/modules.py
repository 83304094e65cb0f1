"""The two stages of training as LightningModules: EM passes, then gradient epochs."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from lightning import LightningModule
from torch import Tensor

from tonemodel.algorithms.statistics import Statistics, accumulate
from tonemodel.errors import TonemodelError
from tonemodel.inference.checkpoint import KEY, Checkpoint
from tonemodel.models.base import Head
from tonemodel.progress import note
from tonemodel.training.batches import batch_seed
from tonemodel.training.optimizers import Optimization

History = list[dict[str, Any]]
"""A row of metrics for each finished epoch, over both stages."""

_RATIOS = {
    "loss": ("loss", "batches"),
    "train_accuracy": ("train_correct", "train_count"),
    "dev_accuracy": ("dev_correct", "dev_count"),
}


class Stage(LightningModule):
    """The base of both stages: dev accuracy, the history, and the model's description in Lightning's checkpoints."""

    name: ClassVar[str]

    def __init__(self, checkpoint: Checkpoint, history: History) -> None:
        super().__init__()
        self.checkpoint, self.model, self.history = checkpoint, checkpoint.model, history
        self.tallies: dict[str, Any] = defaultdict(float)  # this epoch's sums

    def validation_step(self, batch: Any) -> None:
        if heads := self.model.heads(batch):
            self._tally("dev", heads[0])

    def on_validation_start(self) -> None:
        self.tallies.pop("dev_correct", None)
        self.tallies.pop("dev_count", None)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[KEY] = self.checkpoint.description()
        tallies = {name: float(value) for name, value in self.tallies.items()}
        checkpoint["training"] = {"stage": self.name, "history": self.history, "tallies": tallies}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.tallies.update(checkpoint["training"]["tallies"])

    def _tally(self, split: str, head: Head) -> None:
        self.tallies[f"{split}_correct"] += (head.scores.argmax(-1) == head.targets).sum()
        self.tallies[f"{split}_count"] += len(head.targets)

    def _epoch_figures(self) -> dict[str, float]:
        """The epoch's mean loss and accuracies over all ranks, where available. It resets the tallies."""
        own = torch.tensor([[float(self.tallies[name]) for name in ratio] for ratio in _RATIOS.values()])
        self.tallies.clear()
        totals = self.trainer.strategy.reduce(own.to(self.device), reduce_op="sum").tolist()
        return {name: total / count for name, (total, count) in zip(_RATIOS, totals, strict=True) if count}

    def _record(self, step: str, figures: dict[str, float]) -> None:
        """Log an epoch's metrics, add them to the history and print them."""
        self.history.append({"stage": step, **figures})
        self.log_dict(figures, sync_dist=True)
        if self.trainer.is_global_zero:
            listed = "".join(f"  {name} {value:.4f}" for name, value in figures.items())
            note(f"{self.name} {self.current_epoch + 1}/{self.trainer.max_epochs} ({step}){listed}")


class EMStage(Stage):
    """One epoch per pass: sum the model's statistics over batches and ranks, then update it."""

    name = "pass"

    def __init__(self, checkpoint: Checkpoint, history: History) -> None:
        super().__init__(checkpoint, history)
        self.automatic_optimization = False
        self.statistics: Statistics = {}
        self.figures: dict[str, float] = {}

    def configure_optimizers(self) -> None:
        return None

    @torch.no_grad()
    def training_step(self, batch: Any) -> None:
        with torch.autocast(self.device.type, enabled=False):
            statistics = self.model.summarize(batch, self.model.passes[self.current_epoch])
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
        self.log("step", float(self.current_epoch), sync_dist=True)  # no optimiser counts the steps
        self._record(self.model.passes[self.current_epoch], self.figures | self._epoch_figures())


class GradientStage(Stage):
    """Ordinary gradient steps on the weighted sum of the loss over a batch's `heads`, plus any ready loss terms."""

    name = "epoch"

    def __init__(
        self,
        checkpoint: Checkpoint,
        history: History,
        heads: Callable[[Any], Sequence[Head | Tensor]],
        loss: Callable[[Tensor, Tensor], Tensor],
        optimization: Optimization,
        seed: int,
    ) -> None:
        super().__init__(checkpoint, history)
        self.heads, self.loss, self.optimization, self.seed = heads, loss, optimization, seed

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.optimization.build(self.model)

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        # The random seed and the learning rate depend only on the position, so a resumed run repeats them.
        seed = batch_seed(self.seed, self.current_epoch, batch_idx, self.global_rank)
        (torch.default_generator.manual_seed if self.device.type == "cpu" else torch.manual_seed)(seed)
        self.optimization.set_learning_rate(self.trainer.optimizers[0], self.global_step, self.total_steps)

    def on_train_start(self) -> None:
        self.total_steps = int(self.trainer.estimated_stepping_batches)

    def training_step(self, batch: Any) -> Tensor:
        terms = self.heads(batch)
        heads = [term for term in terms if isinstance(term, Head)]
        losses = [head.weight * self.loss(head.scores.float(), head.targets) for head in heads]
        loss = torch.stack([*losses, *(term for term in terms if isinstance(term, Tensor))]).sum()
        self._tally("train", heads[0])
        self.tallies["loss"] += loss.detach()
        self.tallies["batches"] += 1
        every = self.trainer.log_every_n_steps  # type: ignore[attr-defined]
        if every and (self.global_step + 1) % every == 0:  # logging at every step would cost more than a small network
            self.log("batch_loss", loss, prog_bar=True)
        return loss

    def on_train_epoch_end(self) -> None:
        figures = self._epoch_figures()
        if not np.isfinite(figures.get("loss", 0)):
            raise TonemodelError("the loss is no longer finite. Lower optimizer.lr, and start a new run.")
        self._record("gradient", figures)
