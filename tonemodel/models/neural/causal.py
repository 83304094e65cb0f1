"""The causal inputs and trunk. One code path takes a whole recording, or a chunk and the `Memory` of those before."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.errors import require
from tonemodel.features.extractors.causal import AFTER
from tonemodel.models.neural.inputs import REACH, AcousticInputs, Surroundings
from tonemodel.models.neural.trunk import STRIDE, Trunk, round_up
from tonemodel.models.neural.unet import ConvolutionalStem, SeparableBlock

LEAD = AFTER // STRIDE
"""The steps by which a stream's features lag behind its audio. It so begins with these steps of silence."""

_TAPS = 7
_STEM_FRAMES = 3 * STRIDE + 1  # of memory. With one frame of shift, the stem needs only one step of the future.


class Memory:
    """What each layer keeps of its input for the next chunk, in the order of the calls. At first it is all zeros."""

    def __init__(self, tensors: Sequence[Tensor] = ()) -> None:
        self.given, self.kept = tensors, list[Tensor]()

    def extended(self, values: Tensor, size: int) -> Tensor:
        """(B, N, D) → (B, size + N, D), with the rows that came before."""
        past = self.given[len(self.kept)] if self.given else values.new_zeros(values.shape[0], size, values.shape[2])
        joined = torch.cat([past, values], 1)
        self.kept.append(joined[:, -size:])
        return joined


class Past(Surroundings):
    """A frame's surroundings are its own step and those before it, as many as would otherwise lie on both sides."""

    def __init__(self, memory: Memory) -> None:
        self.memory = memory

    def sums(self, terms: Tensor, reach: int) -> Tensor:
        steps = 2 * reach // STRIDE
        by_step = self.memory.extended(terms.unflatten(1, (-1, STRIDE)).sum(2), steps - 1)
        return F.avg_pool1d(by_step.mT, steps, 1).mT.repeat_interleave(STRIDE, 1)

    def previous(self, values: Tensor) -> Tensor:
        return self.memory.extended(values, 1)[:, :-1]


class CausalInputs(AcousticInputs):
    """The inputs `relative`, normalised by the past alone."""

    reach = 2 * REACH

    def __call__(self, values: Tensor, silent: Tensor) -> Tensor:
        frames = values.shape[1]
        more = round_up(frames, STRIDE) - frames
        streams = self.streams(F.pad(values, (0, 0, 0, more)), F.pad(silent, (0, more), value=True))
        return self.within(streams, Past(Memory())).narrow(1, 0, frames)

    def step(self, values: Tensor, memory: Memory) -> Tensor:
        """(B, N × STRIDE, D) frames → (B, N × STRIDE, width)."""
        return self.within({name: values[..., columns] for name, columns in self.columns.items()}, Past(memory))


class CausalTrunk(Trunk):
    """The U-Net's stem and blocks, all over steps of 40 ms. Each block sees so many steps `ahead`, and the stem one.

    Attributes:
        delay: the steps by which the output of `step` lags behind its input.
    """

    def __init__(self, inputs: int, bands: int, width: int, hidden: int, ahead: Sequence[int], dropout: float) -> None:
        require(all(0 <= steps < _TAPS for steps in ahead), f"model.causal is a list of numbers below {_TAPS}.")
        super().__init__(width, 4 + (_TAPS - 1) * len(ahead))
        self.stem, self.delay = ConvolutionalStem(inputs, bands, width), 1 + sum(ahead)
        self.blocks = nn.ModuleList(SeparableBlock(width, hidden, _TAPS, dropout, steps) for steps in ahead)

    def forward(self, inputs: Tensor, extra: Tensor | None = None) -> Tensor:
        steps = (inputs.shape[1] + STRIDE - 1) // STRIDE
        total = round_up(LEAD + steps + self.delay, 4)
        padded = F.pad(inputs, (0, 0, STRIDE * LEAD, STRIDE * (total - LEAD) - inputs.shape[1]))
        return self.step(padded, Memory()).narrow(1, LEAD + self.delay, steps)

    def step(self, inputs: Tensor, memory: Memory) -> Tensor:
        """(B, N × STRIDE, columns) → (B, N, width)."""
        states = self.stem(F.pad(memory.extended(inputs, _STEM_FRAMES), (0, 0, 0, STRIDE - 1)))[:, 2:-2]
        for block in self.blocks:
            states = block(memory.extended(states, _TAPS - 1))
        return F.layer_norm(states, (self.width,))
