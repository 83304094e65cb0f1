"""What a trunk does, and the plainest one: residual dilated convolutions over steps of 40 ms."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.algorithms.time_delay import time_delay
from tonemodel.models.ctc.labels import STEP

STRIDE = STEP
"""Frames per step."""

_ROUND_STEPS = 16  # a convolution prepares a kernel for each length, so few lengths should occur
_MASK_ROWS = 256


class Trunk(nn.Module):
    """Turns frames into states of `width`, each of which depends on at most `context` steps on either side.

    A subclass has the two methods `embed` and `convolve`.
    """

    def __init__(self, width: int, context: int) -> None:
        super().__init__()
        self.width, self.context, self.reach = width, context, STRIDE * context

    def forward(self, inputs: Tensor, extra: Tensor | None = None) -> Tensor:
        """(B, T, columns) → (B, N, width), where N = ⌈T / STRIDE⌉. `extra` (B, N, width) is added before the blocks.

        Silence is zero, and is assumed beyond both ends. Zeros after a recording therefore leave its states unchanged.
        """
        steps = (inputs.shape[1] + STRIDE - 1) // STRIDE
        total = round_up(steps + 2 * self.context, _ROUND_STEPS)
        states = self.embed(F.pad(inputs, (0, 0, self.reach, STRIDE * total - self.reach - inputs.shape[1])))
        if extra is not None:
            states = states + F.pad(extra, (0, 0, self.context, total - self.context - steps)).to(states.dtype)
        return F.layer_norm(self.convolve(states).narrow(1, 0, steps), (self.width,))

    def embed(self, inputs: Tensor) -> Tensor:
        """(B, N × STRIDE, columns) → (B, N, width)."""
        raise NotImplementedError

    def convolve(self, states: Tensor) -> Tensor:
        """(B, N, width) → (B, N - 2 × context, width), for an even N."""
        raise NotImplementedError


class Block(nn.Module):
    """x + W₂ relu(W₁ [x̂ₜ₋d, x̂ₜ, x̂ₜ₊d]), where x̂ is x normalised at each step."""

    def __init__(self, width: int, hidden: int, dilation: int, dropout: float) -> None:
        super().__init__()
        self.dilation, self.dropout = dilation, TiledDropout(dropout)
        self.expand = nn.Linear(3 * width, hidden, bias=False)
        self.project = nn.Linear(hidden, width, bias=False)

    def forward(self, states: Tensor) -> Tensor:
        """(B, N, width) → (B, N - 2d, width)."""
        d = self.dilation
        hidden = time_delay(states, self.expand.weight, d, torch.relu_, as_product=not self.training)
        return states[:, d:-d] + self.project(self.dropout(hidden))


class DilatedTrunk(Trunk):
    """A linear map of each step's frames, and a `Block` for each dilation."""

    def __init__(self, inputs: int, width: int, hidden: int, dilations: Sequence[int], dropout: float) -> None:
        super().__init__(width, sum(dilations))
        self.stem = nn.Linear(STRIDE * inputs, width, bias=False)
        self.offset = nn.Parameter(0.1 * torch.randn(1, width))
        self.blocks = nn.Sequential(*(Block(width, hidden, dilation, dropout) for dilation in dilations))

    def embed(self, inputs: Tensor) -> Tensor:
        return F.linear(by_step(inputs), self.stem.weight, self.offset[0])

    def convolve(self, states: Tensor) -> Tensor:
        return self.blocks(states)


class TiledDropout(nn.Dropout):
    """Dropout on (B, N, columns) whose mask repeats. On a CPU, a whole mask would cost as much as the convolution."""

    def forward(self, values: Tensor) -> Tensor:
        if not (self.training and self.p):
            return values
        mask = F.dropout(values.new_ones(_MASK_ROWS, values.shape[2]), self.p)
        return values * mask.repeat(values.shape[1] // _MASK_ROWS + 1, 1)[: values.shape[1]]


def by_step(frames: Tensor) -> Tensor:
    """(B, N × STRIDE, columns) → (B, N, STRIDE × columns)."""
    return frames.reshape(frames.shape[0], -1, STRIDE * frames.shape[2])


def round_up(number: int, multiple: int) -> int:
    return (number + multiple - 1) // multiple * multiple
