"""A padded batch of one feature stream, and masked operations on it that need no loop over frames."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from tonemodel.features.moments import window_means
from tonemodel.features.waveform import blocks, mirrored

Speaker = dict[nn.Module, Tensor]
"""For each step that needs them, the `Series.sums` of one speaker's recordings, added up. It starts empty."""


class Series(NamedTuple):
    """B recordings padded to T frames. A mask takes the place of NaN, which would spoil the gradients.

    >>> series = Series.from_arrays([np.array([[1], [np.nan], [5]], "f4"), np.array([[2]], "f4")])
    >>> series.known[..., 0].tolist(), series.mean().flatten().tolist()
    ([[True, False, True], [True, False, False]], [3.0, 2.0])
    """

    values: Tensor  # (B, T, columns), any finite number where they are not known
    known: Tensor  # (B, T, 1), or (B, T, columns) if the columns differ. The padding is never known.
    lengths: Tensor  # (B, 1, 1) frames
    blank: Tensor  # (B, 1, 1) whether the extractor gave the recording no value at all
    speakers: Sequence[Speaker] = ()  # of each recording. Without them, each is its own speaker.

    @classmethod
    def of(cls, values: Tensor, known: Tensor, lengths: Tensor, speakers: Sequence[Speaker] = ()) -> "Series":
        """The output of an extractor."""
        return cls(values, known, lengths, known.sum((1, 2), keepdim=True) == 0, speakers)

    @classmethod
    def from_arrays(cls, arrays: Sequence[np.ndarray], speakers: Sequence[Speaker] = ()) -> "Series":
        """A float32 copy of (frames, columns) arrays, in which NaN marks a missing value."""
        lengths = np.array([len(array) for array in arrays])[:, None, None]
        values = np.zeros((len(arrays), lengths.max(), arrays[0].shape[1]), np.float32)
        for row, array in zip(values, arrays, strict=True):
            row[: len(array)] = array
        known, missing = np.arange(values.shape[1])[:, None] < lengths, np.isnan(values)
        if missing.any():
            np.putmask(values, missing, 0)
            known = known & ~missing
            known = known[..., :1] if (known == known[..., :1]).all() else known
        return cls.of(torch.from_numpy(values), torch.from_numpy(known), torch.from_numpy(lengths), speakers)

    def arrays(self) -> list[np.ndarray]:
        """The inverse of `from_arrays`."""
        rows = zip(self.values.numpy(), self.known.numpy(), self.lengths.flatten().tolist(), strict=True)
        return [own[:n] if known[:n].all() else np.where(known[:n], own[:n], np.nan) for own, known, n in rows]

    @property
    def time(self) -> Tensor:
        """The index of each frame, in the shape of `known`."""
        return frame_indices(self.known)

    @property
    def present(self) -> Tensor:
        """Whether each frame lies within its recording, in the shape of `known`."""
        return self.time < self.lengths

    def holding(self, values: Tensor, known: Tensor | None = None) -> "Series":
        """The same recordings with other values, and optionally with another mask."""
        return self._replace(values=values, known=self.known if known is None else known)

    def columns(self, start: int, stop: int) -> "Series":
        """The columns in `range(start, stop)`."""
        known = self.known if self.known.shape[2] == 1 else self.known[..., start:stop]
        return self.holding(self.values[..., start:stop], known)

    def filled(self, value: float | Tensor) -> Tensor:
        """The values, with `value` where they are not known."""
        return torch.where(self.known, self.values, value)

    def rounded(self, exact: Tensor) -> Tensor:
        """A result that was computed in `float64`, with the type and device of the values."""
        return exact.to(self.values.dtype).to(self.values.device)

    def sums(self) -> Tensor:
        """(B, 3, columns) in `float64`: the count, sum and sum of squares of each recording's known values."""
        parts = []
        for start, stop in blocks(self.values.shape[1], 8192):
            weights = float64(self.known[:, start:stop])
            values = weights * float64(self.values[:, start:stop])
            totals = values.sum(1)
            parts.append(torch.stack([weights.sum(1).expand_as(totals), totals, (values * values).sum(1)], 1))
        return sum(parts[1:], parts[0])

    def mean(self) -> Tensor:
        """(B, 1, columns) the mean of the known values, or 0 if there are none."""
        sums = self.sums()
        return self.rounded(sums[:, 1:2] / sums[:, :1].clamp(min=1))

    def moving_mean(self, reach: int) -> Tensor:
        """(B, T, columns) the mean of the known values within `reach` frames."""
        values, weights = float64(self.values).transpose(0, 1), float64(self.known).transpose(0, 1)
        time = torch.arange(values.shape[0], device=values.device)
        first, stop = (time - reach).clamp(min=0), (time + reach + 1).clamp(max=values.shape[0])
        return self.rounded(window_means(values, weights, first, stop)).transpose(0, 1)

    def mirror_padded(self, reach: int, repeat_edge: bool) -> Tensor:
        """(B, T + 2 reach, columns) the values, with each recording reflected at its own ends."""
        time = torch.arange(-reach, self.values.shape[1] + reach, device=self.values.device)
        return take(self.values, mirrored(time[None, :, None], self.lengths, repeat_edge))


class Marks:
    """Finds the marked frames around each frame, in each column of a (B, T, columns) mask."""

    def __init__(self, mask: Tensor) -> None:
        time, frames = frame_indices(mask), mask.shape[1]
        self._counts = mask.long().cumsum(1)
        # Row k holds the k-th marked frame, counted from 1. Unmarked frames all write -1 to row 0.
        table = torch.cat([time[:, :1] - 1, torch.full_like(time, frames), time[:, :1] + frames], 1)
        self._table = table.scatter(1, self._counts * mask, torch.where(mask, time, -1))

    def find(self, offset: int) -> Tensor:
        """For offset 0 the last mark up to each frame, for 1 the next mark, for -1 the previous, and so on.

        A mark that does not exist is at -1 on the left, and at T on the right.
        """
        return take(self._table, self._counts + offset)


def float64(values: Tensor) -> Tensor:
    """For long sums, whose rounding then depends on neither padding nor batch. For MPS, it is on the CPU."""
    return (values if values.device.type in ("cpu", "cuda") else values.cpu()).double()


def frame_indices(mask: Tensor) -> Tensor:
    return torch.arange(mask.shape[1], device=mask.device)[None, :, None].expand_as(mask)


def take(values: Tensor, frames: Tensor) -> Tensor:
    """`values` (B, T, columns) at `frames` (B, N, 1 or columns). An index outside the range takes the nearest row."""
    batch, count, columns = values.shape
    frames = frames.clamp(0, count - 1)
    if frames.shape[2] == columns:
        return values.gather(1, frames)
    rows = frames + count * torch.arange(batch, device=frames.device)[:, None, None]  # faster than `gather`
    return values.flatten(0, 1).index_select(0, rows.flatten()).view(batch, frames.shape[1], columns)
