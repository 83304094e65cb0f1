"""Conversion between timed labels on word, syllable and phone tiers and the records `Word`, `Syllable` and `Phone`."""

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from tonemodel.corpus.records import Phone, Syllable, Word
from tonemodel.errors import TonemodelError
from tonemodel.formats.intervals import Interval, tidy
from tonemodel.formats.textgrid import Tier
from tonemodel.languages.language import Language
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.ipa import syllables_from_phones
from tonemodel.languages.mandarin.pinyin import parse_syllable
from tonemodel.languages.words import HANZI, TonalSyllable

_TIER_NAMES = {
    "words": "words?|词语?|詞語?|汉字|hanzi",
    "syllables": "syl(l(able)?)?s?|pinyin|音节|音節|拼音",
    "phones": "phon(em)?es?|音素|声韵母?",
}
_NOT_SPEECH = re.compile(
    r"(?i)sil|silence|sil[be]|sp|spn|nsn|pau|noise|#\d*|![!-~]*|(?:(?:<+[^<>]*>+|\[+[^][]*\]+|\{+[^{}]*\}+)\s*)+"
)
_TONE_LETTERS = re.compile("[˥-˩]")
_WORD_POSITION = re.compile("_[BIES]$")  # Kaldi marks a phone as beginning, inside, ending or the whole of a word
_SYLLABLE_SHARE = 0.75  # of the labels on a tier of syllables; one of initials and finals has about half
_SHORTEST_PAUSE = 0.015  # seconds; less is rounding

_other_language: ContextVar[Language | None] = ContextVar("other_language", default=None)


@contextmanager
def labels_in(language: Language) -> Iterator[None]:
    """Within this block, labels are syllables of this language. Only Mandarin's are also put together from phones."""
    token = _other_language.set(None if language.has_phone_labels else language)
    try:
        yield
    finally:
        _other_language.reset(token)


def tonal_syllable(label: str) -> TonalSyllable | None:
    language = _other_language.get()
    parsed = language.parse(label) if language else parse_syllable(label)
    return parsed if parsed and parsed[1] else None


@dataclass(frozen=True)
class Tiers:
    """One speaker's labels, each tier in order of time. Any tier may be empty."""

    words: Sequence[Interval] = ()
    syllables: Sequence[Interval] = ()
    phones: Sequence[Interval] = ()

    @classmethod
    def from_labels(cls, labels: Sequence[Interval], words: Sequence[Interval] = ()) -> "Tiers":
        """Build tiers from labels of unknown level, by guessing whether they are syllables or phones."""
        if any(label.endswith("_B") for _, _, label in labels):
            labels = [Interval(start, end, _WORD_POSITION.sub("", label)) for start, end, label in labels]
        phones = sum(label.lower() in MANDARIN.onsets or bool(_TONE_LETTERS.search(label)) for _, _, label in labels)
        return cls(words, phones=labels) if 5 * phones > len(labels) else cls(words, syllables=labels)

    @classmethod
    def from_words(cls, words: Sequence[Word]) -> "Tiers":
        syllables = [syllable for word in words for syllable in word.syllables]
        return cls(
            [Interval(word.start, word.end, word.text) for word in words],
            [Interval(syllable.start, syllable.end, syllable.pinyin) for syllable in syllables],
            [Interval(phone.start, phone.end, phone.label) for syllable in syllables for phone in syllable.phones],
        )

    @property
    def has_dictionary_tones(self) -> bool:
        """Whether the tones come from IPA phones, which the Montreal Forced Aligner copies from its dictionary."""
        in_ipa = not _other_language.get() and any(_TONE_LETTERS.search(label) for _, _, label in self.phones)
        return in_ipa and not self._labelled(self.syllables)

    def cut(self, start: float, end: float | None) -> "Tiers":
        """The labels whose midpoints lie between `start` and `end`, clipped to that span and timed from `start`."""
        if not start and end is None:
            return self
        stop = math.inf if end is None else end

        def cut(tier: Sequence[Interval]) -> list[Interval]:
            inside = _within(tier, start, stop)
            return [Interval(tidy(max(a, start) - start), tidy(min(b, stop) - start), label) for a, b, label in inside]

        return Tiers(cut(self.words), cut(self.syllables), cut(self.phones))

    def characters(self) -> list[Interval]:
        """The words, each `divided` by its syllables."""
        return [part for word in self.words for part in divided(word, _within(self.syllables, word.start, word.end))]

    def text(self) -> str:
        """The transcript: the labels of the word tier, or else of the syllable tier, or else the phones as pinyin."""
        labels = [label for _, _, label in _speech(self.words) or _speech(self.syllables)]
        return " ".join(labels or [syllable.pinyin for syllable in self._from_phones()])

    def to_syllables(self) -> list[Syllable]:
        """The tonal syllables: from their own tier, else from the phones, else from words that are syllables."""
        return self._labelled(self.syllables) or self._from_phones() or self._labelled(self.words)

    def to_words(self) -> tuple[Word, ...]:
        """The syllables, grouped by the word tier. One that lies in no word is a word by itself."""
        spoken = _speech(self.words)

        def owner(syllable: Syllable) -> Interval | None:
            middle = (syllable.start + syllable.end) / 2
            index = bisect_left(spoken, middle, key=lambda word: word.end)
            return spoken[index] if index < len(spoken) and spoken[index].start <= middle else None

        words = []
        for word, syllables in groupby(self.to_syllables(), owner):
            if word is None:
                words += [Word(syllable.base, (syllable,)) for syllable in syllables]
            else:
                words.append(Word(word.label, tuple(syllables)))
        return tuple(words)

    def unread(self) -> tuple[Interval, ...]:
        """The labels of speech that give no syllable, each on the coarsest tier that shows it."""
        covered = [Interval(syllable.start, syllable.end, "") for syllable in self.to_syllables()]
        starts, found = [syllable.start for syllable in covered], list[Interval]()
        for label in (*_speech(self.words), *_speech(self.syllables), *_speech(self.phones)):
            before = bisect_right(starts, label.middle)
            is_read = (before and label.middle <= covered[before - 1].end) or _within(covered, label.start, label.end)
            if not is_read and not any(other.start <= label.middle < other.end for other in found):
                found.append(label)
        return tuple(sorted(found))

    def _labelled(self, tier: Sequence[Interval]) -> list[Syllable]:
        return [
            Syllable(*parsed, start, end, _phones(_within(self.phones, start, end)) if self.phones else ())
            for start, end, label in tier
            if (parsed := tonal_syllable(label))
        ]

    def _from_phones(self) -> list[Syllable]:
        syllables = []
        for word, phones in () if _other_language.get() else self._phone_groups():
            with suppress(TonemodelError):  # a foreign word stays unlabelled
                syllables += [
                    Syllable(base, tone, phones[first].start, phones[stop - 1].end, _phones(phones[first:stop]))
                    for first, stop, base, tone in syllables_from_phones([phone.label for phone in phones], word)
                ]
        return syllables

    def _phone_groups(self) -> list[tuple[str, list[Interval]]]:
        """Each word with its phones or, without a word tier, each run of phones between pauses."""
        if self.words:
            return [(label, _speech(_within(self.phones, start, end))) for start, end, label in _speech(self.words)]
        runs: list[list[Interval]] = []
        for phone in _speech(self.phones):
            if not runs or phone.start > runs[-1][-1].end + _SHORTEST_PAUSE:
                runs.append([])
            runs[-1].append(phone)
        return [("", run) for run in runs]


def divided(word: Interval, syllables: Sequence[Interval]) -> list[Interval]:
    """A word's characters, or the syllables of one in pinyin. Any other word, such as a number, stays whole.

    They have the spans of its syllables, of which the 儿 of erhua takes a half, or else equal spans.
    """
    start, end, text = word
    pinyin = [syllable.label for syllable in syllables]
    tokens = list(text) if HANZI.fullmatch(text) else pinyin if pinyin and "".join(pinyin) == text else [text]
    groups = [[token] for token in tokens] if len(tokens) == len(syllables) else re.findall(".[儿兒]?", text)
    spans = [(max(syllable.start, start), min(syllable.end, end)) for syllable in syllables]
    if len(tokens) == 1 or len(groups) != len(spans) or any(a >= b for a, b in spans):
        groups, spans = [tokens], [(start, end)]
    return [
        Interval(*span, token)
        for group, (a, b) in zip(groups, spans, strict=True)
        for token, span in zip(group, pairwise(np.linspace(a, b, len(group) + 1).tolist()), strict=True)
    ]


def named_tiers(tiers: Sequence[Tier]) -> dict[str, Tiers]:
    """The word, syllable and phone tiers by speaker: MFA's "anna - words" under "anna", plain "words" under ""."""
    found: dict[str, dict[str, Sequence[Interval]]] = {}
    for tier in tiers:
        speaker, _, name = tier.name.rpartition(" - ")
        for level, pattern in _TIER_NAMES.items():
            if re.fullmatch(pattern, name.strip(), re.IGNORECASE):
                found.setdefault(speaker, {}).setdefault(level, tier.intervals)
    return {speaker: Tiers(**levels) for speaker, levels in found.items()}


def unnamed_tiers(tiers: Sequence[Tier]) -> dict[str, Tiers]:
    """Like `named_tiers`, for tiers that show by their labels that they hold syllables. Empty for a transcript.

    Tiers of syllables at different times are speakers. Beside a single one, the finest tier of hanzi has the words.
    """
    found: dict[tuple[float, ...], Tier] = {}
    for tier in filter(_holds_syllables, tiers):
        found.setdefault(tuple(interval.start for interval in _speech(tier.intervals)), tier)
    syllables = sorted(interval for tier in found.values() for interval in tier.intervals)
    texts = [_speech(tier.intervals) for tier in tiers if any(HANZI.search(label) for _, _, label in tier.intervals)]
    labelled = [[word for word in text if _within(syllables, word.start, word.end)] for text in texts]
    if any(2 * len(part) < len(text) for part, text in zip(labelled, texts, strict=True)):
        return {}  # most of the transcript would be lost
    if len(found) != 1:
        return {tier.name: Tiers(syllables=tier.intervals) for tier in found.values()}
    return {"": Tiers(max(texts, key=len, default=[]), syllables)}


def _holds_syllables(tier: Tier) -> bool:
    labels = [label for _, _, label in _speech(tier.intervals)]
    return sum(bool(tonal_syllable(label)) for label in labels) >= max(2, _SYLLABLE_SHARE * len(labels))


def is_speech(label: str) -> bool:
    """Whether a label is anything but a mark for silence or noise, such as `sil`, `spn` or `<unk>`."""
    return not _NOT_SPEECH.fullmatch(label)


def _speech(tier: Sequence[Interval]) -> list[Interval]:
    return [interval for interval in tier if is_speech(interval.label)]


def _within(tier: Sequence[Interval], start: float, end: float) -> Sequence[Interval]:
    first, stop = (bisect_left(tier, time, key=lambda interval: interval.middle) for time in (start, end))
    return tier[first:stop]


def _phones(tier: Sequence[Interval]) -> tuple[Phone, ...]:
    return tuple(Phone(label, start, end) for start, end, label in tier)
