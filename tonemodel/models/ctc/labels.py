"""The output labels of a CTC model, and its posteriors in factored form: blank × base syllable × tone."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.languages.inventory import Inventory

STEP = 4
"""Frames per output step."""

BLANK = "<blank>"
UNITS = ("tonal_syllables", "base_syllables", "tones", "initials", "finals")


def base_parts(inventory: Inventory) -> Tensor:
    """(bases, onsets + rimes) ones at the onset and at the rime of each base syllable."""
    onsets, rimes = torch.tensor([inventory.indices(base) for base in inventory.bases]).T
    return torch.cat([F.one_hot(onsets, len(inventory.onsets)), F.one_hot(rimes, len(inventory.rimes))], dim=1).float()


def unit_labels(inventory: Inventory, units: str = "tonal_syllables") -> tuple[str, ...]:
    """The names of the columns of `CTCPosteriors.matrix`. `#` is the zero initial."""
    names = {
        "tonal_syllables": (f"{base}{tone}" for base in inventory.bases for tone in inventory.tones),
        "base_syllables": inventory.bases,
        "tones": inventory.tone_labels,
        "initials": (onset or "#" for onset in inventory.onsets),
        "finals": (f"{rime}{tone}" for rime in inventory.rimes for tone in inventory.tones),
    }
    return BLANK, *names[units]


def spell(inventory: Inventory, syllable: tuple[str, int], units: str = "tonal_syllables") -> str:
    """The label of a syllable among the `unit_labels`. Its base must be one of the inventory's."""
    base, tone = inventory.stem(syllable[0]), syllable[1]
    onset, rime = inventory.split(base)
    return (f"{base}{tone}", base, f"tone{tone}", onset or "#", f"{rime}{tone}")[UNITS.index(units)]


class CTCPosteriors(NamedTuple):
    """Log posteriors at N steps. P(tonal syllable) = P(not blank) × P(base syllable) × P(tone)."""

    blank: Tensor  # (N, 2) of the blank and of any syllable
    bases: Tensor  # (N, bases) given that there is a syllable
    tones: Tensor  # (N, tones) likewise

    def matrix(self, units: str = "tonal_syllables", inventory: Inventory | None = None) -> Tensor:
        """(N, K) log posteriors of the blank and of one of the UNITS, summed over whatever it leaves open.

        Initials and finals need the `inventory`.
        """
        found = self.tones if units == "tones" else self.bases
        if units in ("initials", "finals"):
            assert inventory
            members = base_parts(inventory).tensor_split([len(inventory.onsets)], 1)[units == "finals"]
            found = (found.exp() @ members.to(found)).clamp_min(1e-30).log()
        if units in ("tonal_syllables", "finals"):
            found = (found[:, :, None] + self.tones[:, None]).flatten(1)
        return torch.cat([self.blank[:, :1], self.blank[:, 1:] + found], dim=1)
