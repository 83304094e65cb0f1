"""`Language`: the code that goes with an `Inventory`. It parses syllables and pronounces text."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import ClassVar

from tonemodel.errors import TonemodelError, require
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.units import UnitSet, initial_final
from tonemodel.languages.words import HAN, HANZI, Marker, Reading, Readings, SpokenWord, TonalSyllable, citation

Dictionary = Mapping[str, Sequence[str]]
"""A user's words, each with its tonal syllables."""

_MARKER = re.compile(r"\[[^][\n]*\]|<[^<>\n]*>")
_HYPHENS = "-‐‑"
_APOSTROPHES = "'’"
_PLAIN = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹₀₁₂₃₄₅₆₇₈₉’", "01234567890123456789'")
_PLAIN |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms


class Language:
    """A language whose text is syllables with tone numbers, such as `ka3 lan6-ko1`. A built-in one is a subclass.

    Args:
        dictionary: words that are written in another way, and their syllables.
        accent: only Mandarin has more than one.
        inventory: a model's. A subclass has its own, `built_in`.

    >>> Language(inventory=Inventory("toy", (1, 2), ("", "k"), ("a", "an"), ("a", "ka", "kan"))).parse("Kan2")
    ('kan', 2)
    """

    built_in: ClassVar[Inventory]
    ctc_model: ClassVar[str] = ""  # a shipped model that finds its syllables
    has_aligner: ClassVar[bool] = False  # the shipped `aligner`, an HMM that also finds phones, is of this language
    has_citation_forms: ClassVar[bool] = False  # its tones can be drawn, for augmentation and as expected contours
    has_sandhi: ClassVar[bool] = False  # a word's last third tone may rise before the next word
    has_phone_labels: ClassVar[bool] = False  # its syllables can be put together from other aligners' phones
    lists_misfits: ClassVar[bool] = True  # a word without a pronunciation is a likely mistake, and not a foreign word

    def __init__(
        self, dictionary: Dictionary | None = None, accent: str = "mainland", inventory: Inventory | None = None
    ) -> None:
        self.inventory = inventory or self.built_in
        require(accent == "mainland", f"accent={accent} is for Mandarin, and the language is {self.inventory.name}.")
        self.dictionary = {_folded(str(word)): self._entry(word, said) for word, said in (dictionary or {}).items()}
        phrases = {unicodedata.normalize(form, str(word)) for word in dictionary or {} for form in ("NFC", "NFD")}
        entries = "|".join(map(re.escape, sorted(filter(_has_parts, phrases), key=len, reverse=True))) or "(?!)"
        self._whole = re.compile(rf"({_MARKER.pattern}|(?<![^\W{HAN}])(?i:{entries})(?![^\W{HAN}]))")

    @property
    def script(self) -> str:
        """What a text must be written in, for messages."""
        return f"its syllables, each followed by one of the tones {', '.join(map(str, self.inventory.tones))}"

    def parse(self, token: str) -> TonalSyllable | None:
        """One syllable with or without its tone, or None if the token is anything else."""
        match = re.fullmatch(r"(\D+)([1-9][0-9]{0,5})?", _folded(token))
        if match and match[1] in self.inventory and (not match[2] or int(match[2]) in self.inventory.tones):
            return match[1], int(match[2] or 0)
        return None

    def words(self, text: str, pinyin: str | None = None) -> list[SpokenWord]:
        """The words of a text with their readings. Text that cannot be pronounced becomes a word without readings.

        `pinyin` is a transcription of the whole text, which takes its place. `[noise]` and `<unk>` are markers.
        """
        require(isinstance(text, str), f"the text to pronounce must be a string, not {type(text).__name__}")
        words: list[SpokenWord] = []
        position = 0
        for number, part in enumerate(self._whole.split(pinyin if pinyin and pinyin.strip() else text)):
            marker, position = Marker(position, position + len(part), is_speaker=False), position + len(part)
            for kind, characters in groupby(part, _kind) if number % 2 == 0 else ():
                if (token := "".join(characters)).strip(_HYPHENS + _APOSTROPHES) and kind == "word":
                    words += self.read(token)
                elif words and kind != "space":
                    words[-1] = replace(words[-1], pause_after=True)
            if number % 2:
                readings = () if _MARKER.fullmatch(part) else self.dictionary.get(_folded(part), ())
                words.append(SpokenWord(part, readings, marker=None if readings else marker))
        return words

    def read(self, token: str) -> Iterator[SpokenWord]:
        """The words of a stretch of text without spaces and punctuation. An apostrophe may be a letter or a quote."""
        forms = dict.fromkeys([token.strip(_HYPHENS + _APOSTROPHES), token])
        found = (self.dictionary.get(_folded(form)) or self._spelt(form) for form in reversed(forms))
        yield SpokenWord(next(iter(forms)), next(filter(None, found), ()))

    def marked_words(self, text: str) -> list[SpokenWord]:
        """The `words`, with those of speaker labels and event markers told apart."""
        return self.words(text)

    def unmarked_words(self, text: str) -> list[SpokenWord]:
        """The `words` without them."""
        return [word for word in self.words(text) if not word.marker]

    def as_spoken(self, text: str, bases: Sequence[str]) -> str:
        """The text with its markers made plain words, as far as the recording's base syllables show them to be read."""
        return text

    def warn_of_other_language(self, texts: Sequence[str]) -> None:
        """Note if the texts seem to be of another language, whose words would not be misfits here."""

    def admissible_readings(self, words: Sequence[SpokenWord]) -> list[Readings]:
        """The right ways to say each syllable, and an empty entry for each word without a pronunciation."""
        return [one for word in words for one in [((r.base, r.tone), *r.alternatives) for r in word.readings] or [()]]

    def tones_with_pauses(self, words: Sequence[SpokenWord], pauses: Collection[int]) -> list[int]:
        """The spoken tone of each syllable, given the indices of those that follow a long pause."""
        return [reading.tone for word in words for reading in word.readings]

    def usual_syllables(self) -> list[TonalSyllable]:
        """Those that a decoder without a lexicon chooses from."""
        return [(base, tone) for base in self.inventory.bases for tone in self.inventory.tones]

    def unit_sets(self) -> dict[str, UnitSet]:
        """The ways to spell its syllables for an acoustic model, by name."""
        return {"initial_final": UnitSet(self.inventory, initial_final, all_parts=True)}

    def _spelt(self, word: str) -> tuple[Reading, ...]:
        """Syllables end at a tone number or a hyphen. If any of them does not fit, the word has no readings."""
        parsed = [self.parse(one) for one in re.findall(rf"[^0-9{_HYPHENS[::-1]}]+[0-9]*|[0-9]+", _folded(word))]
        readings = tuple(citation(one) for one in parsed if one and one[1])
        return readings if len(readings) == len(parsed) else ()

    def _entry(self, word: str, syllables: Sequence[str]) -> tuple[Reading, ...]:
        written = syllables if isinstance(syllables, str) else " ".join(map(str, syllables))
        if readings := self._spelt("-".join(written.split())):
            return readings
        raise TonemodelError(f"dictionary entry '{word}': '{written}' is not syllables of {self.inventory.name}.")


def _has_parts(word: str) -> bool:
    """Whether a text would be divided inside this word, as in TP.HCM, Sài Gòn or 卡拉OK."""
    return not HANZI.fullmatch(word) and any(_kind(one) != "word" or HANZI.match(one) for one in word)


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", "".join(c for c in text if _kind(c) != "space").translate(_PLAIN).lower())


def _kind(character: str) -> str:
    category = unicodedata.category(character)
    if character.isspace() or category == "Cf":
        return "space"
    return "pause" if category[0] == "P" and character not in _HYPHENS + _APOSTROPHES else "word"
