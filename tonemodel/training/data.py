"""The `DataLoader`s of a training run, which resume at the first batch that has not been trained on."""

import gc
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader, DistributedSampler, SequentialSampler

from tonemodel.config.records import TrainConfig
from tonemodel.errors import TonemodelError
from tonemodel.training.batches import Batches
from tonemodel.training.examples import Examples


class CorpusData(LightningDataModule):
    """Divides the examples among the ranks. A dev set with fewer examples than ranks goes whole to every rank.

    The loader applies the `augmenter` to the batches of gradient epochs, before they go to the device.
    """

    def __init__(
        self,
        train: Examples,
        dev: Examples | None,
        config: TrainConfig,
        augmenter: Callable[[Any], Any] | None = None,
        seconds: float | None = None,
    ) -> None:
        super().__init__()
        self.seconds = seconds
        self.train, self.dev, self.config, self.augmenter = train, dev, config, augmenter

    def train_dataloader(self) -> "BatchLoader":
        trainer = self.trainer
        assert trainer is not None
        batches = Batches(
            self.train,
            self._batch_size(trainer),
            shuffle=not trainer.overfit_batches,  # type: ignore[attr-defined]
            seed=self.config.seed,
            buckets=self.config.length_buckets,
            seconds=self.seconds,
            augmenter=self.augmenter if trainer.lightning_module.automatic_optimization else None,
            rank=trainer.global_rank,
            ranks=trainer.world_size,
        )
        return ResumableLoader(batches, self.config.num_workers, trainer.strategy.root_device)

    def val_dataloader(self) -> "BatchLoader | list[BatchLoader]":
        trainer = self.trainer
        assert trainer is not None
        if not self.dev:
            return []
        rank, ranks = (trainer.global_rank, trainer.world_size) if len(self.dev) >= trainer.world_size else (0, 1)
        batches = Batches(self.dev, self._batch_size(trainer), rank=rank, ranks=ranks)
        return BatchLoader(batches, self.config.num_workers, trainer.strategy.root_device)

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        """On the CPU, skip Lightning's search for tensors, which is slow beside the step of a small network."""
        return batch if device.type == "cpu" else super().transfer_batch_to_device(batch, device, dataloader_idx)

    def _batch_size(self, trainer: Any) -> int:
        stage = trainer.lightning_module
        as_set = stage.automatic_optimization or trainer.strategy.root_device.type == "cpu"
        return self.config.batch_size * (1 if as_set else stage.model.pass_batch_factor)


class _Positions(DistributedSampler[Any], SequentialSampler):
    """The (epoch, number) of each batch from `first` on. Lightning calls `set_epoch`.

    It would replace a sampler that lacks these base classes, under DDP and with `overfit_batches`.
    """

    def __init__(self, count: int) -> None:
        self.count, self.epoch, self.first = count, 0, 0

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Any]:
        return iter([(self.epoch, number) for number in range(self.first, self.count)])


class BatchLoader(DataLoader[Any]):
    """Prepares the batches in `workers` processes, or with 0 in this one. They are the same either way."""

    sampler: _Positions

    def __init__(self, batches: Batches, workers: int, device: torch.device) -> None:
        super().__init__(
            batches,
            batch_size=None,
            sampler=_Positions(len(batches)),
            collate_fn=_unchanged,
            num_workers=workers,
            persistent_workers=workers > 0,
            pin_memory=workers > 0 and device.type == "cuda",
            worker_init_fn=_end_with_parent,
            generator=torch.Generator(),  # or it would draw from the global one
        )

    def __iter__(self) -> Iterator[Any]:  # type: ignore[override]
        number = self.sampler.first
        if self.num_workers and self._iterator is None:
            gc.collect()  # a forked worker would hang when it freed garbage that has threads, as FFmpeg's does
        try:
            for batch in super().__iter__():
                yield batch
                number += 1
        except TonemodelError:
            self.dataset[self.sampler.epoch, number]  # raises it again, without a worker's traceback in the message
            raise


class ResumableLoader(BatchLoader):
    """Lightning stores its `position` in checkpoints. Batches that the workers have prepared ahead do not count."""

    position = (-1, 0)  # an epoch, and how many of its batches have been given out

    def __iter__(self) -> Iterator[Any]:  # type: ignore[override]
        # This must be a generator: Lightning asks for the iterator before it sets the epoch.
        epoch = self.sampler.epoch
        self.sampler.first = self.position[1] if self.position[0] == epoch else 0
        for done, batch in enumerate(super().__iter__(), self.sampler.first + 1):
            self.position = epoch, done
            yield batch

    def state_dict(self) -> dict[str, Any]:
        return {"position": self.position}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.position = state["position"]


def _unchanged(batch: Any) -> Any:
    return batch


def _end_with_parent(worker: int) -> None:
    """End a worker as soon as its run is killed. It could otherwise wait for ever, and hold the run folder's lock."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
