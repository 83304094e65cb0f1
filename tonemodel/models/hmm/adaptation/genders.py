"""Gender-dependent means, and the choice between them by likelihood."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np
import torch
from torch import Tensor, nn

from tonemodel.algorithms.statistics import Statistics
from tonemodel.models.hmm.emissions import Emissions

PRIOR_FRAMES = 10.0
"""The weight of the gender-independent mean in the MAP estimate of a Gaussian's mean."""


class GenderMeans(nn.Module):
    """For male and for female speakers, a shift of every mean of the emissions. Variances and weights are shared."""

    def __init__(self, emissions: Emissions) -> None:
        super().__init__()
        shapes = [mixtures.means.shape for mixtures in emissions.mixtures]
        self.shifts = nn.ParameterList(torch.zeros(2, *shape) for shape in shapes).requires_grad_(False)

    def parameter_count(self) -> int:
        return sum(int(shifts.count_nonzero()) for shifts in self.shifts)

    def update(self, genders: Sequence[Statistics]) -> None:
        """Set the shifts from the emissions' statistics of each gender.

        They are relative to the mean of both genders' frames, so they keep the effect of discriminative training.
        """
        for stream, shifts in enumerate(self.shifts):
            counts, sums, _ = torch.stack([own[f"moments {stream}"] for own in genders]).chunk(3, dim=-1)
            pooled = sums.sum(0) / counts.sum(0).clamp_min(1e-6)
            shifts.copy_((sums - counts * pooled) / (counts + PRIOR_FRAMES))

    @torch.no_grad()
    def emissions(self, shared: Emissions) -> list[Emissions]:
        """A copy of the emissions for each gender."""
        copies = [deepcopy(shared) for _ in range(2)]
        for gender, emissions in enumerate(copies):
            for mixtures, shifts in zip(emissions.mixtures, self.shifts, strict=True):
                mixtures.means.add_(shifts[gender])
        return copies


@torch.no_grad()
def likeliest(choices: Sequence[Emissions], frames: np.ndarray, states: np.ndarray) -> Emissions:
    """The emissions under which (T, D) frames are likeliest in their (T,) states, which are -1 where unknown."""
    known = (states >= 0) & ~np.isnan(frames).all(1)
    pairs: list[Tensor] = [torch.from_numpy(values[known]).to(choices[0].tying.device) for values in (frames, states)]
    return max(choices, key=lambda emissions: float(emissions.along(*pairs).sum()))
