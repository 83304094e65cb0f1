"""Looking up hanzi by Whisper's tokens and by sound."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import product

from tonemodel.languages.inventory import ANY
from tonemodel.languages.mandarin.characters import plain_form
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.lexicon import character_readings
from tonemodel.languages.words import HANZI
from tonemodel.search.asr.scores import OTHER_READING

_LAST_BYTE = -3.0  # the log probability given to the last byte of a hanzi, when a token has only its first two

_COMMON = b"".join(map(bytes, product(range(0xB0, 0xD8), range(0xA1, 0xFF)))).decode("gb2312", "ignore")[:3755]
"""The hanzi of GB 2312's first level."""


def as_bits(bases: Iterable[int]) -> int:
    """A set of base syllables as one number, which is fast to intersect."""
    return sum(1 << base for base in set(bases))


@lru_cache(1 << 16)
def completions(token: bytes) -> list[tuple[str, float, int]]:
    """The simplified hanzi that a token spells, each with a log weight and the set of its first base syllables.

    The first two bytes of a hanzi stand for any common one that has them.
    """
    token = token.lstrip(b" ")
    if HANZI.fullmatch(text := token.decode(errors="replace")):
        found = [(plain_form(text), 0.0)]
    else:
        found = [(hanzi, _LAST_BYTE) for hanzi in _by_first_bytes().get(token, ())]
    return [(text, weight, as_bits(readings(text[0])[0])) for text, weight in found]


@lru_cache(1 << 16)
def readings(character: str) -> tuple[list[int], list[int], list[float]]:
    """The base syllables, tones and log weights that a hanzi may have in some context."""
    found: dict[tuple[int, int], float] = {}
    for place, (base, tone) in enumerate(character_readings(character)):
        sandhi = (2, 4) if character in "一不" else (2,) * (tone == 3)
        for spoken in (tone, *sandhi) if MANDARIN.base_index(base) != ANY else ():
            found.setdefault((MANDARIN.base_index(base), spoken - 1), math.log(OTHER_READING) * (place > 0))
    return [base for base, _ in found], [tone for _, tone in found], list(found.values())


def main_base(character: str) -> int:
    """The base syllable of a hanzi's commonest reading, or ANY."""
    return (readings(character)[0] or [ANY])[0]


@cache
def homophones() -> dict[int, list[str]]:
    """The common hanzi by their `main_base`."""
    found = defaultdict(list)
    for hanzi in _COMMON:
        found[main_base(hanzi)].append(hanzi)
    return dict(found)


@cache
def _by_first_bytes() -> dict[bytes, list[str]]:
    found = defaultdict(list)
    for hanzi in _COMMON:
        found[hanzi.encode()[:2]].append(hanzi)
    return dict(found)
