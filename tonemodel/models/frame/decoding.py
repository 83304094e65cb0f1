"""A frame network as the decoder's acoustic model."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from tonemodel.languages.units import UnitSet
from tonemodel.languages.words import TonalSyllable
from tonemodel.models.acoustics import Acoustics


class NetworkAcoustics(Acoustics):
    """A hybrid system: posteriors divided by priors serve as likelihoods. Each unit lasts at least MIN_FRAMES."""

    MIN_FRAMES = 3
    PRIOR_POWER = 0.3  # chosen on dev: the whole prior favours rare units too much
    scale = 0.3

    def __init__(self, posteriors: Callable[[Tensor], Tensor], priors: Tensor, unit_set: UnitSet) -> None:
        self.posteriors, self.priors, self.unit_set = posteriors, priors, unit_set
        self.tonal = any(unit.tone for unit in unit_set.inventory)
        self.columns, places = np.divmod(np.arange(len(priors) * self.MIN_FRAMES), self.MIN_FRAMES)
        self.stay, self.leave = np.where(places == self.MIN_FRAMES - 1, 0, -math.inf), np.zeros(len(places))
        self.pauses = {"sil": (range(self.MIN_FRAMES), -0.7)}
        self._firsts = {unit: self.MIN_FRAMES * column for column, unit in enumerate(unit_set.inventory, 1)}

    def states(self, syllable: TonalSyllable, left: str, right: str) -> Sequence[int]:
        units = self.unit_set.spell(syllable[0], syllable[1] or self.unit_set.language.tones[0])
        return [self._firsts[unit] + place for unit in units for place in range(self.MIN_FRAMES)]

    @torch.no_grad()
    def scores(self, frames: np.ndarray) -> np.ndarray:
        posteriors = self.posteriors(torch.from_numpy(frames).to(self.priors.device))
        return (posteriors - self.PRIOR_POWER * self.priors.log()).cpu().numpy()
