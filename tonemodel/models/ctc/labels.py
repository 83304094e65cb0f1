"""The output labels of a CTC model, and its posteriors in factored form: blank × base syllable × tone."""

from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from tonemodel.languages.mandarin.pinyin import BASES, FINALS, INITIALS, TONES, TonalSyllable, is_erhua, split_syllable

STEP = 4
"""Frames per output step."""

BLANK = "<blank>"
ANY = -1
"""In place of a base syllable's or a tone's index: it is unknown, so every one counts as right."""

UNITS = ("tonal_syllables", "base_syllables", "tones", "initials", "finals")

_BASE_NUMBERS = {base: number for number, base in enumerate(BASES)}


def base_index(base: str) -> int:
    """The place of a base syllable in BASES, without any erhua suffix. ANY for a syllable that only accents have."""
    return _BASE_NUMBERS.get(base[:-1] if is_erhua(base) else base, ANY)


@cache
def base_parts() -> list[tuple[int, int]]:
    """For each of BASES, the indices of its initial and of its final."""
    return [(INITIALS.index(initial), FINALS.index(final)) for initial, final in map(split_syllable, BASES)]


def unit_labels(units: str = "tonal_syllables") -> tuple[str, ...]:
    """The names of the columns of `CTCPosteriors.matrix`. `#` is the zero initial."""
    names = {
        "tonal_syllables": (f"{base}{tone}" for base in BASES for tone in TONES),
        "base_syllables": BASES,
        "tones": (f"tone{tone}" for tone in TONES),
        "initials": (initial or "#" for initial in INITIALS),
        "finals": (f"{final}{tone}" for final in FINALS for tone in TONES),
    }
    return BLANK, *names[units]


def spell(syllable: TonalSyllable, units: str = "tonal_syllables") -> str:
    """The label of a syllable among the `unit_labels`. Its `base_index` must not be ANY."""
    base, tone = BASES[base_index(syllable[0])], syllable[1]
    initial, final = split_syllable(base)
    return (f"{base}{tone}", base, f"tone{tone}", initial or "#", f"{final}{tone}")[UNITS.index(units)]


class CTCPosteriors(NamedTuple):
    """Log posteriors at N steps. P(tonal syllable) = P(not blank) × P(base syllable) × P(tone)."""

    blank: Tensor  # (N, 2) of the blank and of any syllable
    bases: Tensor  # (N, len(BASES)) given that there is a syllable
    tones: Tensor  # (N, 5) likewise

    def matrix(self, units: str = "tonal_syllables") -> Tensor:
        """(N, K) log posteriors of the blank and of one of the UNITS, summed over whatever it leaves open."""
        found = self.tones if units == "tones" else self.bases
        if units in ("initials", "finals"):
            side, count = (1, len(FINALS)) if units == "finals" else (0, len(INITIALS))
            members = torch.tensor(base_parts())[:, side, None] == torch.arange(count)
            found = (found.exp() @ members.to(found)).clamp_min(1e-30).log()
        if units in ("tonal_syllables", "finals"):
            found = (found[:, :, None] + self.tones[:, None]).flatten(1)
        return torch.cat([self.blank[:, :1], self.blank[:, 1:] + found], dim=1)
