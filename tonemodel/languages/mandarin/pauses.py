"""Undoing the tone sandhi that a text suggests, where the speaker paused."""

from collections.abc import Collection, Sequence
from itertools import accumulate

from tonemodel.languages.mandarin import lexicon
from tonemodel.languages.mandarin.characters import plain_form
from tonemodel.languages.words import HANZI, SpokenWord

LONG_PAUSE = 0.35
"""No sandhi spans a pause of so many seconds."""


def tones_with_pauses(words: Sequence[SpokenWord], pauses: Collection[int]) -> list[int]:
    """The spoken tone of each syllable of the words, given the indices of the syllables that follow a long pause."""
    readings = [reading for word in words for reading in word.readings]
    starts = [0, *accumulate(len(word.readings) for word in words)]
    inner_hanzi = {
        start + place: character
        for word, start in zip(words, starts, strict=False)
        if len(word.text) == len(word.readings) and HANZI.fullmatch(word.text)
        for place, character in enumerate(plain_form(word.text))
        if place
    }
    tones = [reading.tone for reading in readings]
    for at in sorted(pauses):
        if tones[at] == 5 and readings[at].dictionary_tone != 5:  # 一 or 不, no longer between two copies of a verb
            tones[at] = 2 if tones[at + 1 : at + 2] == [4] else 4
        elif tones[at] == 5 and at in inner_hanzi:
            tones[at] = lexicon.full_tone(inner_hanzi[at])
        if at and tones[at - 1] != (own := readings[at - 1].dictionary_tone) != 5:
            tones[at - 1] = own
            if at > 1 and at - 1 not in pauses and own == tones[at - 2] == 3:  # 小老|虎: 3 2 3 becomes 2 3 | 3
                tones[at - 2] = 2
    return tones
