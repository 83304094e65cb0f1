"""Confusion networks over characters or syllables, and consensus decoding (Lei 2006, sections 2.3 and 9.1)."""

import math
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tonemodel.corpus.tiers import divided
from tonemodel.formats.intervals import Interval, tidy
from tonemodel.formats.lattice import Label, Lattice
from tonemodel.search.lattice.combination import Voting
from tonemodel.search.lattice.paths import distinct_links, syllables_of, through

_LEAST_SECONDS = 1e-8  # given to a word without duration, so that it keeps its place among the others


class SlotArc(NamedTuple):
    """A character, a syllable of a word in pinyin, or any other whole word; and its timed syllables."""

    token: Interval
    syllables: list[Interval]


class ConfusionNetwork:
    """The tokens of one or more timed lattices of an utterance, in a sequence of slots where they compete.

    A slot is an instant, and a token joins a slot within its span. So no path has two tokens in one slot, and the slots
    keep the order of every path. Tokens are placed by the score of their best path, and one that spans no slot yet
    starts one at its middle. The first lattice's best path thus sets the slots, whatever the `Voting`.

    Attributes:
        arcs: each slot's distinct tokens, slot after slot, with the times and syllables of their best paths.
        slots: (A,) the slot of each arc.
    """

    def __init__(self, lattices: Sequence[Lattice]) -> None:
        self.lattices = lattices
        self._instants: list[float] = []
        found: dict[tuple[float, str], SlotArc] = {}
        links: dict[tuple[float, str], list[int]] = defaultdict(list)
        for arc, own in _arcs_best_first(lattices):
            start, end, token = arc.token
            spanned = self._instants[bisect_left(self._instants, start) : bisect_left(self._instants, end)]
            if not spanned:
                spanned = [arc.token.middle]
                insort(self._instants, arc.token.middle)
            *_, instant = min(((at, token) not in found, abs(at - arc.token.middle), at) for at in spanned)
            found.setdefault((instant, token), arc)
            links[instant, token] += own
        keys = sorted(found, key=lambda key: key[0])
        self.arcs = [found[key] for key in keys]
        self.slots = np.searchsorted(self._instants, [instant for instant, _ in keys])
        self._links = np.array([link for key in keys for link in links[key]], int)
        self._owners = np.repeat(np.arange(len(keys)), np.array([len(links[key]) for key in keys], int))

    def posteriors(self, voting: Voting) -> np.ndarray:
        """(A,) the posterior of each arc. What a slot's arcs lack of 1 is the posterior that it is empty."""
        return np.bincount(self._owners, voting.posteriors(self.lattices)[self._links], len(self.arcs))

    def ranked(self, posteriors: np.ndarray) -> np.ndarray:
        """(A,) the arcs by slot and then by falling posterior. Among equals, the one placed first comes first."""
        return np.lexsort((-posteriors.round(9), self.slots))

    def consensus(self, posteriors: np.ndarray) -> list[int]:
        """The likeliest arc of each slot, unless the slot is more likely empty."""
        best = self.ranked(posteriors)[np.diff(self.slots, prepend=-1) > 0]
        empty = 1 - np.bincount(self.slots, posteriors)
        return best[posteriors[best] > empty - 1e-9].tolist()

    def intervals(self, chosen: Sequence[int]) -> tuple[list[Interval], list[Interval]]:
        """The tokens and the syllables of arcs from successive slots, trimmed so that they do not overlap."""
        tokens, syllables, end = [], [], 0.0
        limits = [*(self._instants[self.slots[number]] for number in chosen[1:]), math.inf]
        for number, limit in zip(chosen, limits, strict=False):
            token, own = self.arcs[number]
            start, end = tidy(max(token.start, end)), tidy(min(token.end, limit))
            tokens.append(Interval(start, end, token.label))
            syllables += [Interval(min(max(a, start), end), min(max(b, start), end), label) for a, b, label in own]
        return tokens, syllables


def _arcs_best_first(lattices: Sequence[Lattice]) -> Iterator[tuple[SlotArc, list[int]]]:
    """Each distinct word's arcs, with the links that carry it. The links are numbered across all the lattices."""
    words: list[tuple[float, Label, float, float, list[int]]] = []
    first = 0
    for lattice in map(_with_durations, lattices):
        best, kinds = distinct_links(lattice)
        members: list[list[int]] = [[] for _ in best]
        for link, kind in enumerate(kinds.tolist(), first):
            members[kind].append(link)
        labels = [lattice.labels[said] for said in lattice.said[best].tolist()]
        starts, ends = (lattice.times[nodes[best]].tolist() for nodes in (lattice.sources, lattice.targets))
        words += zip(through(lattice)[best].round(6).tolist(), labels, starts, ends, members, strict=True)
        first += len(kinds)
    for _, label, start, end, links in sorted(words, key=lambda word: -word[0]):
        if label.spoken:
            yield from ((arc, links) for arc in _divided(label, start, end))


def _with_durations(lattice: Lattice) -> Lattice:
    """The lattice with its nodes moved just enough that every spoken word takes some time."""
    times, spoken = lattice.times.tolist(), [label.spoken for label in lattice.labels]
    for source, target, said in np.c_[lattice.sources, lattice.targets, lattice.said].tolist():
        times[target] = max(times[target], times[source] + _LEAST_SECONDS * spoken[said])
    return replace(lattice, times=np.array(times))


def _divided(label: Label, start: float, end: float) -> list[SlotArc]:
    """A word's arcs. Each has one syllable while there are any, and the last has the rest."""
    syllables = syllables_of(label, start)
    tokens = divided(Interval(start, end, label.word), syllables)
    return [
        SlotArc(token, syllables[place : place + 1 if place + 1 < len(tokens) else None])
        for place, token in enumerate(tokens)
    ]
