"""The search graph: a lexicon spelt out in an acoustic model's states, as a prefix tree.

Only this module expands phonetic contexts. Words meet at junctions, one for each pair of a context that a word
can end with and one that a word can begin with. A model without contexts across syllables has a single junction.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from tonemodel.languages.words import TonalSyllable
from tonemodel.memory import collection_paused
from tonemodel.models.acoustics import PAUSE_CONTEXT, Acoustics
from tonemodel.search.lm.lexicon import Pronunciation

NODE = np.dtype(
    [
        ("stay", "f8"),  # log probabilities, times the acoustic scale
        ("leave", "f8"),
        ("ahead", "f8"),  # LM look-ahead: the best unigram score among the entries below it
        ("first", "i4"),  # those entries lie between the first and the last
        ("last", "i4"),
        ("column", "i4"),  # of the scores
        ("arcs", "i4"),  # where its successors begin in `targets`; the next node's tells where they end
        ("exits", "i4"),  # the same, for the words that end here
        ("ends_syllable", "?"),
    ],
    align=True,
)


class SearchGraph(NamedTuple):
    """The compiled prefix tree. The first J nodes are non-emitting junctions, and the last node is a sentinel."""

    nodes: np.ndarray  # (N + 1,) of NODE
    targets: np.ndarray  # (A,) each node's successors, in falling order of `ahead`
    weights: np.ndarray  # (A,) what each arc adds to its node's `leave`: 0, unless it jumps over a state
    exits: np.ndarray  # (X, 2) an entry, and the junction that it leads to
    opening: np.ndarray  # (J,) whether an utterance can begin there
    closing: np.ndarray  # (J,) whether it can end there


def in_tree_order(lexicon: Sequence[Pronunciation], acoustics: Acoustics) -> list[Pronunciation]:
    """The distinct entries, sorted so that those below any node of the tree are neighbours."""
    states = cache(lambda syllable: tuple(acoustics.states(syllable, PAUSE_CONTEXT, PAUSE_CONTEXT)))
    distinct = {(entry.word, entry.syllables): entry for entry in sorted(lexicon, key=lambda e: e.log_probability)}
    return sorted(distinct.values(), key=lambda entry: [states(syllable) for syllable in entry.syllables])


@collection_paused()
def compile_graph(
    lexicon: Sequence[Pronunciation], priors: np.ndarray, acoustics: Acoustics, scale: float
) -> SearchGraph:
    """Build the graph. Entries are numbered as in `priors`: pauses, then the lexicon. Homophones share an end node."""
    builder = _Builder(lexicon, acoustics)
    junctions, count, pauses = len(builder.junctions), len(builder.states), len(acoustics.pauses)
    sources, targets = np.array(builder.arcs + builder.jumps).reshape(-1, 2).T
    weights = np.repeat([0.0, scale * acoustics.skip], [len(builder.arcs) // 2, len(builder.jumps) // 2])
    exits = np.fromiter(chain.from_iterable(builder.exits), int).reshape(-1, 3)
    states = np.array([*builder.states, 0])

    nodes = np.zeros(count + 1, NODE)
    nodes["column"], nodes["ends_syllable"][list(builder.syllable_ends)] = acoustics.columns[states], True
    nodes["stay"], nodes["leave"] = scale * acoustics.stay[states], scale * acoustics.leave[states]
    # A pause gets the look-ahead of the likeliest word, or it would push the words that follow it out of the beam.
    look_aheads = np.where(np.arange(len(priors)) < pauses, priors[pauses:].max(), priors)
    for name, values in ("ahead", look_aheads[exits[:, 1]]), ("first", -exits[:, 1]), ("last", exits[:, 1]):
        highest = _highest_below(count, exits[:, 0], values, sources, targets)[junctions:]
        nodes[name][junctions:count] = -highest if name == "first" else highest
    nodes[:junctions][["stay", "leave", "first", "last"]] = -math.inf, 0.0, -1, -1

    # Renumber the nodes, so that each one's successors are contiguous in memory, best look-ahead first.
    successors = targets[np.lexsort([-nodes["ahead"][targets], sources])]
    order = np.r_[:junctions, successors[np.sort(np.unique(successors, return_index=True)[1])], count]
    nodes, numbers = nodes[order], order.argsort()
    sources, targets, exits[:, 0] = numbers[sources], numbers[targets], numbers[exits[:, 0]]
    arcs, exits = np.lexsort([-nodes["ahead"][targets], sources]), exits[np.lexsort(exits.T[::-1])]
    nodes["arcs"], nodes["exits"] = (ends.searchsorted(np.arange(count + 1)) for ends in (sources[arcs], exits[:, 0]))
    opening, closing = (np.array(list(builder.junctions)) == PAUSE_CONTEXT).T
    return SearchGraph(
        nodes,
        targets[arcs].astype(np.int32),
        weights[arcs],
        exits[:, 1:].astype(np.int32),
        opening.copy(),
        closing.copy(),
    )


def _highest_below(
    count: int, ends: np.ndarray, values: np.ndarray, sources: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """(count,) LM look-ahead: for each node, the highest of the `values` at the `ends` that it leads to."""
    highest = np.full(count, -math.inf)
    np.maximum.at(highest, ends, values.astype(float))
    while len(rising := np.flatnonzero(highest[targets] > highest[sources])):
        np.maximum.at(highest, sources[rising], highest[targets[rising]])
    return highest


@dataclass(slots=True)
class _Prefix:
    """The syllables that some entries begin with."""

    children: dict[TonalSyllable, "_Prefix"] = field(default_factory=dict)
    entries: list[int] = field(default_factory=list)  # those that end here


_Feeders = dict[str, list[int]]
"""For each right context, the nodes that lead into the next syllable."""
_Tree = dict[tuple[int, int, bool], int]
"""Nodes by the node before them, their state, and whether they end a syllable."""


class _Builder:
    def __init__(self, lexicon: Sequence[Pronunciation], acoustics: Acoustics) -> None:
        self.edges, self.landings = cache(acoustics.edges), cache(acoustics.jumps)
        self.chain = cache(lambda syllable, left, right: tuple(acoustics.states(syllable, left, right)))
        root = self._prefixes(lexicon, len(acoustics.pauses))
        lefts = sorted({PAUSE_CONTEXT, *(self.edges(entry.syllables[-1])[1] for entry in lexicon)})
        self.rights = sorted({PAUSE_CONTEXT, *(self.edges(syllable)[0] for syllable in root.children)})
        self.junctions = {pair: number for number, pair in enumerate(product(lefts, self.rights))}
        self.states = [0] * len(self.junctions)
        self.arcs: list[int] = []  # the source and the target of each in turn
        self.jumps: list[int] = []  # the same, for the arcs that pass over a state
        self.exits: set[tuple[int, int, int]] = set()  # node, entry, junction
        self.syllable_ends: set[int] = set()

        for entry, (states, _) in enumerate(acoustics.pauses.values()):
            last = self._spell(states, [self.junctions[left, PAUSE_CONTEXT] for left in lefts], {})
            self.exits.update((last, entry, self.junctions[PAUSE_CONTEXT, right]) for right in self.rights)
        self._branch(root, {left: {right: [self.junctions[left, right]] for right in self.rights} for left in lefts})

    def _prefixes(self, lexicon: Sequence[Pronunciation], first_entry: int) -> _Prefix:
        """Build the prefix tree of syllables, merging those that the model cannot distinguish."""
        alike: dict[object, TonalSyllable] = {}
        representative = cache(
            lambda s: alike.setdefault((*self.chain(s, PAUSE_CONTEXT, PAUSE_CONTEXT), self.edges(s)), s)
        )
        root = _Prefix()
        for number, entry in enumerate(lexicon, first_entry):
            prefix = root
            for syllable in map(representative, entry.syllables):
                prefix = prefix.children.get(syllable) or prefix.children.setdefault(syllable, _Prefix())
            prefix.entries.append(number)
        return root

    def _branch(self, prefix: _Prefix, arrivals: dict[str, _Feeders]) -> None:
        """Add the states of all syllables that follow a prefix, for each left context in `arrivals`."""
        trees: dict[tuple[str, str], _Tree] = defaultdict(dict)
        for syllable, child in prefix.children.items():
            onset, ending = self.edges(syllable)
            rights = {self.edges(following)[0] for following in child.children}.union(self.rights * bool(child.entries))
            feeders: _Feeders = defaultdict(list)
            for left, arriving in arrivals.items():
                lasts: dict[tuple[int, ...], int] = {}  # tied states give many right contexts the same chain
                for right in sorted(rights):
                    states = self.chain(syllable, left, right)
                    if states not in lasts:
                        landings = self.landings(len(states))
                        lasts[states] = self._spell(states, arriving[onset], trees[left, onset], landings)
                    feeders[right].append(last := lasts[states])
                    if (junction := self.junctions.get((ending, right))) is not None:
                        for entry in child.entries:
                            self.exits.add((last, entry, junction))
            if child.children:
                self._branch(child, {ending: feeders})

    def _spell(self, states: Sequence[int], feeders: list[int], tree: _Tree, landings: Sequence[int] = ()) -> int:
        """Add a chain of states after the nodes `feeders`, reusing any prefix in `tree`. Returns its last node.

        Skip arcs lead to the positions in `landings`.
        """
        before = node = -1
        final, new = len(states) - 1, len(self.states)
        for place, state in enumerate(states):
            following = tree.setdefault((node, state, place == final), new)
            if following == new:
                for source in feeders if node < 0 else (node,):
                    self.arcs += source, new
                if place in landings:
                    self.jumps += before, new
                self.states.append(state)
                new += 1
            before, node = node, following
        self.syllable_ends.add(node)
        return node
