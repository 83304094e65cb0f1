"""The states of an acoustic model: which unit each belongs to, and which of them share a mixture."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from tonemodel.errors import require
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.registry import unit_set_of
from tonemodel.languages.units import Unit

SILENCE_STATES = 3
NO_PHONE = 0
"""The phone index of silence. It is also the context wherever a neighbour is ignored."""

TYINGS: dict[str, Callable[[Unit], Hashable]] = {
    "unit": lambda unit: unit,
    "phone": lambda unit: replace(unit, tone=0),
    "toneme": lambda unit: unit if unit.tone else unit.in_final,
    "tone": lambda unit: (unit.tone, unit.in_final),
}
"""Units with equal keys share their mixtures, position by position. `toneme` and `tone` tie all the initials."""


class StateTable:
    """State `u × length + p` is position p of unit u. Then come the states of silence, and last the garbage state.

    With `tonal` off, units that differ only in tone are merged. With `right_context`, each unit is split by the phone
    that follows it in its syllable. `across` says whether left and right contexts cross syllable boundaries.
    """

    def __init__(
        self,
        inventory: Inventory,
        unit_set: str,
        length: int,
        tonal: bool,
        right_context: bool,
        across: tuple[bool, bool] = (False, False),
    ) -> None:
        self.unit_set = unit_set_of(inventory, unit_set, "model.units")
        self.length, self.tonal, self.right_context, self.across = length, tonal, right_context, across
        require(
            not tonal or any(unit.tone for unit in self.unit_set.inventory),
            f"model.units={unit_set} has no tones, so every stream in model.tying must be tied by phone.",
        )
        require(
            not (right_context and any(unit.context for unit in self.unit_set.inventory)),
            f"model.units={unit_set} has its contexts already. Set model.context=none.",
        )
        tones = inventory.tones if tonal else inventory.tones[:1]
        units = {unit for base in inventory.bases for tone in tones for unit in self._spell(base, tone)}
        self.units = sorted(units, key=lambda unit: (unit.phone, unit.tone, unit.context, unit.in_final))
        self._numbers = {unit: number for number, unit in enumerate(self.units)}
        self._spellings: dict[tuple[str, int], tuple[int, ...]] = {}
        self.silence = len(self.units) * length
        self.garbage = self.silence + SILENCE_STATES
        self.phones = ("sil", *sorted({unit.phone for unit in self.units}))
        self._unit_phones = [self.phones.index(unit.phone) for unit in self.units]
        self.state_phones = np.r_[np.repeat(self._unit_phones, length), [NO_PHONE] * (SILENCE_STATES + 1)]

    def __len__(self) -> int:
        return self.garbage + 1

    def spell(self, base: str, tone: int) -> tuple[int, ...]:
        """The indices of a syllable's units. A suffix adds one, as erhua adds the final of 儿."""
        if (base, tone) not in self._spellings:
            units = self._spell(base, tone)
            if self.unit_set.suffix and self.unit_set.language.stem(base) != base:
                units += self._spell(self.unit_set.suffix, tone)[-1:]
            self._spellings[base, tone] = tuple(map(self._number, units))
        return self._spellings[base, tone]

    def states(self, base: str, tone: int) -> list[int]:
        """A syllable's states, in order."""
        return [unit * self.length + position for unit in self.spell(base, tone) for position in range(self.length)]

    def edges(self, base: str, tone: int) -> tuple[int, int]:
        """A syllable's first and last phone, as contexts for its neighbours; NO_PHONE if contexts do not cross."""
        units = self.spell(base, tone)
        return self._unit_phones[units[0]] * self.across[1], self._unit_phones[units[-1]] * self.across[0]

    def phones_of(self, base: str, tone: int) -> list[int]:
        """A syllable's phones, as indices into `phones`."""
        return [self._unit_phones[unit] for unit in self.spell(base, tone)]

    def tie(self, tying: str, contexts: bool = True) -> np.ndarray:
        """(states,) each state's mixture under one of TYINGS. If not `contexts`, all contexts of a unit share it."""
        key = TYINGS[tying]
        classes = _numbered(key(unit if contexts else replace(unit, context="")) for unit in self.units)
        mixtures = (classes[:, None] * self.length + np.arange(self.length)).ravel()
        return np.concatenate([mixtures, mixtures.max() + 1 + np.arange(SILENCE_STATES + 1)])

    def _spell(self, base: str, tone: int) -> list[Unit]:
        units = [unit if self.tonal else replace(unit, tone=0) for unit in self.unit_set.spell(base, tone)]
        if not self.right_context:
            return units
        return [replace(unit, context=after.phone) if after else unit for unit, after in zip_longest(units, units[1:])]

    def _number(self, unit: Unit) -> int:
        """A unit's index. A context that occurs only in an accent is replaced by another context of the phone."""
        if unit not in self._numbers:
            unit = next(other for other in self.units if (other.phone, other.tone) == (unit.phone, unit.tone))
        return self._numbers[unit]


def _numbered(keys: Iterable[Hashable]) -> np.ndarray:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])
