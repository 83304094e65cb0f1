"""Means and variances, from running sums or in a moving window."""

from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

Array = TypeVar("Array", np.ndarray, Tensor)


def mean_and_variance(counts: Array, sums: Array, squares: Array, min_count: float = 1.0) -> tuple[Array, Array]:
    """From counts, sums and sums of squares. A count below `min_count` is raised to it. The variance has no floor."""
    divisors = counts.clip(min=min_count)
    mean = sums / divisors
    return mean, squares / divisors - mean**2


def window_means(values: Tensor, weights: Tensor, first: Tensor, stop: Tensor) -> Tensor:
    """(T, ...) for each t, the mean of `values[first[t] : stop[t]]` under float64 `weights` that broadcast to them."""

    def window_sums(terms: Tensor) -> Tensor:
        running = torch.cat([torch.zeros_like(terms[:1]), terms.cumsum(0)])
        return running.index_select(0, stop) - running.index_select(0, first)

    return window_sums(weights * values) / window_sums(weights).clip(min=1e-30)
