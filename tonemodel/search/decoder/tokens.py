"""The compiled steps of the beam search: moving tokens through the tree, one frame at a time.

Two tokens are merged when they share their node and their previous word (the word-pair approximation), so each
previous word has its own copy of the tree. A token's score includes the best language score that it can still get
(look-ahead). Once no word below its node has a bigram with the previous word, all that matters of that word is its
back-off weight, and the token moves to the copy that all histories share. That loses nothing, and saves most copies.
"""

import math
from typing import Any

import numpy as np

from tonemodel.kernels import kernel
from tonemodel.search.decoder.grammar import NO_HISTORY, Grammar
from tonemodel.search.decoder.graph import SearchGraph

TOKEN = np.dtype(
    [
        ("score", "f8"),
        ("ahead", "f8"),  # the part of the score that is look-ahead
        ("node", "i4"),
        ("copy", "i4"),  # the history whose tree it is in
        ("origin", "i4"),  # the boundary at which its word began
        ("mark", "i4"),  # where its syllable began, or -1 in the word's first
    ]
)
MARK = np.dtype([("frame", "i4"), ("previous", "i4")])
AHEAD = np.dtype([("bigram", "f8"), ("node", "i4"), ("history", "i4")])
"""An entry of the LM look-ahead cache: the best bigram score below a node."""

inner_loop: Any = kernel(error_model="numpy", _nrt=False)
"""`kernel` for functions that allocate no arrays. It turns off reference counting, which costs more than their work."""

_STRIDE = 40503  # between the histories in a hash table
_BINS = 128
_SLACK = 0.5  # when `max_active` narrows the beam, the next frame is pruned at this much more


@inner_loop(inline="always")
def place_of(tokens: np.ndarray, count: int, slots: np.ndarray, base: int, copy: int, node: int) -> int:
    """The index of the token for this node and copy among the `count` so far, or `count` if there is none yet.

    `slots` is a hash table of indices plus `base`. Raising `base` above them all empties it.
    """
    mask = np.uint64(len(slots) - 1)
    slot = np.uint64(node + _STRIDE * copy) & mask
    while slots[slot] >= base:
        token = tokens[np.uint64(slots[slot] - base)]
        if token.node == node and token.copy == copy:
            return slots[slot] - base
        slot = (slot + np.uint64(97)) & mask
    slots[slot] = base + count
    return count


@inner_loop(inline="always")
def first_at_least(values: np.ndarray, low: int, high: int, value: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@inner_loop(inline="always")
def _best_bigram(grammar: Grammar, history: int, first: int, last: int) -> float:
    """The history's best bigram score among the entries from `first` to `last`; -inf if it has none."""
    best, stop = -math.inf, grammar.offsets[history + 1]
    follower = first_at_least(grammar.followers, grammar.offsets[history], stop, first)
    while follower < stop and grammar.followers[follower] <= last:
        best, follower = max(best, grammar.scores[follower]), follower + 1
    return best


@kernel
def cutoff(tokens: np.ndarray, count: int, beam: float, max_active: int) -> tuple[int, float]:
    """The best token's index and the effective beam, which is narrowed if over `max_active` tokens are within it."""
    best, top, bottom = 0, -math.inf, math.inf
    for index in range(count):
        bottom = min(bottom, tokens[index].score)
        if tokens[index].score > top:
            best, top = index, tokens[index].score
    if count <= max_active or top == bottom:
        return best, beam
    step, histogram = min(beam, top - bottom) / _BINS, np.zeros(_BINS + 1, np.int64)
    for index in range(count):
        histogram[int(min((top - tokens[index].score) / step, _BINS))] += 1
    held = 0
    for place in range(_BINS):
        held += histogram[place]
        if held > max_active:
            return best, (place + 1) * step
    return best, beam


@inner_loop
def advance(
    graph: SearchGraph,
    grammar: Grammar,
    emissions: np.ndarray,
    old: np.ndarray,
    old_count: int,
    new: np.ndarray,
    slots: np.ndarray,
    base: int,
    look_aheads: np.ndarray,
    marks: np.ndarray,
    mark_count: int,
    frame: int,
    best: int,
    width: float,
    beam: float,
) -> tuple[int, int, float]:
    """Advance the `old` tokens by one frame, into `new`. `best` and `width` come from `cutoff`.

    Returns the count of the new tokens, that of the marks, and the floor of the beam.
    """
    nodes, targets, weights = graph.nodes, graph.targets, graph.weights
    lowest, width = old[best].score - width, min(width + _SLACK, beam)
    count, floor, top_emission = 0, -math.inf, -math.inf
    for column in range(len(emissions)):
        top_emission = max(top_emission, emissions[column])
    for index in range(-1, old_count):
        token = old[np.uint64(best if index < 0 else index)]  # the best goes first, to set the floor
        if index == best or token.score < lowest:
            continue
        here, mark = nodes[np.uint64(token.node)], token.mark
        score = token.score + here.stay + emissions[np.uint64(here.column)]
        if score > floor and count < len(new):
            floor, place = max(floor, score - width), place_of(new, count, slots, base, token.copy, token.node)
            if place == count or score > new[np.uint64(place)].score:
                new[np.uint64(place)] = token
                new[np.uint64(place)].score, count = score, max(count, place + 1)
        bound = token.score + here.leave + top_emission - here.ahead
        for arc in range(here.arcs, nodes[np.uint64(token.node + 1)].arcs):
            node = targets[np.uint64(arc)]
            there, copy, ahead = nodes[np.uint64(node)], token.copy, token.ahead
            score = token.score + here.leave + weights[np.uint64(arc)] + emissions[np.uint64(there.column)]
            if copy == NO_HISTORY and bound + there.ahead <= floor:
                break  # the successors come in falling order of look-ahead
            if score <= floor:
                continue
            if copy == NO_HISTORY or there.first < grammar.pauses:
                ahead += there.ahead - here.ahead
            elif there.first != here.first or there.last != here.last or there.ahead != here.ahead:
                cached = look_aheads[np.uint64(node + _STRIDE * copy) & np.uint64(len(look_aheads) - 1)]
                if cached.node != node or cached.history != copy:
                    cached.node, cached.history = node, copy
                    cached.bigram = _best_bigram(grammar, copy, there.first, there.last)
                ahead = max(cached.bigram, grammar.backoffs[copy] + there.ahead)
                copy = copy if cached.bigram > -math.inf else NO_HISTORY
            score += ahead - token.ahead
            if score <= floor or count == len(new):
                continue
            floor = max(floor, score - width)
            place = place_of(new, count, slots, base, copy, node)
            moved = new[np.uint64(place)]
            if place == count:
                count += 1
            elif score <= moved.score:
                continue
            if here.ends_syllable and mark == token.mark:
                marks[mark_count].frame, marks[mark_count].previous, mark = frame, mark, mark_count
                mark_count += 1
            moved.score, moved.ahead, moved.node, moved.copy = score, ahead, node, copy
            moved.origin, moved.mark = token.origin, mark
    return count, mark_count, floor
