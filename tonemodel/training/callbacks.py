"""Saving `last.ckpt` regularly and atomically, so that a run can be killed at any moment."""

import time
from pathlib import Path
from typing import Any

from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from tonemodel.inference.checkpoint import read_checkpoint, write_checkpoint

_CLOCK_CHECK_STEPS = 10


class SaveLast(Checkpoint):
    """Saves after every epoch, and within a gradient epoch every `seconds`. An interrupted EM pass is redone."""

    def __init__(self, path: Path, seconds: float) -> None:
        self.path, self.seconds, self.saved = path, seconds, time.monotonic()
        self.after_validation = False

    def on_train_batch_end(
        self, trainer: Trainer, module: LightningModule, outputs: Any, batch: Any, index: int
    ) -> None:
        done = index + 1
        between_steps = done % (_CLOCK_CHECK_STEPS * trainer.accumulate_grad_batches) == 0
        # All ranks use the clock of rank 0.
        if (
            module.automatic_optimization
            and between_steps
            and done < trainer.num_training_batches
            and trainer.strategy.broadcast(time.monotonic() - self.saved >= self.seconds)
        ):
            # A run that resumed from before a validation would skip it, and so would stop or choose differently.
            self.after_validation = _validation_follows(trainer, done)
            if not self.after_validation:
                self._save(trainer)

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        if self.after_validation and not trainer.should_stop:
            self._save(trainer)
        self.after_validation = False

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._save(trainer)

    def _save(self, trainer: Trainer) -> None:
        trainer.save_checkpoint(self.path, weights_only=False)
        self.saved = time.monotonic()


def _validation_follows(trainer: Trainer, done: int) -> bool:
    """Whether `val_check_interval` calls for a validation now that `done` batches of the epoch are done."""
    batches, epochs = trainer.val_check_batch, trainer.check_val_every_n_epoch
    if not (trainer.enable_validation and batches):
        return False
    if epochs is None:
        return (trainer.fit_loop.total_batch_idx + 1) % batches == 0
    return (trainer.current_epoch + 1) % epochs == 0 and done % batches == 0


class SafeCheckpointIO(TorchCheckpointIO):
    """Lightning's checkpoints go through the same atomic writer and pickle-free reader as the others."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        write_checkpoint(checkpoint, Path(path))

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return read_checkpoint(Path(path))
