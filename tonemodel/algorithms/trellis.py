"""The compiled loops of `viterbi.py`. A token is a node that survives pruning at one frame."""

import math
from typing import Any, NamedTuple

import numpy as np

from tonemodel.kernels import kernel

LANES = 4
"""Components are scored this many at a time."""


class LazyScores(NamedTuple):
    """Scores under S streams of Gaussian mixtures, computed only for the states that the search visits.

    A component's log density, weight included, is the dot product of its row of `weights` with the frame's `powers`.
    """

    powers: np.ndarray  # (T, S, F) float32
    weights: np.ndarray  # (M, K, F) float32 for the mixtures of all streams; K is a multiple of LANES
    sizes: np.ndarray  # (M,) components in use
    widths: np.ndarray  # (S,) how many of the F values each stream uses
    scales: np.ndarray  # (S,) a column's score is the sum over streams of scale × log density
    mixtures: np.ndarray  # (C, S) each column's mixture in each stream


@kernel(fastmath=True, inline="never")
def _log_density(lazy: LazyScores, stream: int, frame: int, mixture: int, joint: np.ndarray) -> float:
    powers, weights, size = lazy.powers, lazy.weights, lazy.sizes[mixture]
    for k in range(0, size, LANES):
        a = b = c = d = np.float32(0)
        for f in range(np.uint64(lazy.widths[stream])):
            x = powers[frame, stream, f]
            a += x * weights[mixture, k, f]
            b += x * weights[mixture, k + 1, f]
            c += x * weights[mixture, k + 2, f]
            d += x * weights[mixture, k + 3, f]
        joint[k], joint[k + 1], joint[k + 2], joint[k + 3] = a, b, c, d
    best = joint[0]
    for k in range(1, size):
        best = max(best, joint[k])
    total = np.float32(0)
    for k in range(size):
        if joint[k] > best - 12:  # smaller terms are lost in float32 rounding
            total += math.exp(joint[k] - best)
    return best + math.log(total)


@kernel
def scores_along(lazy: LazyScores, columns: np.ndarray) -> np.ndarray:
    """(T,) each frame's score in the column that `columns` (T,) gives for it."""
    scores, joint = np.zeros(len(columns)), np.empty(lazy.weights.shape[1], np.float32)
    for frame, column in enumerate(columns):
        for stream in range(len(lazy.scales)):
            scores[frame] += lazy.scales[stream] * _log_density(
                lazy, stream, frame, lazy.mixtures[column, stream], joint
            )
    return scores


@kernel
def _add(a: float, b: float) -> float:
    """log(eᵃ + eᵇ)"""
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high)) if low > high - 40 else high


@kernel
def _latest_frames(graph: Any, length: int, windows: np.ndarray) -> np.ndarray:
    """(N,) the last frame at which a path can be in each node and still reach an end node."""
    latest = np.full(len(graph.columns), -1)
    changed = True
    while changed:
        changed = False
        for node in range(len(latest) - 1, -1, -1):
            frame = length - 1 if graph.ends[node] > -math.inf else -1
            for arc in range(graph.offsets[node], graph.offsets[node + 1]):
                frame = max(frame, latest[graph.targets[arc]] - 1)
            frame = min(frame, windows[node, 1] - 1)
            if frame > latest[node]:
                latest[node], changed = frame, True
    return latest


@kernel
def with_room(array: np.ndarray, size: int) -> np.ndarray:
    """The array, or a longer copy of it if it has fewer than `size` items."""
    if size <= len(array):
        return array
    larger = np.empty(size + size // 2, array.dtype)
    for index in range(len(array)):
        larger[index] = array[index]
    return larger


@kernel
def search(
    graph: Any, table: Any, lazy: Any, length: int, windows: np.ndarray, beam: float, max_active: int, summed: bool
) -> tuple[np.ndarray, ...]:
    """The forward pass, taking the best path into each token or, if `summed`, all of them. `table` or `lazy` is None.

    Returns each frame's first token; each token's node, best predecessor and, if `summed`, forward and emission
    scores; and each node's score at the end.
    """
    count = len(graph.columns)
    latest = _latest_frames(graph, length, windows)
    firsts = np.zeros(length + 1, np.int64)
    room = 16 * length + count
    nodes, origins = np.empty(room, np.int32), np.empty(room, np.int32)
    alphas, emissions = np.empty(room * summed), np.empty(room * summed)
    values, emitted = np.empty(count), np.empty(count)  # of the tokens of the current frame
    reached, arriving, came_from = np.empty(count, np.int32), np.full(count, -math.inf), np.empty(count, np.int32)
    if lazy is not None:
        densities, scored_at = np.empty(len(lazy.sizes)), np.full(len(lazy.sizes), -1)
        joint = np.empty(lazy.weights.shape[1], np.float32)

    used, width = 0, beam
    for frame in range(length):
        found = 0
        if frame == 0:
            for node in range(count):
                if graph.starts[node] > -math.inf and windows[node, 0] <= 0 <= latest[node]:
                    reached[found], arriving[node], came_from[node] = node, graph.starts[node], -1
                    found += 1
        else:
            for token in range(firsts[frame - 1], used):
                source = nodes[token]
                for arc in range(graph.offsets[source], graph.offsets[source + 1]):
                    node, value = graph.targets[arc], values[token - firsts[frame - 1]] + graph.weights[arc]
                    if value > -math.inf and windows[node, 0] <= frame <= latest[node]:
                        before = arriving[node]
                        if before == -math.inf:
                            reached[found] = node
                            found += 1
                        if value > before:
                            arriving[node], came_from[node] = value, token
                        if summed:
                            arriving[node] = _add(before, value)

        best = -math.inf
        for index in range(found):
            node, score = reached[index], 0.0
            if table is not None:
                score = table[frame, graph.columns[node]]
            if lazy is not None:
                for stream in range(len(lazy.scales)):
                    mixture = lazy.mixtures[graph.columns[node], stream]
                    if scored_at[mixture] != frame:
                        densities[mixture] = _log_density(lazy, stream, frame, mixture, joint)
                        scored_at[mixture] = frame
                    score += lazy.scales[stream] * densities[mixture]
            emitted[index] = score
            best = max(best, arriving[node] + score)

        if used + found > len(nodes):
            room = used + found
            nodes, origins = with_room(nodes, room), with_room(origins, room)
            alphas, emissions = with_room(alphas, room * summed), with_room(emissions, room * summed)
        for index in range(found):
            node = reached[index]
            value, arriving[node] = arriving[node] + emitted[index], -math.inf
            if value > best - width:
                nodes[used], origins[used], values[used - firsts[frame]] = node, came_from[node], value
                if summed:
                    alphas[used], emissions[used] = value, emitted[index]
                used += 1
        firsts[frame + 1] = used
        width = 0.9 * width if used - firsts[frame] > max_active else min(1.1 * width, beam)

    finals = np.full(count, -math.inf)
    for token in range(firsts[max(length - 1, 0)], used):
        finals[nodes[token]] = values[token - firsts[length - 1]] + graph.ends[nodes[token]]
    return firsts, nodes[:used], origins[:used], alphas[:used], emissions[:used], finals


@kernel
def trace(nodes: np.ndarray, origins: np.ndarray, last: int, length: int) -> np.ndarray:
    """(T,) the nodes of the best path that ends in node `last`."""
    token = len(nodes) - 1
    while nodes[token] != last:
        token -= 1
    path = np.empty(length, np.int32)
    for frame in range(length - 1, -1, -1):
        path[frame], token = nodes[token], origins[token]
    return path


@kernel
def backward(
    graph: Any, firsts: np.ndarray, nodes: np.ndarray, alphas: np.ndarray, emissions: np.ndarray, total: float
) -> tuple[np.ndarray, np.ndarray]:
    """The backward pass: each token's posterior, and its posterior of then taking the self-loop."""
    shares, stays, betas = np.zeros(len(nodes)), np.zeros(len(nodes)), np.empty(len(nodes))
    ahead = np.full(len(graph.columns), -math.inf)  # emission plus backward score, one frame later
    last = len(firsts) - 2
    for frame in range(last, -1, -1):
        for token in range(firsts[frame], firsts[frame + 1]):
            node = nodes[token]
            beta = graph.ends[node] if frame == last else -math.inf
            for arc in range(graph.offsets[node], graph.offsets[node + 1]):
                value = graph.weights[arc] + ahead[graph.targets[arc]]
                beta = _add(beta, value)
                if graph.targets[arc] == node:
                    stays[token] += math.exp(alphas[token] + value - total)
            betas[token], shares[token] = beta, math.exp(alphas[token] + beta - total)
        for token in range(firsts[frame + 1], firsts[min(frame + 2, last + 1)]):
            ahead[nodes[token]] = -math.inf
        for token in range(firsts[frame], firsts[frame + 1]):
            ahead[nodes[token]] = emissions[token] + betas[token]
    return shares, stays
