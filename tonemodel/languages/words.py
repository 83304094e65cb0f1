"""The records of a pronunciation: readings of syllables, grouped into words."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

HAN = "〇々\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U000323af"
HANZI = re.compile(f"[{HAN}]+")

TonalSyllable = tuple[str, int]
"""A base syllable and its tone, which is 0 where it is unknown."""

Readings = tuple[TonalSyllable, ...]
"""The ways to say one syllable, the likeliest first. It is empty for a word that cannot be pronounced."""


@dataclass(frozen=True, slots=True)
class Reading:
    """One syllable of a text. `tone` is as spoken, and `dictionary_tone` is the tone before sandhi.

    `alternatives` are the other likely (base, tone) readings of a polyphone or a digit, for an aligner to choose from.
    """

    base: str
    tone: int
    dictionary_tone: int
    alternatives: tuple[tuple[str, int], ...] = ()

    @property
    def pinyin(self) -> str:
        return f"{self.base}{self.tone}"


@dataclass(frozen=True, slots=True)
class Marker:
    """A speaker label or an event marker, from `start` up to `end` in its text."""

    start: int
    end: int
    is_speaker: bool


@dataclass(frozen=True, slots=True)
class SpokenWord:
    """A word as written, with its readings. Text that cannot be pronounced has no readings."""

    text: str
    readings: tuple[Reading, ...]
    pause_after: bool = False  # punctuation follows
    variants: tuple[tuple[Reading, ...], ...] = ()  # other ways to say a number, for an aligner to choose from
    marker: Marker | None = None  # the label or marker that it is part of, which may not have been spoken


@dataclass(slots=True)
class Draft:
    """A mutable word, used while its readings are being determined."""

    text: str
    readings: list[Reading] = field(default_factory=list)
    hanzi: str = ""  # one simplified character per reading; empty for pinyin, which no rule may change
    pause_after: bool = False
    tag: str = ""  # the part of speech in jieba's tag set, where it is known
    variants: list["Draft"] = field(default_factory=list)

    def finished(self) -> SpokenWord:
        variants = tuple(tuple(variant.readings) for variant in self.variants)
        return SpokenWord(self.text, tuple(self.readings), self.pause_after, variants=variants)


@lru_cache(maxsize=16384)
def citation(syllable: tuple[str, int], *alternatives: tuple[str, int]) -> Reading:
    """The reading of a (base, tone) in its citation form, before sandhi."""
    base, tone = syllable
    return Reading(base, tone, tone, tuple(other for other in alternatives if other != syllable))
