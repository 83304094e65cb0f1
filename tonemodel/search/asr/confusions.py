"""More hypotheses without more decoding: a confusion network around one of Whisper's.

Whisper's few best hypotheses differ in one or two places, and often share their errors. But at each step its search
has also ranked the tokens that it did not take, and the right hanzi is often among them.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import accumulate
from operator import or_
from typing import NamedTuple

import numpy as np
import rjieba
from rapidfuzz.distance import Levenshtein

from tonemodel.languages.mandarin.numerals import other_readings
from tonemodel.languages.words import HANZI
from tonemodel.models.ctc.spikes import Spikes
from tonemodel.search.asr.hanzi import as_bits, completions, homophones, main_base
from tonemodel.search.asr.text import TextUnit, syllable_marks, units_of
from tonemodel.search.asr.whisper import Proposal

_PLAUSIBLE = -6.0  # the log posterior that a new hanzi's base syllable must reach at a spike nearby
_DELETION, _PER_DELETED = -6.0, -1.0  # in place of Whisper's log probability, for a deleted stretch and each unit in it
_HOMOPHONE = -2.5  # the log posterior of a base syllable from which all its common hanzi may form words
_UNRANKED = -8.0  # the log probability given to such a hanzi if Whisper has not ranked it
_INSIDE_WORD = -2.0  # the least change in score for a word's second and later changed hanzi
_LONGEST_WORD = 4
_PARTIAL_WORDS, _FREE_WORDS = 60, 10  # the beginnings of words that go on with Whisper's own hanzi, and with any
_DIGITS = str.maketrans("0123456789", "零一二三四五六七八九")


class Confusion(NamedTuple):
    """An arc of the network. Node 2u lies before unit u, and node 2u + 1 after any insertion there."""

    source: int
    text: str
    change: float  # in Whisper's log probability
    heard: bool = True  # whether its syllables take spikes


def confusion_network(proposal: Proposal, spikes: Spikes) -> dict[int, list[Confusion]]:
    """The arcs that lead to each node: the hypothesis's own units, deletions, other tokens, and dictionary words."""
    written = b"".join(proposal.own_tokens)
    units = units_of(written)
    arcs = defaultdict(list, {2 * u + 1: [Confusion(2 * u, "", 0.0)] for u in range(len(units) + 1)})
    for number, unit in enumerate(units):
        own, digits = arcs[2 * number + 2], written[unit.start : unit.stop]
        own += [Confusion(2 * number + 1, unit.text, 0.0, heard) for heard in (True, False)]
        if digits.isdigit():  # Whisper writes 2008 for both 两千零八 and 二零零八
            spoken = dict.fromkeys([digits.decode().translate(_DIGITS), *other_readings(digits.decode(), unit.text)])
            own += [Confusion(2 * number + 1, text, 0.0) for text in spoken]
        own += [Confusion(2 * u + 1, "", _DELETION + _PER_DELETED * (number - u)) for u in range(number + 1)]
    choices = [{unit.text: 0.0} if HANZI.fullmatch(unit.text) else {} for unit in units]
    sounds, similar = zip(*_neighbours(units, spikes), strict=True)
    for first, stop, text, score in _substitutions(proposal, units, sounds):
        source, target = (2 * first + 1, 2 * stop) if stop > first else (2 * first, 2 * first + 1)
        arcs[target].append(Confusion(source, text, score))
        if stop - first == len(text) == 1 and choices[first]:
            choices[first].setdefault(text, score)
    starts, sums = _token_starts(proposal), np.r_[0, proposal.own_scores.cumsum()]
    for unit, others, hanzi in zip(units, similar, choices, strict=False):
        if hanzi:
            replaced = sums[bisect_left(starts, unit.stop)] - sums[bisect_right(starts, unit.start) - 1]
            hanzi |= dict.fromkeys(others, min(_UNRANKED - float(replaced), 0.0)) | hanzi
    for first, stop, text, score in _words(choices, units):
        arcs[2 * stop].append(Confusion(2 * first + 1, text, score))
    return arcs


def _neighbours(units: Sequence[TextUnit], spikes: Spikes) -> list[tuple[int, list[str]]]:
    """For each unit and for the end: the plausible base syllables around it, and its spike's homophones."""
    each = [[main_base(mark) for mark in syllable_marks(unit.text)] for unit in units]
    own, likely = [base for bases in each for base in bases], np.flatnonzero(spikes.likely).tolist()
    places = np.full(len(own) + 1, len(likely))
    for block in Levenshtein.opcodes(own, spikes.bases[likely].argmax(1).tolist()):
        moving = np.arange(block.src_end - block.src_start) * (block.tag != "delete")
        places[block.src_start : block.src_end] = block.dest_start + moving
    plausible = [as_bits(np.flatnonzero(row > _PLAUSIBLE).tolist()) for row in spikes.bases]
    similar = [
        [hanzi for base in np.flatnonzero(row > _HOMOPHONE).tolist() for hanzi in homophones().get(base, ())]
        for row in spikes.bases[likely]
    ] + [[]]
    edges = [0, *likely, len(plausible), len(plausible)]
    return [
        (reduce(or_, plausible[edges[place] : edges[place + 2] + 1], 0), similar[place])
        for place in places[np.cumsum([0, *map(len, each)])]
    ]


def _token_starts(proposal: Proposal) -> list[int]:
    """The place of each token in the bytes of the text."""
    return [0, *accumulate(map(len, proposal.own_tokens[:-1]))]


def _substitutions(
    proposal: Proposal, units: Sequence[TextUnit], sounds: Sequence[int]
) -> Iterator[tuple[int, int, str, float]]:
    """Ranges of units, each with hanzi that Whisper has ranked there and the change in score.

    A token of N hanzi replaces N units, or one fewer or more. The tokens after it keep their probabilities.
    `sounds` has the base syllables with which a replacement may begin at each unit.
    """
    written, starts, stops = b"".join(proposal.own_tokens), _token_starts(proposal), [unit.stop for unit in units]
    sums = [0.0, *accumulate(proposal.own_scores.tolist())]
    for step, start in enumerate(starts):
        first = bisect_right(stops, start)
        prefix = written[units[first].start : start] if first < len(units) else b""
        if prefix and (len(prefix) > 2 or prefix[0] < 0xE4):  # inside something other than a hanzi
            continue
        for token, score in zip(proposal.tokens[step].tolist(), proposal.scores[step].tolist(), strict=True):
            for text, extra, bases in completions(prefix + token):
                if bases & sounds[first]:
                    most = min(first + len(text) + 1, len(units))
                    for stop in range(first + max(len(text) - 1, bool(prefix)), most + 1):
                        replaced = sums[bisect_left(starts, stops[stop - 1])] - sums[step] if stop > first else 0.0
                        yield first, stop, text, min(score + extra - replaced, 0.0)


def _words(choices: Sequence[dict[str, float]], units: Sequence[TextUnit]) -> Iterator[tuple[int, int, str, float]]:
    """The dictionary words that the choices of consecutive units spell, with their ranges and scores."""
    for first in range(len(units)):
        partial = list(choices[first].items())
        for place in range(first + 1, min(first + _LONGEST_WORD, len(units))):
            own, before = units[place].text, "".join(unit.text for unit in units[first:place])
            partial.sort(key=lambda pair: -pair[1])
            partial = [
                # After a changed hanzi, Whisper's probabilities are for the wrong context.
                (text + hanzi, total + (score if text == before else max(score, _INSIDE_WORD)))
                for rank, (text, total) in enumerate(partial[:_PARTIAL_WORDS])
                for hanzi, score in (choices[place].items() if rank < _FREE_WORDS else [(own, 0.0)])
            ]
            yield from ((first, place + 1, text, score) for text, score in partial if rjieba.has_word(text))
