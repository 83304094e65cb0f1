"""Means and variances, from running sums or in a moving window."""

from typing import TYPE_CHECKING, TypeVar

import numpy as np

from tonemodel.features.waveform import blocks

if TYPE_CHECKING:
    from torch import Tensor

Array = TypeVar("Array", np.ndarray, "Tensor")

MIN_DEVIATION = 1e-4  # so that the rounding noise of a constant column is not amplified


def mean_and_variance(counts: Array, sums: Array, squares: Array, min_count: float = 1.0) -> tuple[Array, Array]:
    """From counts, sums and sums of squares. A count below `min_count` is raised to it. The variance has no floor."""
    divisors = counts.clip(min=min_count)
    mean = sums / divisors
    return mean, squares / divisors - mean**2


def window_means(values: Array, weights: Array, first: Array, stop: Array) -> Array:
    """(T, D) for each t, the mean of `values[first[t] : stop[t]]` under the (T, 1) float64 `weights`."""
    inner = (first > 0)[:, None]
    sums, totals = (weights * values).cumsum(0), weights.cumsum(0)
    return (sums[stop - 1] - sums[first - 1] * inner) / (totals[stop - 1] - totals[first - 1] * inner).clip(min=1e-30)


class Moments:
    """The count, sum and sum of squares of each column, over any number of recordings. NaN is ignored."""

    def __init__(self, width: int) -> None:
        self._sums = np.zeros((3, width))

    def add(self, values: np.ndarray) -> "Moments":
        """Add the rows of `values` (frames, columns) to the sums."""
        for start, stop in blocks(len(values), 8192):
            block = values[start:stop].astype(np.float64)
            missing = np.isnan(block)
            block[missing] = 0
            self._sums += len(block) - missing.sum(0), block.sum(0), np.einsum("ij,ij->j", block, block)
        return self

    @property
    def count(self) -> np.ndarray:
        """(columns,) how many values are present."""
        return self._sums[0]

    @property
    def mean(self) -> np.ndarray:
        """(columns,), 0 for a column without values."""
        return mean_and_variance(*self._sums)[0]

    def normalise(self, values: np.ndarray, variance: bool) -> np.ndarray:
        """Subtract the mean and, with `variance`, divide by the standard deviation."""
        mean, spread = mean_and_variance(*self._sums)
        centred = values - mean.astype(values.dtype)
        if variance:
            centred /= np.sqrt(np.maximum(spread, MIN_DEVIATION**2)).astype(values.dtype)
        return centred


def moving_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """The mean within `reach` frames of each frame, ignoring NaN. A frame that is NaN stays NaN."""
    frames = np.arange(len(values))
    first, last = np.maximum(frames - reach, 0), np.minimum(frames + reach + 1, len(values))
    means = np.empty_like(values)
    for index in range(values.shape[1]):  # one column at a time, to save memory
        column = values[:, index, None]
        present = ~np.isnan(column)
        mean = window_means(np.where(present, column, 0), present.astype(np.float64), first, last)
        means[:, index, None] = np.where(present, mean, np.nan)
    return means
