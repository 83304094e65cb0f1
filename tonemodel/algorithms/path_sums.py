"""Forward-backward over an acyclic graph, with the expectation of a value that adds up along a path."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tonemodel.kernels import kernel


class PathSums(NamedTuple):
    log_total: float  # of the probabilities of all the paths
    mean: float  # the expected value of a path
    posteriors: np.ndarray  # (L,) of each link
    means: np.ndarray  # (L,) the expected value of the paths through each link


def path_sums(sources: np.ndarray, targets: np.ndarray, scores: np.ndarray, values: ArrayLike = 0.0) -> PathSums:
    """Sum over the paths from the first node to the last. The L links are sorted by source, and lead to later nodes."""
    values = np.full(len(scores), values, np.float64)
    before, gathered = _sweep(sources, targets, scores, values)
    after, remaining = _sweep(*(column[::-1].copy() for column in (targets, sources, scores, values)), targets.max())
    posteriors = np.exp(before[sources] + scores + after[targets] - before[-1])
    return PathSums(before[-1], gathered[-1], posteriors, gathered[sources] + values + remaining[targets])


@kernel
def _sweep(
    sources: np.ndarray, targets: np.ndarray, scores: np.ndarray, values: np.ndarray, start: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """For each node, the log total and the mean value of the paths to it from `start`."""
    count = max(sources.max(), targets.max()) + 1
    totals, means = np.full(count, -math.inf), np.zeros(count)
    totals[start] = 0.0
    for link in range(len(scores)):
        source, target = sources[link], targets[link]
        score = totals[source] + scores[link]
        if score > -math.inf:
            totals[target] = np.logaddexp(totals[target], score)
            means[target] += math.exp(score - totals[target]) * (means[source] + values[link] - means[target])
    return totals, means
