"""The decoder's vocabulary: a pronouncing lexicon, or the syllables themselves."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from tonemodel.errors import file_error
from tonemodel.formats.lattice import Label
from tonemodel.formats.lexicon import read_entries
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.language import Language
from tonemodel.languages.registry import language_of
from tonemodel.languages.words import HANZI, TonalSyllable

THIRD_TONE_SANDHI = 0.15
"""The assumed probability that a word-final tone 3 becomes tone 2 before another word."""


class Pronunciation(NamedTuple):
    word: str
    syllables: tuple[TonalSyllable, ...]
    log_probability: float = 0.0


def spelling(syllable: TonalSyllable) -> str:
    return f"{syllable[0]}{syllable[1] or ''}"


def syllable_loop(inventory: Inventory, tonal: bool) -> list[Pronunciation]:
    """Each of the language's usual syllables as a word, without its tone unless `tonal`."""
    syllables = dict.fromkeys((base, tone * tonal) for base, tone in language_of(inventory).usual_syllables())
    return [Pronunciation(spelling(syllable), (syllable,)) for syllable in syllables]


def read_lexicon(path: Path, inventory: Inventory) -> list[Pronunciation]:
    """Read a file of words and their tonal syllables. Entries for silence and noise, such as `<unk>`, are skipped."""
    lexicon, language = [], language_of(inventory)
    for line, (word, written, probability) in read_entries(path):
        if Label(word).spoken:
            syllables = tuple(syllable for syllable in map(language.parse, written) if syllable and syllable[1])
            if len(syllables) < len(written):
                cause = f"'{' '.join(written)}' is not {inventory.name} with tones, as in the line '银行 yin2 hang2'."
                raise file_error(path, cause, line)
            if not 0 < probability <= 1:
                raise file_error(path, f"the probability of '{word}' must lie above 0 and not above 1", line)
            lexicon.append(Pronunciation(word, syllables, math.log(probability)))
    if not lexicon:
        raise file_error(path, "the lexicon has no words")
    return lexicon


def pronounce_word(word: str, pronouncer: Language) -> tuple[TonalSyllable, ...]:
    """The syllables of a word said alone; none if any part of it cannot be pronounced."""
    pieces = pronouncer.words(word)
    syllables = tuple((reading.base, reading.tone) for piece in pieces for reading in piece.readings)
    return syllables if all(piece.readings for piece in pieces) else ()


def with_sandhi(word: str, syllables: Sequence[TonalSyllable]) -> dict[tuple[TonalSyllable, ...], float]:
    """A word's sandhi variants in running speech, with their probabilities. A word in pinyin has no variants."""
    *rest, (base, tone) = syllables
    if tone != 3 or not HANZI.search(word):
        return {tuple(syllables): 1.0}
    return {tuple(syllables): 1 - THIRD_TONE_SANDHI, (*rest, (base, 2)): THIRD_TONE_SANDHI}


def pronounce_words(words: Iterable[str], pronouncer: Language) -> list[Pronunciation]:
    """A lexicon for those of the words that can be pronounced."""
    lexicon = []
    for word in words:
        if Label(word).spoken and (syllables := pronounce_word(word, pronouncer)):
            variants = with_sandhi(word, syllables) if pronouncer.has_sandhi else {syllables: 1.0}
            lexicon += [Pronunciation(word, variant, math.log(share)) for variant, share in variants.items()]
    return lexicon
