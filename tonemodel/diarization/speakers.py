"""Clustering runs of voiced speech by speaker: average linkage of short windows, and then Viterbi resegmentation."""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist

from tonemodel.diarization.pauses import gaps_between, grouped


class _Linkage(NamedTuple):
    """When groups of frames belong to one speaker."""

    threshold: float  # the largest squared distance between their means, per whitened feature
    correlated: int  # so many frames count as one observation of the mean


# Windows are linked cautiously, since a mixed cluster is never split. Clusters, whose means are surer, merge later.
_WINDOWS, _CLUSTERS = _Linkage(0.15, 8), _Linkage(0.2, 30)
_MERGING_ROUNDS = 2
_WINDOW_PAUSE, _LONGEST_WINDOW = 40, 350  # frames
_WINDOW_VOICED, _CLUSTER_VOICED = 50, 200  # the fewest voiced frames of a window that is linked, and of a cluster
_PRIOR_FRAMES = 300  # the weight of the pooled covariance in a cluster's own
_CHANGE_COST = 200.0  # the log likelihood that a change of speaker costs where there is no pause
_HALVING_GAP = 20  # frames of pause that halve this cost


def cluster_runs(features: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """(N,) a speaker for each of the `runs` (N, 2) of `features` (T, D), numbered from 0 in order of appearance."""
    lengths = runs[:, 1] - runs[:, 0]
    windows = grouped(runs, gaps_between(runs) >= _WINDOW_PAUSE, _LONGEST_WINDOW)
    windows = [window for window in windows if lengths[window].sum() >= _WINDOW_VOICED]
    if len(windows) < 2:
        return np.zeros(len(runs), int)
    frames = np.concatenate([features[start:stop] for start, stop in runs], dtype=np.float64)
    members = [slice(lengths[: window.start].sum(), lengths[: window.stop].sum()) for window in windows]
    frames = frames @ _whitening([frames[rows] for rows in members])

    speakers = np.full(len(runs), -1)
    for window, cluster in zip(windows, _linked([frames[rows] for rows in members], _WINDOWS), strict=True):
        speakers[window] = cluster
    speakers = _resegmented(frames, runs, speakers)
    for _ in range(_MERGING_ROUNDS):
        owners = speakers.repeat(lengths)
        merged = _linked([frames[owners == one] for one in range(speakers.max() + 1)], _CLUSTERS)
        speakers = _resegmented(frames, runs, merged[speakers])
    return speakers


def _whitening(windows: list[np.ndarray]) -> np.ndarray:
    """(D, D) the transform to unit covariance within windows, where the phones vary and the speaker does not."""
    scatter = sum(len(window) * np.cov(window.T, bias=True) for window in windows)
    covariance = scatter / sum(map(len, windows)) + 1e-6 * np.eye(windows[0].shape[1])
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


def _linked(groups: list[np.ndarray], rule: _Linkage) -> np.ndarray:
    """A cluster for each group of whitened frames, by average linkage.

    The distance is that of the groups' means, less what chance adds to it in groups of their sizes. Unlike a likelihood
    ratio, it does not grow with the amount of speech, so one threshold serves short and long recordings.
    """
    if len(groups) == 1:
        return np.zeros(1, int)
    means = np.stack([group.mean(0) for group in groups])
    chance = rule.correlated / np.array([len(group) for group in groups])
    distances = pdist(means, "sqeuclidean") / means.shape[1]
    distances -= np.concatenate([own + chance[place + 1 :] for place, own in enumerate(chance)])
    return fcluster(linkage(distances.clip(min=0), "average"), rule.threshold, "distance")


def _resegmented(frames: np.ndarray, runs: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """(N,) each run's most likely cluster, numbered in order of appearance. Small clusters are dissolved.

    `frames` are those of the runs, joined. In `clusters` (N,), -1 marks a run that has none yet.
    """
    lengths = runs[:, 1] - runs[:, 0]
    owners, firsts = clusters.repeat(lengths), lengths.cumsum() - lengths
    sizes = np.bincount(owners[owners >= 0])
    kept = np.flatnonzero(sizes >= min(_CLUSTER_VOICED, sizes.max()))
    scores = [np.add.reduceat(_log_likelihoods(frames, frames[owners == one]), firsts) for one in kept]
    path = _best_sequence(np.stack(scores, axis=1), _CHANGE_COST / (1 + gaps_between(runs) / _HALVING_GAP))
    _, appearances, path = np.unique(path, return_index=True, return_inverse=True)
    return appearances.argsort().argsort()[path]


def _log_likelihoods(frames: np.ndarray, own: np.ndarray) -> np.ndarray:
    """(T,) each frame's log density, up to a constant, under a full-covariance Gaussian of a cluster's `own` frames."""
    scatter = len(own) * np.cov(own.T, bias=True) + _PRIOR_FRAMES * np.eye(own.shape[1])
    root = np.linalg.cholesky(scatter / (len(own) + _PRIOR_FRAMES))
    standard = (frames - own.mean(0)) @ np.linalg.inv(root).T
    return -0.5 * np.einsum("td,td->t", standard, standard) - np.log(root.diagonal()).sum()


def _best_sequence(scores: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """(N,) the best column of `scores` (N, K) for each row, where a change after row `n` costs `costs[n]`."""
    totals = scores.copy()
    for row, cost in enumerate(costs):
        totals[row + 1] += np.maximum(totals[row], totals[row].max() - cost)
    path = totals.argmax(1)
    for row in reversed(range(len(costs))):
        if totals[row, path[row + 1]] >= totals[row].max() - costs[row]:
            path[row] = path[row + 1]
    return path
