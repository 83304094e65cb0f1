"""From CTC posteriors to candidate syllables: one for each spike, a run of steps at which the blank is not certain."""

from typing import NamedTuple

import numpy as np
import torch

from tonemodel.models.ctc.labels import STEP, CTCPosteriors

ANCHOR_GAP = 5
"""Anchors are at least so many frames apart, so that a syllable reaches two frames to either side of its own."""

_ACTIVE = 0.01  # the least probability of a syllable at a step that belongs to a spike
_DIFFERENT = 0.1  # two steps whose base syllables overlap less than this belong to different spikes


class Spikes(NamedTuple):
    """K candidate syllables, in order of time."""

    anchors: np.ndarray  # (K,) the frame at the centre of each
    blank: np.ndarray  # (K,) log P(there is no syllable)
    bases: np.ndarray  # (K, bases) log posteriors, given that there is one
    tones: np.ndarray  # (K, tones) likewise

    @property
    def likely(self) -> np.ndarray:
        """(K,) whether a syllable is likelier than none."""
        return self.blank < np.log(0.5)


def find_spikes(posteriors: CTCPosteriors, frames: int) -> Spikes:
    """Each spike's posteriors are the mean over its steps, weighted by their probability of not being blank."""
    blank, bases, tones = (part.detach().float().cpu() for part in posteriors)
    steps = (blank[:, 1].exp() > _ACTIVE).nonzero()[:, 0]
    weights, bases, tones = blank[steps, 1].exp(), bases[steps].exp(), tones[steps].exp()
    before, earlier = weights.roll(1), weights.roll(2)
    joined = steps.diff(prepend=torch.tensor([-2])) == 1
    after_dip = joined.roll(1) & (before < 0.5 * torch.minimum(earlier, weights))
    different = ((bases * bases.roll(1, 0)).sqrt().sum(1) < _DIFFERENT) & (torch.minimum(before, weights) > 0.2)
    starts = ~joined | after_dip | different
    spike = starts.cumsum(0) - 1

    def total(values: torch.Tensor) -> np.ndarray:
        return values.new_zeros(int(starts.sum()), *values.shape[1:]).index_add_(0, spike, values).numpy()

    mass = total(weights)
    centres = (total(weights.double() * (STEP * steps + STEP / 2)) / mass).astype(int)
    means = (np.log(np.maximum(total(weights[:, None] * part) / mass[:, None], 1e-30)) for part in (bases, tones))
    anchors = spaced(centres, frames)
    return Spikes(*(part[anchors >= 0] for part in (anchors, total(blank[steps, 0]), *means)))


def spaced(frames: np.ndarray, length: int) -> np.ndarray:
    """Rising frame numbers, moved until they are ANCHOR_GAP apart within `length`. Those without room are negative."""
    offsets = ANCHOR_GAP * np.arange(len(frames))
    last = length - 1 - ANCHOR_GAP // 2 - ANCHOR_GAP * (len(frames) - 1)
    return np.minimum(np.maximum.accumulate(np.maximum(frames - offsets, ANCHOR_GAP // 2)), last) + offsets
