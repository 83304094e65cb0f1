"""Syllables and their times for other decoders' lattices and N-best lists, found by alignment."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import accumulate, pairwise

import numpy as np

from tonemodel.alignment.base import ForcedAligner
from tonemodel.clock import to_frame, to_seconds
from tonemodel.errors import TonemodelError
from tonemodel.formats.intervals import Interval, tidy
from tonemodel.formats.lattice import Label, Lattice
from tonemodel.formats.nbest import Hypothesis
from tonemodel.languages.language import Language
from tonemodel.languages.mandarin.characters import plain_form
from tonemodel.languages.mandarin.pinyin import parse_any_syllable
from tonemodel.languages.mandarin.tokens import tokenize
from tonemodel.languages.words import HANZI, TonalSyllable
from tonemodel.models.hmm.transcript import PAUSE_BETWEEN_WORDS, PAUSE_INSIDE_WORD, Slot
from tonemodel.search.lattice.paths import backward, best_paths, distinct_links, hypothesis, side_by_side
from tonemodel.search.lm.lexicon import pronounce_word, spelling

UNTIMED_PATHS = 100
"""A lattice without times is rescored as an N-best list of this size."""

_WORD_HANZI = 3  # a list with more hanzi between spaces, on average, is not divided into words

_Pronounced = list[tuple[str, tuple[TonalSyllable, ...]]]


class SyllableTimer:
    """Divides the words of one utterance into timed syllables. `unknown` collects words without a pronunciation.

    `load_input` returns an aligner and its features of the utterance, and is called only if some times are missing.
    """

    def __init__(self, pronouncer: Language, load_input: Callable[[], tuple[ForcedAligner, np.ndarray]]) -> None:
        self.pronouncer, self.load_input = pronouncer, load_input
        self.unknown: dict[str, None] = {}
        self._alone = cache(lambda word: pronounce_word(word, pronouncer))
        self._align = cache(self._align_word)

    def lattice(self, lattice: Lattice) -> Lattice:
        """The lattice with its words divided into timed syllables. Existing tonal syllables are kept."""
        if not lattice.timed:
            return self._as_list(lattice)
        if all(map(_has_syllables, lattice.labels)):
            return lattice
        words = [lattice.labels[said] for said in lattice.said.tolist()]
        following = [""] * len(lattice.times)  # the next word on the best path from each node, unless a pause is
        for node, link in list(enumerate(backward(lattice, lattice.scores)[1].tolist()))[-2::-1]:
            instant = bool(lattice.times[lattice.targets[link]] == lattice.times[node])
            following[node] = words[link].word if words[link].spoken else following[lattice.targets[link]] * instant
        links, kinds = distinct_links(lattice)
        labels = [
            self._label(words[link], following[end], *lattice.times[[start, end]].tolist())
            for link, start, end in zip(links, lattice.sources[links], lattice.targets[links], strict=True)
        ]
        return replace(lattice, said=kinds, labels=labels)

    def nbest(self, hypotheses: Sequence[Hypothesis]) -> Lattice:
        """The N-best list as a timed lattice. Each hypothesis is aligned as a whole, and left out if that fails.

        Running text is divided into words, in simplified script and with its numbers spelt out.
        """
        running = _is_running_text([word for one in hypotheses for word in one.words if Label(word).spoken])
        return self._side_by_side(hypotheses, self._segment if running else self._keep_words)

    def _side_by_side(self, hypotheses: Sequence[Hypothesis], read: Callable[[Sequence[str]], _Pronounced]) -> Lattice:
        kept, timings, failure = [], [], None
        for one in hypotheses:
            try:
                timings.append(self._time_words(read([word for word in one.words if Label(word).spoken])))
                kept.append(one)
            except TonemodelError as error:
                failure = error
        if failure and not kept:
            raise failure
        return side_by_side(kept, timings)

    def _as_list(self, lattice: Lattice) -> Lattice:
        """The lattice's N best paths as a timed lattice. Scores are unweighted, so that the weights can change."""
        scale, penalty = lattice.acoustic_scale, lattice.word_penalty
        weighted = (hypothesis(lattice, path) for path in best_paths(lattice, UNTIMED_PATHS))
        plain = [
            Hypothesis(one.words, one.acoustic / scale, one.language - penalty * len(one.words)) for one in weighted
        ]
        return replace(self._side_by_side(plain, self._keep_words), acoustic_scale=scale, word_penalty=penalty)

    @cached_property
    def _aligner_input(self) -> tuple[ForcedAligner, np.ndarray]:
        return self.load_input()

    def _pronounce(self, words: Sequence[str]) -> list[tuple[TonalSyllable, ...]]:
        """Each word's syllables, with the sandhi and the readings that its context requires."""
        alone = [self._alone(word) for word in words]
        self.unknown |= {word: None for word, pinyin in zip(words, alone, strict=True) if not pinyin}
        together, edges = self._alone(" ".join(words)), [0, *accumulate(map(len, alone))]
        return [together[a:b] for a, b in pairwise(edges)] if len(together) == edges[-1] else alone

    def _keep_words(self, words: Sequence[str]) -> _Pronounced:
        return list(zip(words, self._pronounce(words), strict=True))

    def _segment(self, pieces: Sequence[str]) -> _Pronounced:
        """The text is pronounced as it was written, since punctuation stops sandhi and digits have their own rules."""
        text = " ".join(pieces)
        numbers = [token for token in tokenize(text) if token.kind == "number"]
        words = []
        for word in self.pronouncer.words(text):
            number = next((token for token in numbers if token.text == word.text), None)
            numbers = numbers[numbers.index(number) + 1 :] if number else numbers
            written = number.form if number else "".join(plain_form(word.text).split())
            words.append((written, tuple((reading.base, reading.tone) for reading in word.readings)))
        self.unknown |= {word: None for word, pinyin in words if not pinyin}
        return words

    def _label(self, label: Label, following: str, start: float, end: float) -> Label:
        if _has_syllables(label):
            return label
        pinyin = self._pronounce([label.word, following] if following else [label.word])[0]
        if not pinyin:
            return Label(label.word)
        # Where the parts are phones of which one in each syllable has a tone digit, they give the boundaries.
        phones = [
            (phone, time)
            for (phone, _), time in zip(label.parts, accumulate(s for _, s in label.parts), strict=True)
            if Label(phone).spoken
        ]
        ends = [time for phone, time in phones if phone[-1:].isdigit()]
        if len(ends) == len(pinyin) and phones[-1][0][-1].isdigit():
            syllables = [Interval(a, b, spelling(s)) for s, (a, b) in zip(pinyin, pairwise([0.0, *ends]), strict=True)]
        else:
            syllables = self._align(pinyin, to_frame(start), to_frame(end))
        return Label(label.word, _parts(syllables, 0.0))

    def _align_word(self, pinyin: tuple[TonalSyllable, ...], start: int, stop: int) -> list[Interval]:
        """A word's syllables, timed from its start. A word too short for the aligner's states is divided evenly."""
        aligner, frames = self._aligner_input
        try:
            found = aligner.time_syllables(frames[start:stop], _slots(pinyin))
            spans = [(syllable.start, syllable.end) for syllable in found]
        except TonemodelError:
            spans = list(pairwise(to_seconds((stop - start) * n // len(pinyin)) for n in range(len(pinyin) + 1)))
        return [Interval(*span, spelling(syllable)) for span, syllable in zip(spans, pinyin, strict=True)]

    def _time_words(self, words: _Pronounced) -> list[tuple[Label, float, float]]:
        aligner, frames = self._aligner_input
        readings = [pinyin for _, pinyin in words]
        slots = [slot for pinyin in readings for slot in _slots(pinyin)]
        found = iter(aligner.time_syllables(frames, slots) if any(readings) else ())
        timed, end = [], 0.0
        for word, pinyin in words:
            syllables = [Interval(s.start, s.end, s.pinyin) for _, s in zip(pinyin, found, strict=False)]
            start, end = (syllables[0].start, syllables[-1].end) if syllables else (end, end)
            timed.append((Label(word, _parts(syllables, start)), start, end))
        return timed


def _is_running_text(pieces: Sequence[str]) -> bool:
    """Whether the pieces between spaces are more than words: they are long, or hold punctuation or numbers."""
    hanzi = [count for piece in pieces if (count := sum(map(len, HANZI.findall(piece))))]
    mixed = any(HANZI.search(piece) and not HANZI.fullmatch(piece) for piece in pieces)
    signs = any(re.fullmatch(r"[\W\d]+", piece) for piece in pieces)
    return mixed or signs or sum(hanzi) > _WORD_HANZI * len(hanzi)


def _has_syllables(label: Label) -> bool:
    pinyin = [parse_any_syllable(part) for part, _ in label.parts if Label(part).spoken]
    return not label.spoken or (bool(pinyin) and all(syllable and syllable[1] for syllable in pinyin))


def _slots(pinyin: Sequence[TonalSyllable]) -> list[Slot]:
    """The aligner's slots for a word. A word without a pronunciation becomes a slot that any speech can fill."""
    inner = [Slot((syllable,), PAUSE_INSIDE_WORD) for syllable in pinyin[:-1]]
    return [*inner, Slot(tuple(pinyin[-1:]), PAUSE_BETWEEN_WORDS)]


def _parts(syllables: Sequence[Interval], time: float) -> tuple[tuple[str, float], ...]:
    parts = []
    for start, end, syllable in syllables:
        parts += [("sil", tidy(start - time))] * (start > time) + [(syllable, tidy(end - start))]
        time = end
    return tuple(parts)
