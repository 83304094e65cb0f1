"""Aligning each link of a decoder's lattice with the acoustic model's states."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from tonemodel.clock import FRAME_RATE
from tonemodel.formats.lattice import NULL, Lattice
from tonemodel.kernels import kernel
from tonemodel.languages.mandarin.pinyin import parse_any_syllable
from tonemodel.models.acoustics import PAUSE_CONTEXT, Acoustics


class Segments(NamedTuple):
    """K distinct aligned segments, with N frames in all. Links with equal times and states share one."""

    of_links: np.ndarray  # (L,) each link's segment, or -1 if it has no states
    owners: np.ndarray  # (N,) the segment that each row belongs to
    frames: np.ndarray  # (N,)
    states: np.ndarray  # (N,)

    def with_path(self, states: np.ndarray) -> "Segments":
        """With one more link before the others, which has these (T,) states over the whole utterance."""
        return Segments(
            np.r_[0, self.of_links + (self.of_links >= 0)],
            np.r_[np.zeros_like(states), self.owners + 1],
            np.r_[np.arange(len(states)), self.frames],
            np.r_[states, self.states],
        )


class LinkAligner:
    """Viterbi alignment within the links of a lattice in which each link is one syllable or pause."""

    def __init__(self, acoustics: Acoustics) -> None:
        self.acoustics, self._chain = acoustics, cache(self._uncached_chain)
        self._edges = cache(self._uncached_edges)

    def __call__(self, lattice: Lattice, scores: np.ndarray) -> Segments:
        """The segments of a lattice that was decoded from these (T, C) scores."""
        names = [label.parts[0][0] if label.parts else NULL for label in lattice.labels]
        said, times = lattice.said.tolist(), np.rint(lattice.times * FRAME_RATE).astype(int).tolist()
        links = list(zip(said, lattice.sources.tolist(), lattice.targets.tolist(), strict=True))
        # The search gives a node only neighbours that are equal as contexts, so any one of them will do.
        left, right = [PAUSE_CONTEXT] * len(times), [PAUSE_CONTEXT] * len(times)
        for label, source, target in links:
            right[source], left[target] = self._edges(names[label])
        numbers: dict[tuple[int, int, tuple[tuple[int, ...], tuple[bool, ...]]], int] = {}
        of_links = np.full(len(links), -1)
        for link, (label, source, target) in enumerate(links):
            if chain := self._chain(names[label], left[source], right[target]):
                of_links[link] = numbers.setdefault((times[source], times[target], chain), len(numbers))
        starts, stops = np.array([key[:2] for key in numbers], int).reshape(-1, 2).T
        chains = [key[2] for key in numbers]
        acoustics, owners = self.acoustics, np.repeat(np.arange(len(numbers)), stops - starts)
        frames = np.arange(len(owners)) - (np.cumsum(stops - starts) - stops)[owners]
        states = _align(
            scores,
            starts.copy(),
            stops.copy(),
            np.cumsum([0, *(len(states) for states, _ in chains)]),
            np.array([state for states, _ in chains for state in states], int),
            np.array([landing for _, landings in chains for landing in landings], bool),
            acoustics.columns,
            acoustics.stay,
            acoustics.leave,
            acoustics.skip,
        )
        return Segments(of_links, owners, frames, states)

    def _uncached_edges(self, name: str) -> tuple[str, str]:
        syllable = name not in self.acoustics.pauses and parse_any_syllable(name)
        return self.acoustics.edges(syllable) if syllable else (PAUSE_CONTEXT, PAUSE_CONTEXT)

    def _uncached_chain(self, name: str, left: str, right: str) -> tuple[tuple[int, ...], tuple[bool, ...]] | None:
        """The states of a syllable or pause, and whether each can be reached by skipping the one before it."""
        if name in self.acoustics.pauses:
            states = tuple(self.acoustics.pauses[name][0])
            return states, (False,) * len(states)
        if not (syllable := parse_any_syllable(name)):
            return None
        states = tuple(self.acoustics.states(syllable, left, right))
        jumps = self.acoustics.jumps(len(states))
        return states, tuple(place in jumps for place in range(len(states)))


@kernel
def _align(
    scores: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    offsets: np.ndarray,
    chains: np.ndarray,
    landings: np.ndarray,
    columns: np.ndarray,
    stay: np.ndarray,
    leave: np.ndarray,
    skip: float,
) -> np.ndarray:
    """The best state at each frame of each segment. Segment k has the states `chains[offsets[k] : offsets[k + 1]]`."""
    path, done = np.empty((stops - starts).sum(), np.int64), 0
    for segment in range(len(starts)):
        first, count = offsets[segment], offsets[segment + 1] - offsets[segment]
        chain, length = chains[first : first + count], stops[segment] - starts[segment]
        best, steps = np.full(count, -math.inf), np.zeros((length, count), np.int8)
        best[0] = 0.0
        for frame in range(1, length):
            for place in range(count - 1, -1, -1):
                score = best[place] + stay[chain[place]]
                for step in range(1, min(place, 1 + landings[first + place]) + 1):
                    moved = best[place - step] + leave[chain[place - step]] + (skip if step == 2 else 0.0)
                    if moved > score:
                        score, steps[frame, place] = moved, step
                best[place] = score + scores[starts[segment] + frame, columns[chain[place]]]
        place = count - 1
        for frame in range(length - 1, -1, -1):
            path[done + frame] = chain[place]
            place -= steps[frame, place]
        done += length
    return path
