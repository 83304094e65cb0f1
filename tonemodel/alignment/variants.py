"""Lets the audio choose how a number was said, among readings that may differ in length."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tonemodel.alignment.base import ForcedAligner
from tonemodel.alignment.result import Alignment
from tonemodel.clock import to_frame
from tonemodel.errors import TonemodelError
from tonemodel.languages.words import SpokenWord

_CONTEXT = 2  # words on either side, which are aligned again with each variant
_ODDS = 1.5  # how many times a variant must raise the odds of the confidence
_EPSILON = 1e-12


def align_with_variants(aligner: ForcedAligner, frames: np.ndarray, words: Sequence[SpokenWord]) -> Alignment:
    """Align the words, and again if a variant of some word fits its stretch of the audio clearly better."""
    alignment, chosen = aligner.align_frames(frames, words), list(words)
    if not aligner.chooses_readings or not any(word.variants for word in words):
        return alignment
    spans = _spans(words, alignment)
    for at in (at for at in spans if words[at].variants):
        first = max((other for other in spans if other < at - _CONTEXT), default=-1)
        last = min((other for other in spans if other > at + _CONTEXT), default=len(words))
        stretch = frames[spans[first][1] if first in spans else 0 : spans[last][0] if last in spans else None]
        options = [words[at], *(replace(words[at], readings=readings) for readings in words[at].variants)]
        odds = [_odds(aligner, stretch, [*chosen[first + 1 : at], one, *chosen[at + 1 : last]]) for one in options]
        chosen[at] = options[int(np.argmax([odds[0] * _ODDS, *odds[1:]]))]
    return alignment if chosen == list(words) else aligner.align_frames(frames, chosen)


def _spans(words: Sequence[SpokenWord], alignment: Alignment) -> dict[int, tuple[int, int]]:
    """The frames of the words that were timed, by their indices."""
    spans: dict[int, tuple[int, int]] = {}
    for at, word in enumerate(words):
        if len(spans) < len(alignment.words) and (timed := alignment.words[len(spans)]).text == word.text:
            spans[at] = to_frame(timed.start), to_frame(timed.end)
    return spans


def _odds(aligner: ForcedAligner, frames: np.ndarray, words: Sequence[SpokenWord]) -> float:
    try:
        confidence = aligner.align_frames(frames, words).confidence
    except TonemodelError:  # the variant is too long for the stretch
        return 0.0
    return confidence / max(1 - confidence, _EPSILON)
