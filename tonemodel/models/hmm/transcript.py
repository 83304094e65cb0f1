"""The state graph of a transcript, with optional pauses and alternative pronunciations."""

import math
from collections.abc import Sequence
from itertools import chain, groupby, product, zip_longest
from typing import NamedTuple

import numpy as np

from tonemodel.algorithms.viterbi import Graph
from tonemodel.clock import to_frame
from tonemodel.corpus.records import Word
from tonemodel.languages.words import Marker, SpokenWord
from tonemodel.models.hmm.states import NO_PHONE, SILENCE_STATES, StateTable

# Log weights, on the scale of the frames' log likelihoods.
PAUSE_BETWEEN_WORDS = -8.0
PAUSE_INSIDE_WORD = -16.0
OTHER_READING = -20.0
UNSPOKEN = -20.0  # for skipping text without a pronunciation, which may be an unspoken symbol
NOISE_ONSET = -15.0
NOISE_FRAME = -3.0
MARKER = -40.0  # for reading a speaker label or an event marker aloud, which is rare
FILLER_ONSET = -40.0
OMISSION = -100.0  # for leaving out the text between two boundaries
OMITTED_CLAUSE = -5.0

GARBAGE_FRAMES = 8
"""The minimum duration of text without a pronunciation."""
MARGIN = 6
"""How many frames a syllable with known times may move at either end."""
LONGEST_CLAUSE = 24
"""A clause with more slots than this is taken to lack its punctuation."""
REACH = 40
"""How many clauses one omission may span."""


class Slot(NamedTuple):
    """One position in a transcript: a syllable's candidate readings, or none for text without a pronunciation."""

    readings: tuple[tuple[str, int], ...]  # bases with their tones, the likeliest first
    pause: float  # the log weight of a pause after it
    span: tuple[int, int] | None = None  # its first frame and one past its last, if they are known
    marker: Marker | None = None  # the slots of a marker are optional, all together
    boundary: bool = False  # whether speech that the text lacks may follow it, and an omission begin or end after it


def spoken_slots(words: Sequence[SpokenWord], alternatives: bool) -> list[Slot]:
    """The slots of a text. An alternative reading is kept only if its base differs, so tones play no part."""
    slots = []
    readable = {None, *(word.marker for word in words if word.readings)}
    for word in (word for word in words if word.marker in readable):
        for reading in word.readings:
            tones = {reading.base: reading.tone}
            for base, tone in reading.alternatives * alternatives:
                tones.setdefault(base, tone)
            slots.append(Slot(tuple(tones.items()), PAUSE_INSIDE_WORD, marker=word.marker))
        last = slots.pop() if word.readings else Slot((), 0.0, marker=word.marker)
        slots.append(last._replace(pause=0.0 if word.pause_after else PAUSE_BETWEEN_WORDS))
    return slots


def with_boundaries(slots: Sequence[Slot]) -> list[Slot]:
    """The slots with a boundary after each clause, and after each word of a clause that lacks its punctuation."""
    marked: list[Slot] = []
    for at, slot in enumerate(slots):
        if slot.pause == 0 or at == len(slots) - 1:
            inner = slots[len(marked) : at]
            unpunctuated = len(inner) >= LONGEST_CLAUSE
            marked += [one._replace(boundary=unpunctuated and one.pause == PAUSE_BETWEEN_WORDS) for one in inner]
            marked.append(slot._replace(boundary=True))
    return marked


def marker_edges(slots: Sequence[Slot]) -> tuple[set[int], set[int]]:
    """The indices of each marker's first slot, and of each marker's last."""
    groups = [list(group) for marker, group in groupby(range(len(slots)), lambda at: slots[at].marker) if marker]
    return {group[0] for group in groups}, {group[-1] for group in groups}


def omissions(pauses: Sequence[int], weight: float, per_clause: float) -> list[tuple[int, int, float]]:
    """The arcs that leave out text, given a node of the pause at the start and of that at each boundary."""
    return [
        (source, target, weight + per_clause * clauses)
        for at, source in enumerate(pauses)
        for clauses, target in enumerate(pauses[at + 1 : at + 1 + REACH], 1)
    ]


def timed_slots(words: Sequence[Word]) -> list[Slot]:
    """The slots of syllables whose readings and times are known."""
    return [
        Slot(
            ((syllable.base, syllable.tone),),
            PAUSE_BETWEEN_WORDS if syllable is word.syllables[-1] else PAUSE_INSIDE_WORD,
            (to_frame(syllable.start), to_frame(syllable.end)),
        )
        for word in words
        for syllable in word.syllables
    ]


class Transcript:
    """The HMM state graph of a transcript, for forced alignment. Its weights exclude the transition probabilities.

    `owners` (N, 3) gives each node's slot, its reading, and the position of its unit in that reading; -1 in a pause.
    `neighbours` (N, 2) gives the phones before and after that unit.
    `skip` is the probability of jumping over a state inside a unit.
    """

    def __init__(self, slots: Sequence[Slot], table: StateTable, skip: float) -> None:
        self.slots = slots
        builder = _TranscriptBuilder(table, skip)
        self.graph = builder.build(slots)
        self.owners = _matrix(builder.owners, np.int32)
        self.neighbours = _matrix(builder.neighbours, np.uint8)
        self.windows = self._windows(np.array(builder.gaps)) if all(slot.span for slot in slots) else None

    def _windows(self, gaps: np.ndarray) -> np.ndarray:
        """(N, 2) the range of frames allowed for each node. `gaps` (N,) counts the slots that come before it."""
        edges = np.array([0, *(frame for slot in self.slots for frame in slot.span or ()), 1 << 30])
        places = 2 * gaps + (self.owners[:, 0] >= 0)
        return np.stack([edges[places] - MARGIN, edges[places + 1] + MARGIN], axis=1).astype(np.int32)


def _matrix(rows: Sequence[tuple[float, ...]], dtype: type) -> np.ndarray:
    """`np.array(rows)`, which is several times slower."""
    return np.fromiter(chain.from_iterable(rows), dtype).reshape(len(rows), -1)


class _Exit(NamedTuple):
    """A node from which the next piece is entered. Node -1 is the start."""

    node: int
    weight: float = 0.0
    phone: int = NO_PHONE  # the left context that it gives the next piece
    before: int | None = None  # the right context that it requires, if any


def _before_pause(exits: list[_Exit]) -> list[_Exit]:
    return [one for one in exits if one.before in (None, NO_PHONE)]


class _TranscriptBuilder:
    def __init__(self, table: StateTable, skip: float) -> None:
        self.table, self.skip = table, skip
        self.columns: list[int] = []
        self.owners: list[tuple[int, int, int]] = []
        self.neighbours: list[tuple[int, int]] = []
        self.gaps: list[int] = []
        self.arcs: list[tuple[int, int, float]] = []
        self.boundaries: list[int] = []  # the middle node of the pause at each
        self.slots_done = 0

    def build(self, slots: Sequence[Slot]) -> Graph:
        exits = self._pause([_Exit(-1)], 0.0, any(slot.boundary for slot in slots), at_start=True)
        firsts, lasts = marker_edges(slots)
        for at, (slot, following) in enumerate(zip_longest(slots, slots[1:])):
            if at in firsts:
                bypass, exits = _before_pause(exits), [one._replace(weight=one.weight + MARKER) for one in exits]
            exits = self._syllable(exits, slot, following) if slot.readings else self._garbage(_before_pause(exits))
            if at in lasts:
                exits += bypass
            self.slots_done += 1
            exits = self._pause(exits, slot.pause if following else 0.0, slot.boundary, at_end=not following)
        arcs = _matrix(self.arcs + omissions(self.boundaries, OMISSION, OMITTED_CLAUSE), np.float64)
        opening = arcs[:, 0] < 0
        starts, ends = np.full((2, len(self.columns)), -math.inf)
        np.maximum.at(starts, arcs[opening, 1].astype(int), arcs[opening, 2])
        ends[self.boundaries] = OMISSION  # the recording may stop early
        for node, weight, *_ in exits:
            if node >= 0:
                ends[node] = max(ends[node], weight)
        return Graph.from_arcs(self.columns, arcs[~opening], starts, ends)

    def _node(
        self,
        state: int,
        exits: Sequence[_Exit],
        weight: float = 0.0,
        owner: tuple[int, int, int] = (-1, -1, -1),
        stay: float = 0.0,
        neighbours: tuple[int, int] = (NO_PHONE, NO_PHONE),
    ) -> int:
        node = len(self.columns)
        self.columns.append(state)
        self.owners.append(owner)
        self.neighbours.append(neighbours)
        self.gaps.append(self.slots_done)
        self.arcs.append((node, node, stay))
        for source in exits:
            self.arcs.append((source.node, node, source.weight + weight))
        return node

    def _syllable(self, entry: list[_Exit], slot: Slot, following: Slot | None) -> list[_Exit]:
        """Add a syllable, with a copy of its first unit per left context and of its last unit per right context."""
        table, ends = self.table, []
        onsets = sorted(
            {NO_PHONE, *(table.edges(*reading)[0] for reading in (following.readings if following else ()))}
        )
        for reading, sound in enumerate(slot.readings):
            (onset, ending), phones = table.edges(*sound), table.phones_of(*sound)
            exits = [one for one in entry if one.before in (None, onset)]
            for place, unit in enumerate(table.spell(*sound)):
                last, weight = place == len(phones) - 1, OTHER_READING * (reading > 0 and place == 0)
                arrivals, exits, owner = exits, [], (self.slots_done, reading, place)
                for left, right in product(
                    sorted({one.phone for one in arrivals}), onsets if last else [phones[place + 1]]
                ):
                    node = self._unit(
                        unit, [one for one in arrivals if one.phone == left], weight, owner, (left, right)
                    )
                    exits.append(_Exit(node, 0.0, ending if last else phones[place], right))
            ends += exits
        return ends

    def _unit(
        self, unit: int, exits: list[_Exit], weight: float, owner: tuple[int, int, int], neighbours: tuple[int, int]
    ) -> int:
        for position in range(self.table.length):
            if self.skip and position >= 2:
                exits.append(_Exit(len(self.columns) - 2, math.log(self.skip)))
            node = self._node(unit * self.table.length + position, exits, weight, owner, neighbours=neighbours)
            exits, weight = [_Exit(node)], 0.0
        return node

    def _garbage(self, entry: list[_Exit]) -> list[_Exit]:
        """Add an optional garbage model, which matches any speech. As a context, it counts as a pause."""
        exits, owner = entry, (self.slots_done, -1, -1)
        for _ in range(GARBAGE_FRAMES):
            exits = [_Exit(self._node(self.table.garbage, exits, owner=owner))]
        self.arcs.append((self._node(self.table.silence + 1, exits, owner=owner), exits[0].node, PAUSE_BETWEEN_WORDS))
        return exits + [_Exit(one.node, one.weight + UNSPOKEN) for one in entry if one.weight > 2 * UNSPOKEN]

    def _pause(
        self, entry: list[_Exit], weight: float, boundary: bool, at_start: bool = False, at_end: bool = False
    ) -> list[_Exit]:
        """Optional silence, which noises may interrupt. A recording can begin or end anywhere in it.

        At a boundary, the noise is a filler for speech that the text lacks, and its length costs nothing extra.
        """
        first = self._node(self.table.silence, _before_pause(entry), weight)
        last = first
        for position in range(1, SILENCE_STATES):
            last = self._node(self.table.silence + position, [_Exit(last)])
        middle = first + 1
        self.boundaries += [middle] * boundary
        onset, stay = (FILLER_ONSET, 0.0) if boundary else (NOISE_ONSET, NOISE_FRAME)
        noise = self._node(self.table.garbage, [_Exit(middle)], onset, stay=stay)
        self.arcs += [(noise, middle, 0.0), (last, first, -3.0)]
        if at_start:
            self.arcs += [(-1, middle, 0.0), (-1, last, 0.0), (-1, noise, onset)]
        return [*entry, *map(_Exit, (last, first, middle, noise) if at_end else (last,))]
