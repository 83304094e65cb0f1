"""Indices for sequences of different lengths that are concatenated in one tensor."""

import torch
from torch import Tensor


def ragged_indices(sizes: Tensor, total: int | None = None) -> tuple[Tensor, Tensor]:
    """For concatenated sequences of the given sizes: each item's sequence index, and its position in that sequence.

    For sizes on a GPU, give their `total`, or the CPU will wait for it.
    """
    owner = torch.repeat_interleave(sizes, output_size=total)
    return owner, torch.arange(len(owner), device=sizes.device) - (sizes.cumsum(0) - sizes).index_select(0, owner)
