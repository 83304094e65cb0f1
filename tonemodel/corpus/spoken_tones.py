"""Tone sandhi for alignments that have a dictionary's tones, as those of the Montreal Forced Aligner do."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, islice

from rapidfuzz.distance import Levenshtein

from tonemodel.corpus.records import Syllable, Word
from tonemodel.languages.language import Language
from tonemodel.languages.mandarin.pauses import LONG_PAUSE


def with_sandhi(words: Sequence[Word], pronouncer: Language) -> tuple[Word, ...]:
    """The words with the tones that `pronouncer` would speak, wherever it starts from the same dictionary tones."""
    syllables = (syllable for phrase in _phrases(words) for syllable in _spoken(phrase, pronouncer))
    return tuple(Word(word.text, tuple(islice(syllables, len(word.syllables)))) for word in words)


def _phrases(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    first = 0
    for stop in range(1, len(words) + 1):
        if stop == len(words) or words[stop].start - words[stop - 1].end >= LONG_PAUSE:
            yield words[first:stop]
            first = stop


def _spoken(phrase: Sequence[Word], pronouncer: Language) -> list[Syllable]:
    syllables = [syllable for word in phrase for syllable in word.syllables]
    readings = [one for word in pronouncer.words(" ".join(word.text for word in phrase)) for one in word.readings]
    position: dict[int, int] = {}  # from the readings to the aligned syllables
    for block in Levenshtein.opcodes([one.base for one in readings], [one.base for one in syllables]):
        if block.tag in ("equal", "replace"):
            position.update(zip(range(block.src_start, block.src_end), count(block.dest_start)))

    def agrees(index: int) -> bool:
        return index not in position or syllables[position[index]].tone in (
            readings[index].dictionary_tone,
            readings[index].tone,
        )

    spoken = {at: readings[index].tone for index, at in position.items() if agrees(index) and agrees(index + 1)}
    return [replace(syllable, tone=spoken.get(at, syllable.tone)) for at, syllable in enumerate(syllables)]
