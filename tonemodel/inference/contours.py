"""The pitch contours that were said, and those that the text leads one to expect."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import torch

from tonemodel.clock import to_frame
from tonemodel.corpus.records import Syllable, Word
from tonemodel.features.augmentation.citation_forms import CONTOURS, HALF_THIRD, REGISTER, WORD_SYLLABLES
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.models.speech import Speech
from tonemodel.models.trajectory.msptm import MSPTM

_REACH = 50  # frames on each side of a syllable, whose mean pitch msptm's curves count from
_LEAST_RANGE = 0.1  # the standard deviation of log pitch that is assumed of a speaker who shows less
_LEAST_VOICED, _UNVOICED_ONSET = 0.25, 0.3  # shares of a syllable: with less pitch, a usual voiced part is assumed
_ISOLATING_PAUSE = 0.2  # seconds

_CITATION_FORMS = CONTOURS[:, 0].numpy()  # on Chao's scale of 1 to 5
_NEUTRAL_AFTER = {1: (3.0, 2.0), 2: (3.7, 2.7), 3: (3.3, 3.8), 4: (1.5, 1.0)}
_CHAO_STEP = 0.135  # in log Hz, so that a fourth tone falls 8.7 semitones


class Contour(NamedTuple):
    """The pitch of one syllable's frames, in Hz. NaN is unvoiced."""

    said: np.ndarray
    expected: np.ndarray


def said_pitch(pitch: np.ndarray, start: float, end: float) -> np.ndarray:
    """The frames between two times of a recording's pitch, with NaN in place of 0."""
    own = pitch[to_frame(start) : to_frame(end)]
    return np.where(own > 0, own, np.nan)


def contours(words: Sequence[Word], pitch: np.ndarray) -> list[Contour]:
    """Each syllable's contours, from a recording's timed Mandarin words and its pitch in Hz.

    An isolated word is expected in its citation forms, at a native speaker's range. Elsewhere the shipped `msptm` gives
    the curve for the context, scaled to the recording's range. Only heights within a phrase compare.
    """
    syllables = [syllable for word in words for syllable in word.syllables]
    said = [np.log(said_pitch(pitch, s.start, s.end)) for s in syllables]
    voiced = np.flatnonzero(pitch > 0)
    if not (syllables and len(voiced)):
        return [Contour(own, own) for own in said]
    middles = [to_frame((s.start + s.end) / 2) for s in syllables]
    windows = voiced.searchsorted(np.add.outer(middles, [-_REACH, _REACH]))
    levels = [np.log(pitch[voiced[first:stop] if first < stop else voiced]).mean() for first, stop in windows]
    relative = np.concatenate([own - level for own, level in zip(said, levels, strict=True)])
    scale = max(np.nanstd(np.r_[relative, 0]), _LEAST_RANGE)
    speech = Speech.from_words([pitch[:, None]], [words], _msptm().inventory)
    curves = scale * _msptm().expected_contours(speech, torch.tensor([s.tone - 1 for s in syllables]))

    found = []
    for phrase in _phrases(syllables):
        if len(spoken := [n for n in phrase if len(said[n])]) <= WORD_SYLLABLES:
            shapes = {n: levels[spoken[0]] + _citation_form(syllables, n, spoken) for n in spoken}
        else:
            shapes = {n: levels[n] + curves[n] for n in spoken}
        isolated = len(spoken) <= WORD_SYLLABLES
        expected = [_laid_over(said[n], shapes[n], isolated) if n in shapes else said[n] for n in phrase]
        gaps = np.concatenate([said[n] - own for n, own in zip(phrase, expected, strict=True)])
        offset = np.nanmedian(gaps) if np.isfinite(gaps).any() else 0
        found += [Contour(np.exp(said[n]), np.exp(own + offset)) for n, own in zip(phrase, expected, strict=True)]
    return found


@cache
def _msptm() -> MSPTM:
    model = Checkpoint.load("msptm").model
    assert isinstance(model, MSPTM)
    return model


def _phrases(syllables: Sequence[Syllable]) -> Iterator[range]:
    """The places of the syllables between pauses."""
    first = 0
    for stop in range(1, len(syllables) + 1):
        if stop == len(syllables) or syllables[stop].start - syllables[stop - 1].end >= _ISOLATING_PAUSE:
            yield range(first, stop)
            first = stop


def _citation_form(syllables: Sequence[Syllable], place: int, word: Sequence[int]) -> np.ndarray:
    """The log pitch of a syllable of an isolated word, from the speaker's mean. Only a final third tone rises."""
    tone = syllables[place].tone
    if tone == _msptm().inventory.neutral_tone:
        levels = np.array(_NEUTRAL_AFTER.get(syllables[word[0]].tone, _NEUTRAL_AFTER[1]))
    else:
        levels = _CITATION_FORMS[HALF_THIRD if tone == 3 and place != word[-1] else tone - 1]
    return _CHAO_STEP * (levels - REGISTER)


def _laid_over(said: np.ndarray, shape: np.ndarray, is_citation: bool) -> np.ndarray:
    """A shape at the frames of a syllable's voiced part. A citation form spans that part, and a curve the whole."""
    times = np.linspace(0, 1, len(said))
    voiced = times[~np.isnan(said)]
    first, last = (voiced[0], voiced[-1]) if len(voiced) and np.ptp(voiced) >= _LEAST_VOICED else (_UNVOICED_ONSET, 1)
    knots = np.linspace(first, last, len(shape)) if is_citation else np.linspace(0, 1, len(shape))
    return np.where((times >= first) & (times <= last), np.interp(times, knots, shape), np.nan)
