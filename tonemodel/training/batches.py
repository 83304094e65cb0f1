"""Batches whose items and random numbers depend only on their position in the run, so a resumed run repeats them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.utils.data import Dataset

from tonemodel.clock import FRAME_RATE
from tonemodel.errors import require
from tonemodel.threads import one_torch_thread
from tonemodel.training.examples import Examples

_JITTER = 0.05  # of the lengths by which batches are filled, so that each epoch has other batches


def batch_seed(seed: int, epoch: int, number: int, rank: int) -> int:
    """The seed of torch's generator for a rank's batch `number` of an epoch."""
    return int(np.random.SeedSequence([seed, epoch, number, rank]).generate_state(1)[0])


class Augmented(NamedTuple):
    """A batch from a model's `augmenter`, with the state in which that left the CPU's random generator."""

    batch: Any
    random_state: np.ndarray

    def unpacked(self) -> Any:
        """The batch. The generator continues from that state, so dropout does not reuse the augmentation's numbers."""
        torch.set_rng_state(torch.from_numpy(self.random_state))
        return self.batch


@dataclass
class Batches(Dataset[Any]):
    """One rank's share of the examples. `batches[epoch, number]` is a batch, and iterating gives the first epoch.

    Every rank has the same number of batches, and no example is dropped or repeated.

    Args:
        examples: of all ranks.
        size: the most examples in a batch, over all ranks together.
        shuffle: whether each epoch has its own random order. If not, the examples come in order.
        seed: of the order and of the augmentation.
        buckets: when shuffling, the number of groups of similar length from which the batches are filled.
        seconds: the most audio in a batch with its padding, over all ranks. It then holds examples of similar length.
        augmenter: applied to each batch, which then comes as `Augmented`.
    """

    examples: Examples
    size: int
    shuffle: bool = False
    seed: int = 0
    buckets: int = 1
    seconds: float | None = None
    augmenter: Callable[[Any], Any] | None = None
    rank: int = 0
    ranks: int = 1

    def __post_init__(self) -> None:
        total = len(self.examples)
        require(total >= self.ranks, f"{total} training examples are too few for {self.ranks} devices.")
        self._share = np.arange(self.rank, total, self.ranks)  # so that each rank has some of each corpus
        self._cuts = self._cuts_by_seconds(self.seconds) if self.seconds else []
        self._count = len(self._cuts) + 1 if self.seconds else min(-(-total // self.size), total // self.ranks)
        self._latest: dict[int, list[np.ndarray]] = {}  # the plan of one epoch

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Any]:
        return (self[0, number] for number in range(len(self)))

    def __getitem__(self, position: tuple[int, int]) -> Any:
        epoch, number = position
        if epoch not in self._latest:
            self._latest = {epoch: self._plan(epoch)}
        batch = self.examples.fetch(self._latest[epoch][number])
        if not self.augmenter:
            return batch
        # A loader's worker has one thread, and the rounding of a sum depends on the number of threads.
        with one_torch_thread(), torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(batch_seed(self.seed, epoch, number, self.rank))
            return Augmented(self.augmenter(batch), torch.get_rng_state().numpy())

    def _plan(self, epoch: int) -> list[np.ndarray]:
        """The items of each of the epoch's batches."""
        if self.seconds:  # all ranks draw the same batches, and each takes its part of every one
            random, lengths = np.random.default_rng([self.seed, epoch]), self.examples.lengths()
            jitter = random.uniform(1 - _JITTER, 1, len(lengths)) if self.shuffle else 1
            groups = np.split((lengths * jitter).argsort(kind="stable"), self._cuts)
            order = random.permutation(len(groups)) if self.shuffle else np.arange(len(groups))
            return [groups[number][self.rank :: self.ranks] for number in order]
        if not self.shuffle:
            return np.array_split(self._share, len(self))
        items = np.random.default_rng([self.seed, epoch, self.rank]).permutation(self._share)
        if self.buckets == 1:
            return np.array_split(items, len(self))
        places = self.examples.lengths()[items].argsort(kind="stable").argsort()
        buckets = places * min(self.buckets, len(items)) // len(items)
        batches = np.array_split(items[buckets.argsort(kind="stable")], len(self))
        # All ranks take their buckets in the same order, so none waits for another that has longer utterances.
        order = np.random.default_rng([self.seed, epoch, self.ranks]).permutation(len(self))
        return [batches[number] for number in order]

    def _cuts_by_seconds(self, seconds: float) -> list[int]:
        """Where each batch but the first begins among the examples in order of length. Each has one for every rank."""
        lengths, cuts = np.sort(self.examples.lengths()) / (1 - _JITTER), [0]
        for place, length in enumerate(lengths[self.ranks - 1 :].tolist()):  # the longest of the next one for each rank
            size = place - cuts[-1]
            full = (size + self.ranks) * length > seconds * FRAME_RATE or size + self.ranks > self.size
            if size and size % self.ranks == 0 and full:
                cuts.append(place)
        return cuts[1:]
