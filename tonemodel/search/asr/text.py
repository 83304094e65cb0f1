"""From what Whisper writes to simplified hanzi with numbers spelt out."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import rjieba

from tonemodel.languages.mandarin.tokens import tokenize
from tonemodel.languages.words import HANZI

PAUSE = "，"
"""Stands for all punctuation, which matters only to word segmentation and tone sandhi."""

_LOOP = re.compile(r"(.{1,40}?)(?:，?\1){2,}")
_LOOP_CHARACTERS = 12  # shorter repetitions, such as 对对对, are common in speech


class TextUnit(NamedTuple):
    """A hanzi, a number, a word in letters or a punctuation mark, and the bytes of Whisper's text that it covers."""

    text: str  # normalised
    start: int
    stop: int


def units_of(written: bytes) -> list[TextUnit]:
    """The units of UTF-8 text. Spaces, unspoken symbols and incomplete characters belong to none."""
    text, units, stop = written.decode(errors="surrogateescape"), [], 0

    def offset(place: int) -> int:
        return len(text[:place].encode(errors="surrogateescape"))

    for token in tokenize(text):
        parts = zip(token.text, token.form, strict=True) if token.kind == "hanzi" else [(token.text, token.form)]
        for source, form in parts:
            start = max(text.find(source, stop), stop)
            stop = start + len(source)
            if token.kind != "unknown" or form.isalnum():
                units.append(TextUnit(PAUSE if token.kind == "pause" else form, offset(start), offset(stop)))
    return units


def joined(texts: Iterable[str]) -> str:
    """The texts of units as one, with spaces around words in letters and no needless punctuation."""
    text = "".join(f" {text} " if is_foreign(text) else text for text in texts)
    return re.sub(f"{PAUSE}+", PAUSE, re.sub(" +", " ", text)).strip(f" {PAUSE}")


def without_loops(text: str) -> str:
    """Keep one copy of a phrase that is written three times or more in a row, over at least 12 characters."""
    return _LOOP.sub(lambda match: match[1] if len(match[0]) >= _LOOP_CHARACTERS else match[0], text)


def normalised(written: bytes) -> str:
    """One of Whisper's hypotheses, cleaned up without regard to the audio."""
    return without_loops(joined(unit.text for unit in units_of(written)))


def word_count(text: str) -> int:
    """The words of normalised text. A hanzi that forms no dictionary word with its neighbours counts as one."""
    return sum(word not in (" ", PAUSE) for word in rjieba.cut(text, False))


def is_foreign(text: str) -> bool:
    """Whether a unit is a word in letters."""
    return bool(text) and text != PAUSE and not HANZI.match(text)


def syllable_marks(text: str) -> str:
    """One character for each syllable of a unit: its hanzi, or question marks for a word in letters."""
    return "?" * foreign_syllables(text) if is_foreign(text) else text.strip(PAUSE)


def foreign_syllables(word: str) -> int:
    """A guess at the syllables of a word without pinyin: the letters of an acronym, or else its groups of vowels."""
    if word.isupper() and len(word) <= 4:
        return len(word)
    return max(len(re.findall(r"[aeiouy]+|\d", re.sub("(?<=[^l])e$", "", word.lower()))), 1)
