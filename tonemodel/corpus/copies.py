"""Perturbed copies of training utterances: another speed, and sometimes a simulated telephone call."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tonemodel.corpus.records import Phone, Syllable, Utterance, Word
from tonemodel.formats.telephone import Call

TELEPHONE_SHARE = 0.35


def perturbed_copies(
    utterances: Sequence[Utterance], amount: float, speeds: Sequence[float], tempos: Sequence[float] | None = None
) -> Iterator[Utterance]:
    """`amount` copies for each utterance, on average. A higher speed also raises the pitch and the formants.

    With a range of `tempos`, the copy is then stretched to one of those, and keeps its new voice.
    The random choices depend only on the utterance's id, so every run finds the same copies in the feature cache.
    """
    for number in range(1, math.ceil(amount) + 1):
        for utterance in utterances:
            seed = hashlib.sha256(f"{number} {utterance.id}".encode(errors="replace")).digest()[:8]
            keep, speed, telephone, tempo = np.random.default_rng(list(seed)).random(4).tolist()
            if keep < amount - number + 1:
                name, speed = f"{utterance.id}-copy{number}", _between(speeds, speed)
                tempo = _between(tempos, tempo) if tempos else speed
                call = Call.draw(0, name, name) if telephone < TELEPHONE_SHARE else utterance.audio.call
                yield replace(
                    utterance,
                    id=name,
                    audio=replace(utterance.audio, speed=speed, tempo=tempo / speed, call=call),
                    speaker=f"{utterance.speaker}-speed{speed}",
                    words=tuple(Word(w.text, tuple(_at_speed(s, tempo) for s in w.syllables)) for w in utterance.words),
                )


def _between(factors: Sequence[float], share: float) -> float:
    return round(factors[0] * (factors[1] / factors[0]) ** share, 2)


def _at_speed(syllable: Syllable, speed: float) -> Syllable:
    phones = tuple(Phone(phone.label, phone.start / speed, phone.end / speed) for phone in syllable.phones)
    return replace(syllable, start=syllable.start / speed, end=syllable.end / speed, phones=phones)
