"""`Inventory`: all that a model knows of its language. It is plain data, and a checkpoint stores it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

from tonemodel.errors import TonemodelError, require
from tonemodel.settings import is_list, plain

ANY = -1
"""In place of a base syllable's or a tone's index: it is unknown, so every one counts as right."""


@dataclass(frozen=True)
class Inventory:
    """The tones, onsets, rimes and base syllables of a language, in the order in which a model's weights index them.

    Args:
        language: its name.
        tones: their numbers, from 1 up. Tone t is class t - 1.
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
            len(self.tones) > 1 and list(self.tones) == list(range(1, len(self.tones) + 1)),
            f"{self.language} needs two tones or more, numbered 1, 2 and so on, and has {list(self.tones)}.",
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

    def __contains__(self, base: str) -> bool:
        return self.stem(base) in self._parts

    def stem(self, base: str) -> str:
        """A toneless syllable without the `suffix`."""
        return base if base in self._parts else base.removesuffix(self.suffix)

    def split(self, base: str) -> tuple[str, str]:
        """The onset and the rime of a toneless syllable."""
        if parts := self._parts.get(self.stem(base)):
            return parts
        raise TonemodelError(f"'{base}' is not a syllable of {self.language.capitalize()}")

    def indices(self, base: str) -> tuple[int, int]:
        """The places of a toneless syllable's parts in `onsets` and in `rimes`."""
        onset, rime = self.split(base)
        return self.onsets.index(onset), self.rimes.index(rime)

    def join(self, onset: int, rime: int) -> str:
        """The first syllable that has these `indices`."""
        return self._written[self.onsets[onset], self.rimes[rime]]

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


def _with_tuples(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if is_list(value) else value
