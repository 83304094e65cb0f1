"""The syllables that a lattice proposes, each with its likeliest neighbours, in the form that tone models take."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tonemodel.clock import to_frame
from tonemodel.formats.lattice import Label, Lattice
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.mandarin.pinyin import parse_any_syllable
from tonemodel.models.speech import PAUSE_FRAMES, Speech
from tonemodel.search.lattice.paths import backward, forward


class Segment(NamedTuple):
    """A syllable's span, initial, final and position in its word, as in a row of `syllable_table`."""

    start: int
    stop: int
    initial: int
    final: int
    begins_word: bool
    ends_word: bool


Syllables = list[tuple[Segment, int]]
"""Segments with their tones, from 1."""


class LatticeSyllables:
    """The syllables on each link, and the nearest ones on the best paths into and out of each node."""

    def __init__(self, lattice: Lattice, frames: int, inventory: Inventory) -> None:
        starts, said = lattice.times[lattice.sources].tolist(), lattice.said.tolist()
        read = cache(lambda label, start: _syllables(lattice.labels[label], start, frames, inventory))
        self.on_link: list[Syllables] = list(map(read, said, starts))
        sources, targets, scores = lattice.sources.tolist(), lattice.targets.tolist(), lattice.scores
        self.before = self._nearest(forward(lattice, scores)[1], sources, -1)
        self.after = self._nearest(backward(lattice, scores)[1], targets, 0)

    def _nearest(self, links: np.ndarray, far_ends: list[int], place: int) -> list[tuple[Segment, int] | None]:
        nearest: list[tuple[Segment, int] | None] = [None] * len(links)
        for node, link in list(enumerate(links.tolist()))[:: 1 if place else -1]:
            if link >= 0:
                nearest[node] = self.on_link[link][place] if self.on_link[link] else nearest[far_ends[link]]
        return nearest


def adjacent(first: Segment | None, second: Segment | None) -> bool:
    """Whether both exist and no pause lies between them."""
    return bool(first and second and second.start - first.stop < PAUSE_FRAMES)


def by_left_tone(lattice: Lattice) -> tuple[Lattice, np.ndarray]:
    """The same paths with a copy of each node for every tone that can precede it (Lei 2006, section 7.6.2).

    Also returns (N,) that tone, which is 0 after a pause.
    """
    endings = [
        next((s[1] for part, _ in label.parts[::-1] if (s := parse_any_syllable(part))), 0) * label.spoken
        for label in lattice.labels
    ]
    times, end, copies = lattice.times.tolist(), len(lattice.times) - 1, max(endings, default=0) + 1
    tones: list[set[int]] = [{0}, *(set() for _ in times[1:])]
    rows = []
    for link, (source, target, said) in enumerate(
        zip(lattice.sources.tolist(), lattice.targets.tolist(), lattice.said.tolist(), strict=True)
    ):
        brief = to_frame(times[target] - times[source]) < PAUSE_FRAMES
        for left in tones[source]:
            tone = (endings[said] or left * brief) * (target != end)
            tones[target].add(tone)
            rows.append((copies * source + left, copies * target + tone, link))
    sources, targets, links = np.array(sorted(rows)).T
    nodes = np.union1d(sources, targets)
    return lattice.rewired(nodes // copies, links, *nodes.searchsorted([sources, targets])), nodes % copies


@dataclass
class SyllableRuns(Speech):
    """A batch of short syllable sequences from one utterance. They may overlap, and none is context for another."""

    breaks: Tensor  # (S, 2) as `pauses`
    edges: Tensor  # (S, 2) as `utterance_edges`

    @classmethod
    def of(
        cls, frames: np.ndarray, runs: Sequence[Sequence[Segment]], edges: Sequence[tuple[bool, bool]] = ()
    ) -> "SyllableRuns":
        """Build the batch. `edges` tells whether each run begins the utterance, and whether it ends it."""
        speech = Speech.from_tables([frames], [np.array([segment for run in runs for segment in run], np.int32)])
        sizes = np.array([len(run) for run in runs])
        breaks, outer = np.zeros((2, sizes.sum(), 2), bool)
        for side, rows in enumerate([sizes.cumsum() - sizes, sizes.cumsum() - 1]):
            breaks[rows, side], outer[rows, side] = True, np.array(edges)[:, side] if edges else False
        return cls(**vars(speech), breaks=torch.from_numpy(breaks), edges=torch.from_numpy(outer))

    @property
    def pauses(self) -> Tensor:
        return self.breaks

    @property
    def utterance_edges(self) -> Tensor:
        return self.edges


def _syllables(label: Label, time: float, frames: int, inventory: Inventory) -> Syllables:
    spans = []
    for part, seconds in label.parts * label.spoken:
        if (syllable := parse_any_syllable(part)) and syllable[1]:
            start = min(to_frame(time), frames - 1)
            spans.append((start, min(max(to_frame(time + seconds), start + 1), frames), *syllable))
        time += seconds
    return [
        (Segment(start, stop, *inventory.indices(base), place == 0, place == len(spans) - 1), tone)
        for place, (start, stop, base, tone) in enumerate(spans)
    ]
