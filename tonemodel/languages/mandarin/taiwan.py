"""Taiwan Mandarin: its own readings of characters and words, and full tones where the mainland has neutral ones."""

from collections.abc import Sequence
from functools import cache
from importlib import resources

from tonemodel.languages.mandarin import lexicon
from tonemodel.languages.mandarin.pinyin import parse_syllable
from tonemodel.languages.words import Reading, TonalSyllable, citation

_LONGEST_WORD = 4
_ALWAYS_NEUTRAL = frozenset("的地得了着们么子头儿吗呢吧啊呀啦嘛哇哦哟咯呗喽")  # particles and suffixes
_KIN = frozenset("爸妈哥姐姊弟妹爷奶叔伯婆公舅姑婶嫂姥太爹娃宝")  # doubled, these end in a neutral tone


def convert(word: str, readings: Sequence[Reading | None]) -> list[Reading | None]:
    """Taiwan's readings of a word in simplified script, from the mainland's. Those stay as alternatives."""
    characters, words = _tables()
    listed: dict[int, TonalSyllable] = {}
    for length in range(2, _LONGEST_WORD + 1):
        for start in range(len(word) - length + 1):
            listed.update(enumerate(words.get(word[start : start + length], ()), start))
    converted = list(readings)
    for place, reading in enumerate(readings):
        if reading:
            full = reading.base, _full_tone(word, place, reading)
            syllable = listed.get(place) or characters.get((word[place], full), full)
            if word == "和" and syllable == ("he", 2):  # the conjunction
                syllable = "han", 4
            converted[place] = citation(syllable, *dict.fromkeys([(reading.base, reading.tone), *reading.alternatives]))
    return converted


def _full_tone(word: str, place: int, reading: Reading) -> int:
    """The tone of one character of a word: a full one, unless grammar needs the neutral one."""
    character = word[place]
    if reading.tone != 5 or character in _ALWAYS_NEUTRAL or (character in _KIN and word[:place].endswith(character)):
        return reading.tone
    options = (*lexicon.unreduced(word, place), *lexicon.character_readings(character))
    return next((tone for base, tone in options if base == reading.base and tone != 5), 5)


@cache
def _tables() -> tuple[dict[tuple[str, TonalSyllable], TonalSyllable], dict[str, list[TonalSyllable]]]:
    """From taiwan.tsv: (character, mainland reading) -> Taiwan's reading, and word -> Taiwan's readings."""
    characters, words = {}, {}
    table = resources.files("tonemodel.languages.mandarin") / "taiwan.tsv"
    for line in table.read_text(encoding="utf-8").splitlines():
        if not line.startswith("#"):
            hanzi, *columns = line.split("\t")
            *mainland, taiwan = ([*filter(None, map(parse_syllable, column.split()))] for column in columns)
            if mainland:
                characters[hanzi, mainland[0][0]] = taiwan[0]
            else:
                words[hanzi] = taiwan
    return characters, words
