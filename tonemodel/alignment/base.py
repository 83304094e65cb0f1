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


def spoken_words(text: str | None, pinyin: str | None, pronouncer: Language, markers: bool = False) -> list[SpokenWord]:
    """The words of a transcript, of which at least one must have a pronunciation. `markers` keeps those of markers."""
    require(written := text or pinyin or "", "there is no transcript to align")
    if pinyin:
        words = pronouncer.words(written, pinyin if text else None)
    else:
        words = pronouncer.marked_words(written) if markers else pronouncer.unmarked_words(written)
    require(
        any(word.readings for word in words),
        f"nothing in '{written[:40]}' can be pronounced. Write {pronouncer.script}. "
        f"For a language other than {pronouncer.inventory.name}, use a model that was trained with that language=."
        + " If the text is garbled, name its encoding, as in data.encoding=gbk."
        * (not written.isascii()),
    )
    return words


def words_to_align(text: str | None, pinyin: str | None, pronouncer: Language) -> list[SpokenWord]:
    """`spoken_words`, with the markers told apart. A corpus's `pinyin` is as spoken, so it has no sandhi to undo."""
    words = spoken_words(text, pinyin, pronouncer, markers=True)
    if not pinyin:
        return words
    return [replace(w, readings=tuple(replace(r, dictionary_tone=r.tone) for r in w.readings)) for w in words]


def is_credible(times: SyllableTimes, slots: Sequence[Slot]) -> bool:
    """Whether a search that could leave out passages has matched enough. If not, the whole text is forced."""
    kept, due = sum(map(bool, times.syllables)), sum(bool(slot.readings) and not slot.marker for slot in slots)
    return kept >= _PLENTY_KEPT or (times.confidence >= SUSPECT_BELOW and kept >= min(_LEAST_KEPT, due / 2))


def _matched_share(words: Sequence[SpokenWord], times: SyllableTimes, found: Alignment) -> float:
    """The share of the text's syllables or of the speech's duration that both have, whichever is less."""
    markers, kept = (word.marker for word in words for _ in word.readings), list(filter(None, times.syllables))
    omitted = sum(not any(pair) for pair in zip(times.syllables, markers, strict=True))
    matched = sum(syllable.end - syllable.start for syllable in kept)
    stray = sum(one.end - one.start for one in found.mismatches if one.missing_from == "text")
    return min(len(kept) / (len(kept) + omitted), matched / (matched + stray))


class ForcedAligner(ABC):
    """Finds the times of a transcript's syllables. Its methods take the (T, D) features of one recording.

    Args:
        inventory: its model's.
        recipe: the features that it takes.
        fingerprint: a string that changes whenever its model does. It is part of the cache key of an alignment.
    """

    chooses_readings = True  # whether it may choose among readings, which it must do without regard to their tones
    parallel = False  # whether a corpus is aligned with a thread per core; if not, torch uses the cores or a GPU itself

    def __init__(self, inventory: Inventory, recipe: Recipe, fingerprint: str) -> None:
        self.language, self.recipe, self.fingerprint = language_of(inventory), recipe, fingerprint

    def align_frames(self, frames: np.ndarray, words: Sequence[SpokenWord]) -> Alignment:
        """Align pronounced words. Unspoken markers and clauses are left out, and mismatches lower the confidence."""
        times = self.place(frames, words)
        found = assemble(words, times, to_seconds(len(frames)), self.language)
        return Alignment(found.words, times.confidence * _matched_share(words, times, found), found.mismatches)

    @abstractmethod
    def place(self, frames: np.ndarray, words: Sequence[SpokenWord]) -> SyllableTimes:
        """Time the words' syllables. It may choose among a polyphone's base syllables, but never by their tones."""

    @abstractmethod
    def time_syllables(self, frames: np.ndarray, slots: Sequence[Slot]) -> list[Syllable]:
        """The times of syllables whose readings are fixed. No confidence is computed."""

    @abstractmethod
    def add_phones(self, frames: np.ndarray, words: Sequence[Word]) -> tuple[Word, ...]:
        """Add phone times to syllables whose labels and times are fixed."""
