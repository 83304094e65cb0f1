"""Restoring repetitions. Whisper often writes a phrase once however often it was said."""

from collections.abc import Iterable
from itertools import accumulate, combinations

import numpy as np
from rapidfuzz.distance import Levenshtein

from tonemodel.languages.inventory import ANY
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.models.ctc.spikes import Spikes
from tonemodel.search.asr.hanzi import main_base
from tonemodel.search.asr.text import syllable_marks, units_of
from tonemodel.search.asr.whisper import Proposal

_LEAST_SPARE = 2  # syllables that the audio has beyond the text's
_LONGEST = 30  # syllables in a phrase
_LEAST_HEARD = 0.35  # the share of the copies' initials and finals that the audio must have


def with_repetitions(proposal: Proposal, spikes: Spikes) -> Proposal | None:
    """The hypothesis with more copies of those phrases that fit its spare spikes, or None if there are none."""
    heard, found = _sounds(spikes.bases[spikes.likely].argmax(1).tolist()), None
    while steps := _best_copies(found or proposal, heard):
        found = Proposal(*(part[steps] for part in found or proposal))
    return found


def _best_copies(proposal: Proposal, heard: str) -> list[int]:
    """The numbers of the tokens, with one run of them repeated so as to lower the edit distance most."""
    own, cuts = "", {0: 0}  # for each token that begins between units, the length of `own` before it
    tokens = {start: step for step, start in enumerate(accumulate(map(len, proposal.own_tokens[:-1]), initial=0))}
    for unit in units_of(b"".join(proposal.own_tokens)):
        own += _sounds(map(main_base, syllable_marks(unit.text)))
        if unit.stop in tokens:
            cuts[tokens[unit.stop]] = len(own)
    if (spare := len(heard) - len(own)) < 2 * _LEAST_SPARE:
        return []
    distance, options = Levenshtein.distance(own, heard), []
    for (first, start), (last, stop) in combinations(cuts.items(), 2):
        if 0 < (size := stop - start) <= 2 * _LONGEST:
            for count in range(-(-2 * _LEAST_SPARE // size), -(-spare // size) + 1):
                gain = distance - Levenshtein.distance(own[:stop] + own[start:stop] * count + own[stop:], heard)
                if gain >= _LEAST_HEARD * size * count:
                    options.append((gain, last - first, -count, first, last, count))
    if not options:
        return []
    *_, first, last, count = max(options)
    return np.r_[:last, np.tile(np.r_[first:last], count), last : len(proposal.chosen)].tolist()


def _sounds(bases: Iterable[int]) -> str:
    """Two characters for each base syllable: one for its initial, and one for its final."""
    parts = ((99, 99) if base == ANY else MANDARIN.indices(MANDARIN.bases[base]) for base in bases)
    return "".join(chr(onset) + chr(100 + rime) for onset, rime in parts)
