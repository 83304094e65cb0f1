"""The result of an alignment, and how it follows from the times that an aligner has found."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple, Self

from tonemodel.corpus.records import Syllable, Word
from tonemodel.errors import require
from tonemodel.formats.tables import write_table
from tonemodel.languages.language import Language
from tonemodel.languages.mandarin.pauses import LONG_PAUSE
from tonemodel.languages.words import HANZI, SpokenWord

SUSPECT_BELOW = 0.5
LEAST_STRAY = 0.7
"""So many seconds of speech between two words of the text are reported as missing from it."""


class Mismatch(NamedTuple):
    """A passage that only one side has. For text that is missing from the audio, the times are those of its gap."""

    missing_from: Literal["audio", "text"]
    start: float
    end: float
    text: str = ""

    def __str__(self) -> str:
        if self.missing_from == "text":
            return f"the speech from {self.start:.2f} to {self.end:.2f} s is missing from the text"
        return f"'{self.text}' is missing from the audio, after {self.start:.2f} s"


def write_mismatches(folder: Path, mismatches: Mapping[str, Sequence[Mismatch]]) -> None:
    """Write `mismatches.tsv`, from the mismatches by utterance id."""
    rows = [
        (key, m.missing_from, f"{m.start:.2f}", f"{m.end:.2f}", m.text) for key, own in mismatches.items() for m in own
    ]
    write_table(folder / "mismatches.tsv", ("utterance", *Mismatch._fields), rows)


class _AlignedWords(NamedTuple):
    words: tuple[Word, ...]
    confidence: float  # from 0 to 1, that the text matches the recording


class Alignment(_AlignedWords):
    """The timed words of a text, without those that cannot be pronounced or were not spoken.

    It unpacks as `words, confidence`. `mismatches` lists the passages that the text or the audio lacks.
    """

    mismatches: tuple[Mismatch, ...] = ()

    def __new__(cls, words: tuple[Word, ...], confidence: float, mismatches: Sequence[Mismatch] = ()) -> Self:
        alignment = super().__new__(cls, words, confidence)
        alignment.mismatches = tuple(mismatches)
        return alignment

    @property
    def suspect(self) -> bool:
        """Whether the transcript is probably wrong, as a whole or in a passage."""
        return self.confidence < SUSPECT_BELOW or bool(self.mismatches)


class SyllableTimes(NamedTuple):
    """What an aligner has found for the syllables of a text."""

    syllables: Sequence[Syllable | None]  # None for one that was left out
    confidence: float  # of the others
    stray: Sequence[tuple[float, float]] = ()  # the starts and ends of speech outside the syllables


def assemble(words: Sequence[SpokenWord], times: SyllableTimes, seconds: float, language: Language) -> Alignment:
    """Group the syllables into words, and list the mismatches. A syllable without a duration was not said."""
    require(any(times.syllables), "the transcript has only speaker labels and event markers, and they are not spoken")
    found = iter(times.syllables)
    timed = [Word(word.text, tuple(filter(None, islice(found, len(word.readings))))) for word in words]
    said = [Word(word.text, tuple(s for s in word.syllables if s.start < s.end)) for word in timed]
    mismatches = list(_find_mismatches(words, said, times.stray, seconds))
    return Alignment(_with_pauses(words, timed, language), times.confidence, mismatches)


def _with_pauses(words: Sequence[SpokenWord], timed: Sequence[Word], language: Language) -> tuple[Word, ...]:
    """The timed words, without sandhi across long pauses. A syllable that got another reading keeps its tone."""
    words = [word for word, own in zip(words, timed, strict=True) if own.syllables]
    syllables = [syllable for word in timed for syllable in word.syllables]
    pauses = {at for at in range(1, len(syllables)) if syllables[at].start - syllables[at - 1].end >= LONG_PAUSE}
    readings = (reading for word in words for reading in word.readings)
    triples = zip(syllables, readings, language.tones_with_pauses(words, pauses), strict=True)
    labelled = (replace(s, tone=tone) if s.base == reading.base else s for s, reading, tone in triples)
    return tuple(Word(word.text, tuple(islice(labelled, len(word.syllables)))) for word in timed if word.syllables)


def _find_mismatches(
    words: Sequence[SpokenWord], timed: Sequence[Word], stray: Sequence[tuple[float, float]], seconds: float
) -> Iterator[Mismatch]:
    """Look at each gap between two timed words, with the words of the text that fall into it."""
    start, between = 0.0, []
    for word, own in [*zip(words, timed, strict=True), (SpokenWord("", ()), None)]:
        if own and not own.syllables:
            between.append(word)
            continue
        end = own.start if own else seconds
        plain = [one for one in between if not one.marker]
        if any(one.readings for one in plain):
            yield Mismatch("audio", start, end, _written(plain))
        inside = [span for span in stray if start <= sum(span) / 2 < end] if end - start >= LEAST_STRAY else []
        if sum(stop - first for first, stop in inside) >= LEAST_STRAY and not any(map(_stands_for_sound, between)):
            yield Mismatch("text", inside[0][0], inside[-1][1])
        start, between = own.end if own else seconds, []


def _stands_for_sound(word: SpokenWord) -> bool:
    """Whether the word accounts for sound that has no label: it marks an event, or has no pronunciation."""
    return not word.marker.is_speaker if word.marker else not word.readings


def _written(words: Sequence[SpokenWord]) -> str:
    """The words as text, with spaces in place of punctuation and between words in letters."""
    return "".join(word.text + " " * (word.pause_after or not HANZI.search(word.text)) for word in words).strip()
