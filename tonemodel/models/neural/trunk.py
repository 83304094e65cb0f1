"""The tone encoder's trunk: residual dilated convolutions over steps of 40 ms.

Nearly all of the work is in dense matrix products, which are fast on a CPU. Every weight is a matrix, so the
Muon optimiser can train them all.
"""

from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.algorithms.time_delay import time_delay

STRIDE = 4
"""Frames per step."""

ROUND_STEPS = 256
"""Training batches are a multiple of this many steps. Few shapes then occur, and their kernels are compiled once."""


class Block(nn.Module):
    """x + W₂ relu(W₁ [x̂ₜ₋d, x̂ₜ, x̂ₜ₊d]), where x̂ is x normalised at each step."""

    def __init__(self, width: int, hidden: int, dilation: int, dropout: float) -> None:
        super().__init__()
        self.dilation, self.dropout = dilation, dropout
        self.expand = nn.Linear(3 * width, hidden, bias=False)
        self.project = nn.Linear(hidden, width, bias=False)

    def forward(self, states: Tensor) -> Tensor:
        """(N, width) → (N, width)."""
        hidden = time_delay(states[None], self.expand.weight, self.dilation, torch.relu_, pad=True).squeeze(0)
        return states + self.project(tiled_dropout(hidden, self.dropout) if self.training else hidden)

    def inner(self, states: Tensor) -> Tensor:
        """`forward` without dropout, for the steps that need no padding: (N, width) → (N - 2d, width).

        For one recording, a matrix product is faster than a convolution, which prepares a kernel for each length.
        """
        d, normal = self.dilation, F.layer_norm(states, states.shape[1:])
        taps = torch.cat([normal[: -2 * d], normal[d:-d], normal[2 * d :]], dim=1)
        return states[d:-d] + self.project(self.expand(taps).relu_())


class Trunk(nn.Module):
    """A step's state depends on the sum(dilations) steps on either side of it, and on nothing further away."""

    def __init__(self, inputs: int, width: int, hidden: int, dilations: Sequence[int], dropout: float) -> None:
        super().__init__()
        self.context = sum(dilations)
        self.stem = nn.Linear(STRIDE * inputs, width, bias=False)
        self.offset = nn.Parameter(0.1 * torch.randn(1, width))
        self.blocks = nn.Sequential(*(Block(width, hidden, dilation, dropout) for dilation in dilations))

    def forward(self, inputs: Tensor, extra: Tensor | None = None) -> Tensor:
        """(N × STRIDE, inputs) frames → (N, width) states. `extra` (N, width) is added before the first block."""
        states = self.blocks(self._embed(inputs, extra))
        return F.layer_norm(states, states.shape[1:])

    def inner(self, inputs: Tensor, extra: Tensor | None = None) -> Tensor:
        """`forward` without the sum(dilations) steps at either end, which serve only as context."""
        if self.training:
            states = self(inputs, extra)
            return states[self.context : len(states) - self.context]
        states = self._embed(inputs, extra)
        for block in self.blocks:
            states = cast(Block, block).inner(states)
        return F.layer_norm(states, states.shape[1:])

    def _embed(self, inputs: Tensor, extra: Tensor | None) -> Tensor:
        states = F.linear(inputs.view(-1, self.stem.in_features), self.stem.weight, self.offset[0])
        return states if extra is None else states + extra.to(states.dtype)


def tiled_dropout(hidden: Tensor, rate: float, row_steps: int = 1) -> Tensor:
    """Dropout whose mask repeats every ROUND_STEPS steps. A whole mask would cost as much as the convolution."""
    if not rate:
        return hidden
    mask = F.dropout(hidden.new_ones(ROUND_STEPS // row_steps, hidden.shape[1]), rate)
    return (hidden.view(-1, *mask.shape) * mask).flatten(0, 1)


def padded_sequence(inputs: Tensor, lengths: Tensor, gap: int, least_gap: int = 0) -> tuple[Tensor, Tensor]:
    """Concatenated utterances as one training sequence, and (T,) the row that each of their frames has in it.

    The silent gaps between them have random lengths, so that words occur both in isolation and in lists.
    """
    gaps = (gap * torch.rand(len(lengths)) ** 3).long() + least_gap
    rows = torch.arange(len(inputs)) + gaps.cumsum(0).repeat_interleave(lengths)
    sequence = inputs.new_zeros(round_up(int(rows[-1]) + 1, STRIDE * ROUND_STEPS), inputs.shape[1])
    return sequence.index_copy_(0, rows, inputs), rows


def round_up(number: int, multiple: int) -> int:
    return (number + multiple - 1) // multiple * multiple
