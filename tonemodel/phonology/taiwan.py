"""Taiwan Mandarin: its own readings of characters and words, and full tones where the mainland has neutral ones."""

from collections.abc import Sequence
from functools import cache
from importlib import resources

from tonemodel.phonology.neutral import with_full_tone
from tonemodel.phonology.pinyin import parse_syllable
from tonemodel.phonology.words import Reading, citation

_BaseAndTone = tuple[str, int]
_LONGEST_WORD = 4


def convert(word: str, readings: Sequence[Reading | None]) -> list[Reading | None]:
    """Taiwan's readings of a word in simplified script, from the mainland's. Those stay as alternatives."""
    characters, words = _tables()
    listed: dict[int, _BaseAndTone] = {}
    for length in range(2, _LONGEST_WORD + 1):
        for start in range(len(word) - length + 1):
            listed.update(enumerate(words.get(word[start : start + length], ()), start))
    converted = list(readings)
    for place, reading in enumerate(readings):
        if reading:
            full = reading.base, with_full_tone(word, place, reading).tone
            syllable = listed.get(place) or characters.get((word[place], full), full)
            if word == "和" and syllable == ("he", 2):  # the conjunction
                syllable = "han", 4
            converted[place] = citation(syllable, *dict.fromkeys([(reading.base, reading.tone), *reading.alternatives]))
    return converted


@cache
def _tables() -> tuple[dict[tuple[str, _BaseAndTone], _BaseAndTone], dict[str, list[_BaseAndTone]]]:
    """From taiwan.tsv: (character, mainland reading) -> Taiwan's reading, and word -> Taiwan's readings."""
    characters, words = {}, {}
    for line in (resources.files("tonemodel.phonology") / "taiwan.tsv").read_text(encoding="utf-8").splitlines():
        if not line.startswith("#"):
            hanzi, *columns = line.split("\t")
            *mainland, taiwan = ([*filter(None, map(parse_syllable, column.split()))] for column in columns)
            if mainland:
                characters[hanzi, mainland[0][0]] = taiwan[0]
            else:
                words[hanzi] = taiwan
    return characters, words
