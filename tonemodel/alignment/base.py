"""The interface of a forced aligner."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tonemodel.alignment.result import SUSPECT_BELOW, Alignment, SyllableTimes, assemble
from tonemodel.clock import to_seconds
from tonemodel.corpus.records import Syllable, Word
from tonemodel.errors import require
from tonemodel.features.recipe import Recipe
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.language import Language
from tonemodel.languages.registry import language_of
from tonemodel.languages.words import SpokenWord
from tonemodel.models.hmm.transcript import Slot

_LEAST_KEPT = 8  # fewer syllables of a longer text may match by chance
_PLENTY_KEPT = 200  # so many do not, even if the worst part of the recording is doubtful


def spoken_words(text: str | None, pinyin: str | None, pronouncer: Language) -> list[SpokenWord]:
    """The words of a transcript, of which at least one must have a pronunciation. Markers count as unspoken."""
    require(text or pinyin, "there is no transcript to align")
    if text and not pinyin:
        return _pronounceable(pronouncer.unmarked_words(text), text, pronouncer)
    return _pronounceable(
        pronouncer.words(text or pinyin or "", pinyin if text else None), text or pinyin or "", pronouncer
    )


def words_to_align(text: str | None, pinyin: str | None, pronouncer: Language) -> list[SpokenWord]:
    """`spoken_words`, with the markers told apart. A corpus's `pinyin` is as spoken, so it has no sandhi to undo."""
    if text and not pinyin:
        return _pronounceable(pronouncer.marked_words(text), text, pronouncer)
    return [
        replace(word, readings=tuple(replace(reading, dictionary_tone=reading.tone) for reading in word.readings))
        for word in spoken_words(text, pinyin, pronouncer)
    ]


def _pronounceable(words: list[SpokenWord], text: str, language: Language) -> list[SpokenWord]:
    require(
        any(word.readings for word in words),
        f"nothing in '{text[:40]}' can be pronounced. Write {language.script}. "
        f"For a language other than {language.inventory.name}, use a model that was trained with that language=."
        + " If the text is garbled, name its encoding, as in data.encoding=gbk."
        * (not text.isascii()),
    )
    return words


def is_credible(times: SyllableTimes, slots: Sequence[Slot]) -> bool:
    """Whether a search that could leave out passages has matched enough. If not, the whole text is forced."""
    kept, due = sum(map(bool, times.syllables)), sum(bool(slot.readings) and not slot.marker for slot in slots)
    return kept >= _PLENTY_KEPT or (times.confidence >= SUSPECT_BELOW and kept >= min(_LEAST_KEPT, due / 2))


class ForcedAligner(ABC):
    """Finds the times of a transcript's syllables. Its methods take the (T, D) features of one recording.

    Args:
        inventory: its model's.
        recipe: the features that it takes.
        fingerprint: a string that changes whenever its model does. It is part of the cache key of an alignment.
    """

    def __init__(self, inventory: Inventory, recipe: Recipe, fingerprint: str) -> None:
        self.language, self.recipe, self.fingerprint = language_of(inventory), recipe, fingerprint

    @property
    def chooses_readings(self) -> bool:
        """Whether it may choose among readings, which it must do without regard to their tones."""
        return True

    @property
    def parallel(self) -> bool:
        """Whether a corpus should be aligned with a thread per core. If not, torch uses the cores or a GPU itself."""
        return False

    def align_frames(self, frames: np.ndarray, words: Sequence[SpokenWord]) -> Alignment:
        """Align pronounced words. Markers and clauses that were not spoken are left out."""
        return assemble(words, self.place(frames, words), to_seconds(len(frames)), self.language)

    @abstractmethod
    def place(self, frames: np.ndarray, words: Sequence[SpokenWord]) -> SyllableTimes:
        """Time the words' syllables. It may choose among a polyphone's base syllables, but never by their tones."""

    @abstractmethod
    def time_syllables(self, frames: np.ndarray, slots: Sequence[Slot]) -> list[Syllable]:
        """The times of syllables whose readings are fixed. No confidence is computed."""

    @abstractmethod
    def add_phones(self, frames: np.ndarray, words: Sequence[Word]) -> tuple[Word, ...]:
        """Add phone times to syllables whose labels and times are fixed."""
