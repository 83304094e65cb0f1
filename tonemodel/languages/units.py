"""Unit sets: the ways to spell a tonal syllable in the units that acoustic models are made of."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

from tonemodel.errors import require
from tonemodel.languages.inventory import Inventory


@dataclass(frozen=True, slots=True)
class Unit:
    """A phone, an initial or a final. `tone` is 0 if it carries none, and `context` is the sound that follows."""

    phone: str
    tone: int = 0
    context: str = ""
    in_final: bool = False

    @property
    def label(self) -> str:
        """A name that is unique within its unit set, such as "b+a" or "ao3"."""
        return f"{self.phone}{self.tone or ''}{'+' if self.context else ''}{self.context}"


@dataclass(frozen=True)
class UnitSet:
    """A closed set of units, given by a rule from a language's (onset, rime, tone) to units."""

    language: Inventory
    rule: Callable[[str, str, int], tuple[Unit, ...]]
    replacements: Mapping[str, str] = field(default_factory=dict)  # for rimes that are too rare to train
    nearest_contexts: Mapping[str, str] = field(default_factory=dict)  # for those that only accents have
    suffix: str = ""  # the base syllable that sounds like the language's suffix
    all_parts: bool = False  # whether onsets and rimes that no base syllable has get units too

    @cached_property
    def inventory(self) -> tuple[Unit, ...]:
        """The units of all base syllables in all tones, sorted by label, without silence."""
        units = {unit for base in self.language.bases for t in self.language.tones for unit in self._apply(base, t)}
        for parts in product(self.language.onsets, self.language.rimes, self.language.tones) if self.all_parts else ():
            units.update(self.rule(*parts))
        return tuple(sorted(units, key=lambda unit: unit.label))

    @cached_property
    def _members(self) -> frozenset[Unit]:
        return frozenset(self.inventory)

    def spell(self, base: str, tone: int) -> tuple[Unit, ...]:
        """The units of a syllable, without those of its suffix."""
        tones = self.language.tones
        require(tone in tones, f"the tone of '{base}' must be {tones[0]} to {tones[-1]}, not {tone!r}")
        return tuple(u if u in self._members else self._in_another_context(u, base) for u in self._apply(base, tone))

    def _apply(self, base: str, tone: int) -> tuple[Unit, ...]:
        onset, rime = self.language.split(base)
        return self.rule(onset, self.replacements.get(rime, rime), tone)

    def _in_another_context(self, unit: Unit, base: str) -> Unit:
        """The unit in the nearest known right context, for an accented syllable whose own context is not in the set."""
        nearby = (Unit(unit.phone, context=context) for context in self.nearest_contexts.get(unit.context, "").split())
        known = [candidate for candidate in nearby if candidate in self._members]
        require(known, f"'{base}' needs the unit '{unit.label}', which none of the base syllables has")
        return known[0]


def initial_final(initial: str, final: str, tone: int) -> tuple[Unit, ...]:
    """Toneless initials and tonal finals."""
    rhyme = Unit(final, tone, in_final=True)
    return (Unit(initial), rhyme) if initial else (rhyme,)
