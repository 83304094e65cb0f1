"""Readings that a text writes after their hanzi, as in 银行(yínháng), 行[xing2] and 天ㄊㄧㄢ."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tonemodel.languages.mandarin.characters import SPELT, plain_form
from tonemodel.languages.mandarin.lexicon import character_readings
from tonemodel.languages.mandarin.pinyin import is_erhua
from tonemodel.languages.mandarin.spelling import read_spelling, read_unmarked
from tonemodel.languages.words import HAN, TonalSyllable

_WORDS = f"(?>{SPELT.pattern})(?:[ -](?>{SPELT.pattern}))*"
_CANDIDATE = re.compile(rf"(?<![{HAN}])([{HAN}]+) ?(?:[(\[{{<【〔《] ?({_WORDS}) ?[)\]}}>】〕》]|({_WORDS}))")


class Ruby(NamedTuple):
    """The readings from `start` up to `end` of a text. They belong to the hanzi just before."""

    start: int
    end: int
    syllables: list[TonalSyllable]  # one for each hanzi; the 儿 of erhua is a neutral "er"
    is_certain: bool  # 是shi1 may be two syllables, but hardly 是shi4 or 是(shi1)


def find_ruby(text: str) -> list[Ruby]:
    """The readings that follow their hanzi. Doubtful ones count only in a text that has certain ones."""
    found = list(_candidates(plain_form(text))) if SPELT.search(text) else []
    return found if any(ruby.is_certain for ruby in found) else []


def without_ruby(text: str) -> tuple[str, tuple[TonalSyllable | None, ...]]:
    """The text without its readings, and the one that each remaining character had, up to the last of them."""
    kept, position = "", 0
    readings: list[TonalSyllable | None] = []
    for start, end, syllables, _ in find_ruby(text):
        kept, position = kept + text[position:start], end
        readings += [None] * (len(kept) - len(readings) - len(syllables)) + syllables
    return kept + text[position:], tuple(readings)


def _candidates(plain: str) -> Iterator[Ruby]:
    for match in _CANDIDATE.finditer(plain):
        hanzi, bracketed, bare = match.groups()
        words = [
            read_spelling(word) or [*filter(None, [read_unmarked(word)])]
            for word in (bracketed or bare).replace("-", " ").split()
        ]
        syllables = list(_each_hanzi([syllable for word in words for syllable in word]))
        if not all(words) or len(syllables) > len(hanzi):
            continue
        pairs = list(zip(syllables, map(character_readings, hanzi[-len(syllables) :]), strict=True))
        if all(any(base == own for own, _ in known) or (bracketed and not known) for (base, _), known in pairs):
            is_toned = any(tone != 5 for _, tone in syllables)
            is_listed = all(one in known or (one[1] == 5 and is_toned) for one, known in pairs)
            yield Ruby(match.end(1), match.end(), syllables, is_listed or bool(bracketed and is_toned))


def _each_hanzi(syllables: Sequence[TonalSyllable]) -> Iterator[TonalSyllable]:
    for base, tone in syllables:
        yield from [(base[:-1], tone), ("er", 5)] if is_erhua(base) else [(base, tone)]
