"""A Gaussian mixture over syllable durations for each tone pattern, with its size chosen on held-out data."""

import torch
from torch import Tensor, nn

from tonemodel.algorithms.mixture import GaussianMixtures
from tonemodel.transfers import sent

LONGEST = 80
"""Longer syllables count as this many frames."""

_UNIT = 10  # frames per unit of the mixtures, which keeps their parameters near 1 for gradient steps
_VARIANCE_FLOOR = (1.5 / _UNIT) ** 2  # durations are whole frames, so narrower peaks would fit the rounding
_ITERATIONS = 8


class DurationModel(nn.Module):
    """A duration density for each tone pattern, with up to `max_components` Gaussians (Cao et al. 2004, eq. 2.4)."""

    def __init__(self, patterns: int, max_components: int) -> None:
        super().__init__()
        self.mixtures = GaussianMixtures(patterns, max_components, 1)

    def forward(self, durations: Tensor) -> Tensor:
        """(S, P) log density of each duration, in frames, under each pattern."""
        densities = self.mixtures(_lengths(self.mixtures))
        return densities.index_select(0, sent(durations.clamp(max=LONGEST), densities))

    def histogram(self, durations: Tensor, patterns: Tensor, held_out: Tensor) -> Tensor:
        """(2, P, LONGEST + 1) counts of each duration, in the fitting part and in the held-out part."""
        counts = torch.zeros(2, len(self.mixtures.sizes), LONGEST + 1, dtype=torch.float64)
        cells = held_out.long(), patterns, durations.clamp(max=LONGEST)
        return counts.index_put_(cells, counts.new_ones(()), accumulate=True)

    @torch.no_grad()
    def fit(self, histogram: Tensor) -> None:
        """Choose each pattern's number of Gaussians by held-out likelihood, then fit them to all of the data."""
        fitting, held_out = histogram
        patterns, most = self.mixtures.logits.shape
        trial = GaussianMixtures(patterns, most, 1).to(histogram)
        scores = []
        for size in range(1, most + 1):
            _grow_and_fit(trial, fitting, size)
            scores.append((trial(_lengths(trial)).T * held_out).sum(-1))
        sizes = 1 + torch.stack(scores).round(decimals=6).argmax(0)

        final = GaussianMixtures(patterns, most, 1).to(histogram)
        for size in range(1, int(sizes.max()) + 1):
            _grow_and_fit(final, fitting + held_out, sizes.clamp(max=size))
        self.mixtures.load_state_dict(final.state_dict())


def _lengths(mixtures: GaussianMixtures) -> Tensor:
    return torch.arange(LONGEST + 1, device=mixtures.means.device).to(mixtures.means)[:, None] / _UNIT


def _grow_and_fit(mixtures: GaussianMixtures, counts: Tensor, sizes: Tensor | int) -> None:
    patterns, durations = counts.nonzero(as_tuple=True)
    lengths = _lengths(mixtures)[durations]
    mixtures.grow(sizes)
    for _ in range(_ITERATIONS):
        mixtures.update(mixtures.summarize(lengths, patterns, counts[patterns, durations]), _VARIANCE_FLOOR)
