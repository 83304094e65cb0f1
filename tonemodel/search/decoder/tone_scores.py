"""Tone scores inside the search, added where a word ends (Cao, Zhang, Huang and Xu 2004, section 5)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tonemodel.kernels import kernel
from tonemodel.languages.questions import ContextGrid
from tonemodel.models.trajectory.duration import LONGEST
from tonemodel.models.trajectory.msptm import MSPTM, TrajectoryTables
from tonemodel.search.lattice.rescoring import LEAST_POSTERIOR
from tonemodel.search.lm.lexicon import Pronunciation

_CACHED_SPANS = 8192  # spans


class ToneScores(NamedTuple):
    """A trajectory model (P patterns of Q curves) and one utterance's features, as arrays for the compiled search.

    A situation is the part of a syllable's context that is known from its word alone.
    """

    weight: float = 0.0
    temperature: float = 1.0
    margins: tuple[int, int] = (0, 0)
    curves: np.ndarray = np.empty((0, 0), np.float32)  # (P × Q, C × M × F) weights of the moments
    constants: np.ndarray = np.empty((0, 0, 0))  # (LONGEST + 1, P, Q) log weight and duration score
    regions: np.ndarray = np.empty((0, 0), np.int64)  # (length, place)
    powers: np.ndarray = np.empty((0, 0, 0), np.float32)  # (length, place, 2R + 1) of normalised time
    priors: np.ndarray = np.empty((0, 0, 0), np.float32)  # (situations, Y, P) P(tone, pattern | situation)
    offsets: np.ndarray = np.empty(0, np.int64)  # (entries + 1,) where each entry's syllables lie
    syllables: np.ndarray = np.empty((0, 2), np.int64)  # situation, and tone from 0
    frames: np.ndarray = np.empty((0, 0), np.float32)  # (T, C)
    spans: np.ndarray = np.empty(0, np.int64)  # (_CACHED_SPANS,) which span each row of `likelihoods` is of
    likelihoods: np.ndarray = np.empty((0, 0), np.float32)  # (_CACHED_SPANS, P), up to a factor per row

    @classmethod
    def build(cls, model: MSPTM, lexicon: Sequence[Pronunciation], weight: float) -> "ToneScores":
        tables = model.trajectory_tables()
        situations: dict[tuple[int, ...], int] = {}
        syllables = [
            (situations.setdefault(situation, len(situations)), model.inventory.tone_index(tone))
            for entry in lexicon
            for situation, (_, tone) in zip(_situations(entry, tables.grid), entry.syllables, strict=True)
        ]
        return cls(
            float(weight),
            tables.temperature,
            tables.margins,
            tables.curves,
            tables.constants,
            tables.regions,
            tables.powers,
            _pattern_priors(tables, list(situations)),
            np.cumsum([0, *(len(entry.syllables) for entry in lexicon)]),
            np.array(syllables),
        )

    def for_utterance(self, frames: np.ndarray) -> "ToneScores":
        """A copy with an utterance's (T, C) features and an empty cache of span scores."""
        likelihoods = np.empty((_CACHED_SPANS, self.priors.shape[2]), np.float32)
        return self._replace(
            frames=np.array(frames, np.float32, order="C"), spans=np.full(_CACHED_SPANS, -1), likelihoods=likelihoods
        )


def _situations(entry: Pronunciation, grid: ContextGrid) -> list[tuple[int, ...]]:
    """Each syllable's consonant, vowel and place, and its neighbours' tones from 0, or -1 outside the word."""
    tones = [-1, *(grid.inventory.tone_index(tone) for _, tone in entry.syllables), -1]
    return [
        (*grid.phone_types(base), 2 * (left < 0) + (right < 0), left, right)
        for (base, _), left, right in zip(entry.syllables, tones, tones[2:], strict=False)
    ]


def _pattern_priors(tables: TrajectoryTables, situations: list[tuple[int, ...]]) -> np.ndarray:
    """P(tone, pattern | situation). An unknown neighbour is any tone or a pause, all equally likely."""
    grid, table, tone_priors = tables.grid, tables.patterns, tables.tone_priors
    priors = np.zeros((len(situations), grid.tones, tables.constants.shape[1]), np.float32)
    for row, (consonant, vowel, place, *neighbours) in zip(priors, situations, strict=True):
        left, right = (slice(grid.pause + 1) if tone < 0 else slice(tone, tone + 1) for tone in neighbours)
        patterns = table[consonant, vowel, place, left, :, right]
        np.add.at(row, (np.arange(grid.tones)[:, None], patterns), tone_priors[left, :, None])
    return priors


@kernel(fastmath={"reassoc", "contract"})
def _score_span(tones: ToneScores, start: int, stop: int, likelihoods: np.ndarray) -> None:
    """`MSPTM.pattern_scores` for one span, as likelihoods relative to the best curve's."""
    frames, powers, curves, constants = tones.frames, tones.powers, tones.curves, tones.constants[stop - start]
    first = max(start - tones.margins[0], 0)
    length = min(stop + tones.margins[1], len(frames)) - first
    order, contours = powers.shape[2] // 2, frames.shape[1]
    moments, size = np.zeros(curves.shape[1], np.float32), 3 * order + 3
    for contour in range(contours):
        for place in range(length):
            value = frames[first + place, contour]
            if not math.isnan(value):
                at = contour * (len(moments) // contours) + tones.regions[length, place] * size
                for k in range(2 * order + 1):
                    moments[at + k] += powers[length, place, k]
                for k in range(order + 1):
                    moments[at + 2 * order + 1 + k] += value * powers[length, place, k]
                moments[at + size - 1] += value * value
    joint, count, best = np.empty(len(curves)), constants.shape[1], -math.inf
    for curve in range(len(curves)):
        total = np.float32(0)
        for k in range(np.uint64(len(moments))):
            total += curves[curve, k] * moments[k]
        joint[curve] = total + constants[curve // count, curve % count]
        best = max(best, joint[curve])
    for pattern in range(len(likelihoods)):
        likelihoods[pattern] = 1e-20
        for curve in range(pattern * count, (pattern + 1) * count):
            if joint[curve] > best - 25:
                likelihoods[pattern] += math.exp(np.float32(joint[curve] - best))


@kernel(fastmath={"reassoc", "contract"})
def word_tone_score(tones: ToneScores, entry: int, start: int, end: int, marks: np.ndarray, mark: int) -> float:
    """The sum over a word's syllables of weight × frames × log P(tone | contour, situation)."""
    priors, likelihoods, score = tones.priors, tones.likelihoods, 0.0
    for syllable in range(tones.offsets[entry + 1] - 1, tones.offsets[entry] - 1, -1):
        first = start if mark < 0 else marks[mark].frame
        stop = min(end, first + LONGEST)
        span = stop * (LONGEST + 1) + stop - first
        row = span % _CACHED_SPANS
        if tones.spans[row] != span:
            tones.spans[row] = span
            _score_span(tones, first, stop, likelihoods[row])
        situation, own, total = tones.syllables[syllable, 0], 0.0, 0.0
        for tone in range(priors.shape[1]):
            joint = np.float32(0)
            for pattern in range(np.uint64(priors.shape[2])):
                joint += priors[situation, tone, pattern] * likelihoods[row, pattern]
            share = float(joint) ** (1 / tones.temperature)
            total, own = total + share, share if tone == tones.syllables[syllable, 1] else own
        score += (end - first) * math.log(max(own / (total + 1e-300), LEAST_POSTERIOR))
        end, mark = first, marks[mark].previous if mark >= 0 else -1
    return tones.weight * score
