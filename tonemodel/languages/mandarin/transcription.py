"""Grouping a corpus's own pinyin transcription into the words of its hanzi text."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from rapidfuzz.distance import Levenshtein

from tonemodel.languages.words import HANZI, Draft, Reading

_TextSlot = tuple[Draft, Reading | None]  # a syllable and its word; a word without readings fills one slot


def follow_transcription(words: list[Draft], transcription: list[Draft]) -> list[Draft]:
    """Group the syllables of `transcription`, unchanged, into `words` by aligning them with the words' readings."""
    ours, theirs = _slots(words), _slots(transcription)
    partners = {index: ours[own] for own, index in paired(_merged_bases(ours), _merged_bases(theirs))}
    result: list[Draft] = []
    current: Draft | None = None  # the word of ours that `result[-1]` stands for
    for index, (spelt, reading) in enumerate(theirs):
        word, own = partners.get(index, (None, None))
        if reading is None:
            word = None
        elif word is None:
            word = _word_for_extra(reading, current, partners.get(index + 1, (None, None))[0])
        if word is None:
            result.append(Draft(spelt.text if reading is None else reading.pinyin))
        elif word is not current:
            result.append(Draft(word.text, pause_after=word.pause_after))
        current = word
        if reading:
            tone = own.dictionary_tone if own and own.tone == reading.tone else reading.tone
            result[-1].readings.append(replace(reading, dictionary_tone=tone))
        result[-1].pause_after |= spelt.pause_after and (reading is None or reading is spelt.readings[-1])
    return result


def paired(first: Sequence[str], second: Sequence[str]) -> Iterator[tuple[int, int]]:
    """The indices of the items that edit distance pairs: those that are equal, or that replace each other."""
    for block in Levenshtein.opcodes(first, second):
        yield from zip(range(block.src_start, block.src_end), range(block.dest_start, block.dest_end), strict=False)


def _slots(words: list[Draft]) -> list[_TextSlot]:
    slots: list[_TextSlot] = []
    for word in words:
        slots += [(word, reading) for reading in word.readings] or [(word, None)]
    return slots


def _merged_bases(slots: list[_TextSlot]) -> list[str]:
    """The base syllables without erhua, and without the distinctions that accents usually merge."""
    return [re.sub("(?<=[zcs])h|(?<=n)g|(?<=.)r$", "", reading.base) if reading else "" for _, reading in slots]


def _word_for_extra(reading: Reading, before: Draft | None, after: Draft | None) -> Draft | None:
    """The adjacent word, if any, that takes an unmatched syllable, such as a full 儿 or part of a foreign word."""
    if before and (before is after or (reading.base in ("er", "e") and before.text.endswith(("儿", "兒")))):
        return before
    return next((word for word in (before, after) if word and not HANZI.fullmatch(word.text)), None)
