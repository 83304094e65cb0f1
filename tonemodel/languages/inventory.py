"""`Inventory`: all that a model knows of its language. It is plain data, and a checkpoint stores it."""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

from tonemodel.errors import require
from tonemodel.languages.words import HANZI
from tonemodel.settings import is_list, plain

ANY = -1
"""In place of a base syllable's or a tone's index: it is unknown, so every one counts as right."""

UNSEEN = "?"
"""An inventory with this onset and rime takes any letters. It stands for the parts that training lacked."""

_VOWELS = "aeiouyæøœıɐɑɒɔəɘɛɜɤɨɪɯɵʉʊʌʏɿʅ"


@dataclass(frozen=True)
class Inventory:
    """The tones, onsets, rimes and base syllables of a language, in the order in which a model's weights index them.

    Args:
        language: its name.
        tones: their numbers, in rising order from 1 or above. A tone's class is its place here.
        onsets: the sounds that begin a syllable, with "" if a syllable can do without.
        rimes: the rest of a syllable, which carries the tone.
        bases: the toneless syllables that models tell apart.
        spellings: the onset and the rime of each base, and of any syllable that only accents have. By default, a
            syllable is written as any onset and then any rime.
        suffix: an ending that any syllable may take and still count as itself, such as Mandarin's r.
        neutral_tone: the tone of unstressed syllables, or 0 if there is none.
        onset_types: groups of onsets that affect a tone alike. Any that is not listed counts with the first group.
        rime_types: the same for rimes.
        end_alike: groups of tones that end at a similar pitch.
        begin_alike: groups of tones that begin at a similar pitch.

    >>> Inventory("toy", (1, 2), ("", "k"), ("a", "an"), ("a", "ka", "kan")).split("kan")
    ('k', 'an')
    """

    language: str
    tones: tuple[int, ...]
    onsets: tuple[str, ...]
    rimes: tuple[str, ...]
    bases: tuple[str, ...] = field(repr=False)
    spellings: Mapping[str, tuple[str, str]] = field(default_factory=dict, hash=False, repr=False)
    suffix: str = ""
    neutral_tone: int = 0
    onset_types: tuple[tuple[str, ...], ...] = ()
    rime_types: tuple[tuple[str, ...], ...] = ()
    end_alike: tuple[tuple[int, ...], ...] = ()
    begin_alike: tuple[tuple[int, ...], ...] = ()

    def __post_init__(self) -> None:
        require(
            len(self.tones) > 1 and [0, *self.tones] == sorted({0, *self.tones}),
            f"{self.language} needs two tones or more, numbered 1, 2 or with other distinct numbers above 0, "
            f"and has {list(self.tones)}.",
        )
        for base in self.bases:
            self.split(base)

    @classmethod
    def from_plain(cls, stored: Mapping[str, Any]) -> Self:
        """The inventory that `plain` gave."""
        return cls(**_with_tuples(stored))

    def plain(self) -> dict[str, Any]:
        """The fields as dicts and lists."""
        return {one.name: plain(getattr(self, one.name)) for one in fields(self)}

    @property
    def tone_labels(self) -> tuple[str, ...]:
        """The names of the columns of tone posteriors."""
        return tuple(f"tone{tone}" for tone in self.tones)

    @property
    def name(self) -> str:
        """The language, for messages."""
        return self.language.capitalize()

    def is_like(self, other: "Inventory") -> bool:
        """Whether the two are of one language. Their syllables may come from different texts."""
        return (self.language, self.tones) == (other.language, other.tones)

    def with_syllables(self, bases: Iterable[str]) -> Self:
        """A copy with these `bases`. If any letters count as a syllable, the onsets and rimes are theirs too."""
        bases = tuple(sorted(set(bases)))
        if UNSEEN not in self.rimes:
            return replace(self, bases=bases)
        onsets, rimes = ((*sorted(set(parts)), UNSEEN) for parts in zip(*map(_at_first_vowel, bases), strict=True))
        return replace(self, onsets=onsets, rimes=rimes, bases=bases)

    def __contains__(self, base: str) -> bool:
        return is_spelling(base) if UNSEEN in self.rimes else self.stem(base) in self._parts

    def stem(self, base: str) -> str:
        """A toneless syllable without the `suffix`."""
        return base if base in self._parts else base.removesuffix(self.suffix)

    def split(self, base: str) -> tuple[str, str]:
        """The onset and the rime of a toneless syllable."""
        if parts := self._parts.get(self.stem(base)):
            return parts
        require(base in self, f"'{base}' is not a syllable of {self.name}")
        onset, rime = _at_first_vowel(base)
        return onset if onset in self.onsets else UNSEEN, rime if rime in self.rimes else UNSEEN

    def indices(self, base: str) -> tuple[int, int]:
        """The places of a toneless syllable's parts in `onsets` and in `rimes`."""
        onset, rime = self.split(base)
        return self.onsets.index(onset), self.rimes.index(rime)

    def join(self, onset: int, rime: int) -> str:
        """The first syllable that has these `indices`."""
        return self._written[self.onsets[onset], self.rimes[rime]]

    def tone_index(self, tone: int) -> int:
        """The class of a tone, or ANY for 0, which is an unknown one."""
        return self.tones.index(tone) if tone else ANY

    def base_index(self, base: str) -> int:
        """The place of a toneless syllable in `bases`, or ANY if it has none."""
        return self._base_indices.get(self.stem(base), ANY)

    @cached_property
    def _parts(self) -> Mapping[str, tuple[str, str]]:
        return self.spellings or {onset + rime: (onset, rime) for onset in self.onsets for rime in self.rimes}

    @cached_property
    def _written(self) -> dict[tuple[str, str], str]:
        return {parts: base for base, parts in reversed(list(self._parts.items()))}

    @cached_property
    def _base_indices(self) -> dict[str, int]:
        return {base: index for index, base in enumerate(self.bases)}


def is_spelling(text: str) -> bool:
    """Whether the text is lower-case letters, with any diacritics and apostrophes. Hanzi are no letters."""
    letters = text.replace("'", "")
    is_letter = (unicodedata.category(one)[0] in "LM" and not HANZI.match(one) for one in letters)
    return bool(letters) and all(is_letter) and text == text.lower()


def _at_first_vowel(base: str) -> tuple[str, str]:
    """A first y before another vowel is an onset, and a syllable without a vowel is all rime."""
    vowels = [at for at, letter in enumerate(base) if unicodedata.normalize("NFD", letter)[0] in _VOWELS]
    first = 1 if base[0] == "y" and vowels[:2] == [0, 1] else (vowels or [0])[0]
    return base[:first], base[first:]


def _with_tuples(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if is_list(value) else value
