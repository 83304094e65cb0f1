"""`Language`: the code that goes with an `Inventory`. It parses syllables and pronounces text."""

import re
from dataclasses import dataclass

from tonemodel.languages.inventory import Inventory
from tonemodel.languages.units import UnitSet, initial_final
from tonemodel.languages.words import SpokenWord, TonalSyllable, citation


@dataclass(frozen=True)
class Language:
    """A language whose text is syllables with tone numbers, such as `ka3 lan6`. A built-in one overrides its methods.

    >>> Language(Inventory("toy", (1, 2), ("", "k"), ("a", "an"), ("a", "ka", "kan"))).parse("Kan2")
    ('kan', 2)
    """

    inventory: Inventory

    def parse(self, token: str) -> TonalSyllable | None:
        """One syllable with or without its tone, or None if the token is anything else."""
        match = re.fullmatch(r"(\D+)(\d*)", token.strip().lower())
        if match and match[1] in self.inventory and (not match[2] or int(match[2]) in self.inventory.tones):
            return match[1], int(match[2] or 0)
        return None

    def pronounce(self, text: str) -> list[SpokenWord]:
        """The words of a text with their readings. Text that cannot be pronounced becomes a word without readings."""
        parsed = ((token, self.parse(token)) for token in text.split())
        return [SpokenWord(token, (citation(one),) if one and one[1] else ()) for token, one in parsed]

    def usual_syllables(self) -> list[TonalSyllable]:
        """Those that a decoder without a lexicon chooses from."""
        return [(base, tone) for base in self.inventory.bases for tone in self.inventory.tones]

    def unit_sets(self) -> dict[str, UnitSet]:
        """The ways to spell its syllables for an acoustic model, by name."""
        return {"initial_final": UnitSet(self.inventory, initial_final)}
