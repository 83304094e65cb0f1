"""The interface of a forced aligner, and its result."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tonemodel.corpus.records import Syllable, Word
from tonemodel.errors import require
from tonemodel.features.recipe import Recipe
from tonemodel.models.hmm.transcript import Slot
from tonemodel.phonology.pronunciation import Pronouncer
from tonemodel.phonology.words import SpokenWord


class Alignment(NamedTuple):
    """The timed words of a text, without those that cannot be pronounced."""

    words: tuple[Word, ...]
    confidence: float  # from 0 to 1, that the text matches the recording

    @property
    def suspect(self) -> bool:
        """Whether the transcript is probably wrong."""
        return self.confidence < SUSPECT_BELOW


def spoken_words(text: str | None, pinyin: str | None, pronouncer: Pronouncer) -> list[SpokenWord]:
    """The words of a transcript, of which at least one must have a pronunciation."""
    require(text or pinyin, "there is no transcript to align")
    words = pronouncer.words(text or pinyin or "", pinyin if text else None)
    require(
        any(word.readings for word in words),
        f"nothing in '{(text or pinyin or '')[:40]}' can be pronounced. Write hanzi, or pinyin with tones.",
    )
    return words


SUSPECT_BELOW = 0.5


class ForcedAligner(ABC):
    """Finds the times of a transcript's syllables. Its methods take the (T, D) features of one recording.

    Args:
        recipe: the features that it takes.
        fingerprint: a string that changes whenever its model does. It is part of the cache key of an alignment.
    """

    def __init__(self, recipe: Recipe, fingerprint: str) -> None:
        self.recipe, self.fingerprint = recipe, fingerprint

    @property
    def chooses_readings(self) -> bool:
        """Whether it may choose among readings, which it must do without regard to their tones."""
        return True

    @property
    def parallel(self) -> bool:
        """Whether a corpus should be aligned with a thread per core. If not, torch uses the cores or a GPU itself."""
        return False

    @abstractmethod
    def align_frames(self, frames: np.ndarray, words: Sequence[SpokenWord]) -> Alignment:
        """Align pronounced words. It may choose among a polyphone's base syllables, but never by their tones."""

    @abstractmethod
    def time_syllables(self, frames: np.ndarray, slots: Sequence[Slot]) -> list[Syllable]:
        """The times of syllables whose readings are fixed. No confidence is computed."""

    @abstractmethod
    def add_phones(self, frames: np.ndarray, words: Sequence[Word]) -> tuple[Word, ...]:
        """Add phone times to syllables whose labels and times are fixed."""
