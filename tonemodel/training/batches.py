"""Batches whose items and random numbers depend only on their position in the run, so a resumed run repeats them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.utils.data import Dataset

from tonemodel.errors import require
from tonemodel.threads import one_torch_thread
from tonemodel.training.examples import Examples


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
        augmenter: applied to each batch, which then comes as `Augmented`.
    """

    examples: Examples
    size: int
    shuffle: bool = False
    seed: int = 0
    buckets: int = 1
    augmenter: Callable[[Any], Any] | None = None
    rank: int = 0
    ranks: int = 1

    def __post_init__(self) -> None:
        total = len(self.examples)
        require(total >= self.ranks, f"{total} training examples are too few for {self.ranks} devices.")
        self._share = np.arange(total * self.rank // self.ranks, total * (self.rank + 1) // self.ranks)
        self._count = min(-(-total // self.size), total // self.ranks)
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
