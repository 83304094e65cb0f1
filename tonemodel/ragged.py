"""Sequences of different lengths: their indices when they are concatenated, and their grouping into batches."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor


def ragged_indices(sizes: Tensor, total: int | None = None) -> tuple[Tensor, Tensor]:
    """For concatenated sequences of the given sizes: each item's sequence index, and its position in that sequence.

    For sizes on a GPU, give their `total`, or the CPU will wait for it.
    """
    owner = torch.repeat_interleave(sizes, output_size=total)
    return owner, torch.arange(len(owner), device=sizes.device) - (sizes.cumsum(0) - sizes).index_select(0, owner)


def batches(lengths: Sequence[int], rows: int) -> Iterator[list[int]]:
    """Groups of indices with similar lengths, each of at most `rows` rows with its padding, or a single item."""
    group: list[int] = []
    for index in sorted(range(len(lengths)), key=lengths.__getitem__):
        if group and lengths[index] * (len(group) + 1) > rows:
            yield group
            group = []
        group.append(index)
    if group:
        yield group
