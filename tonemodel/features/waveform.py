"""Cutting a recording into blocks, and measuring its level, without copying the whole of it."""

from collections.abc import Iterable, Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.clock import HOP

LOUD_FRAMES = 10  # a click is shorter than this, a syllable longer


def blocks(total: int, size: int) -> Iterator[tuple[int, int]]:
    """Consecutive `(start, stop)` ranges of at most `size` that cover `range(total)`.

    While a graph is traced for ONNX, `total` is a symbol, and there is a single range.
    """
    if type(total).__name__ == "SymInt":
        yield 0, total
        return
    for start in range(0, total, size):
        yield start, min(start + size, total)


def mirrored(indices: Tensor, lengths: Tensor, repeat_edge: bool = True) -> Tensor:
    """Reflect indices into `range(lengths)`, like `np.pad` with "symmetric", or without `repeat_edge` "reflect"."""
    period = 2 * lengths if repeat_edge else (2 * lengths - 2).clamp(min=1)
    folded = indices.remainder(period)
    return torch.where(folded < lengths, folded, period - int(repeat_edge) - folded)


def stretches(
    samples: Tensor, lengths: Tensor, ranges: Iterable[tuple[int, int]], reach: int, mirror: bool
) -> Iterator[Tensor]:
    """A copy of `samples[:, start:stop]` for each of the ranges, which may go beyond the ends by up to `reach`.

    Each recording is continued for `reach` samples at its own ends: with `mirror` by reflection, or else as a constant.
    """
    ends, offsets = lengths[:, None], torch.arange(reach, device=samples.device)
    places = torch.cat([(offsets - reach).expand(ends.shape[0], -1), ends + offsets], 1)
    margins = samples.gather(1, mirrored(places, ends) if mirror else places.clamp(min=0).minimum(ends - 1))
    zeros = samples.new_zeros(samples.shape[0], reach + 1)
    for start, stop in ranges:
        # The block has a spare sample at each end, which takes the parts of the margins that lie outside it.
        parts = zeros[:, : max(-start, 0) + 1], samples[:, max(start, 0) : stop], zeros
        block = torch.cat(parts, 1).narrow(1, 0, stop - start + 2)
        yield block.scatter_(1, (places - start + 1).clamp(0, stop - start + 1), margins)[:, 1:-1]


def frame_variances(samples: Tensor, lengths: Tensor) -> Tensor:
    """(B, frames) the variance of the samples in each frame, and 0 in the padding."""
    count, parts = (samples.shape[1] + HOP - 1) // HOP, []
    ranges = [(start * HOP, stop * HOP) for start, stop in blocks(count, 2048)]
    for block in stretches(samples, lengths, ranges, HOP, mirror=False):
        frames = block.unflatten(1, (-1, HOP))
        frames = frames - frames[..., :1]  # makes a constant exactly zero, and keeps a DC offset out of the sums
        parts.append(((frames * frames).mean(2) - frames.mean(2).square()).clamp(min=0))
    return torch.cat(parts, 1) * (torch.arange(count, device=samples.device) * HOP < lengths[:, None])


def tenth_loudest(levels: Tensor) -> Tensor:
    """(B,) the level of loud speech, which neither a click nor silence affects, from (B, frames) levels or variances.

    With fewer than ten sounding frames it is the quietest of them, and for digital silence it is 0.
    """
    loudest = F.pad(levels, (0, LOUD_FRAMES)).topk(LOUD_FRAMES).values
    return torch.where(loudest > 0, loudest, loudest[:, :1]).amin(1)


def frame_levels(samples: np.ndarray) -> np.ndarray:
    """The standard deviation of one recording's samples in each frame, (frames,) float32."""
    return frame_variances(as_tensor(samples)[None], torch.tensor([len(samples)]))[0].sqrt().numpy()


def speech_level(levels: np.ndarray) -> float:
    """The level of one recording's loud speech, from its `frame_levels`."""
    return tenth_loudest(torch.from_numpy(levels)[None]).item()


def as_tensor(samples: np.ndarray) -> Tensor:
    """As float32, and without a copy if torch can share the memory: it must be writable and in order."""
    return torch.from_numpy(np.require(samples, np.float32, ["C", "W"]))
