"""Repair of pitch halving and doubling by a log-normal tied mixture (Sönmez et al., 1997; Lei, 2006, section 4.2.2)."""

import math

import numpy as np
import torch
from torch import Tensor

from tonemodel.features.series import Marks, Series, float64, frame_indices, take

ERRORS = (-math.log(2), 0.0, math.log(2))  # halved, true, doubled
PRIOR = (0.05, 0.9, 0.05)
PRIOR_FRAMES = 100  # the weight, in frames, of PRIOR and USUAL_DEVIATION
USUAL_DEVIATION = 0.18  # of a speaker's log pitch
ITERATIONS = 4
JUMP = 0.25  # in log Hz; no voice moves this far from one frame to the next
GLIDE = 0.04  # in log Hz; a voice can move this much further with each unvoiced frame in between


def repair_octaves(hz: np.ndarray, longest_gap: float = math.inf) -> np.ndarray:
    """(frames,) in Hz with NaN where unvoiced → the same, with halved stretches doubled and doubled ones halved."""
    return hz * octave_factors(Series.from_arrays([hz[:, None]]), longest_gap).flatten().numpy()


def octave_factors(hz: Series, longest_gap: float = math.inf) -> Tensor:
    """(B, T, columns) the factor 0.5, 1 or 2 that repairs each frame.

    Log pitch is a mixture of three Gaussians with one variance and the means μ - log 2, μ and μ + log 2. A tone can
    really span an octave, so the mixture classifies whole continuous stretches, never single frames. A stretch is
    moved only if that also removes an impossibly fast jump to a neighbour that is classified as correct. Any jump is
    possible across more than `longest_gap` unvoiced frames.
    """
    pitch = float64(hz.filled(1).detach()).log()  # 0 where unvoiced
    voiced = hz.known.to(pitch.device).expand_as(pitch)
    time, previous = frame_indices(voiced), Marks(voiced).find(-1)
    jumps = voiced & (previous >= 0) & ((pitch - take(pitch, previous)).abs() > JUMP)
    starts = jumps | (voiced & ((previous < 0) | (previous < time - 1)))

    # From here on, axis 1 counts stretches. Number 0 is empty, and stands for the unvoiced frames.
    stretch = starts.long().cumsum(1) * voiced
    count = 1 + (pitch.shape[1] if torch.compiler.is_exporting() else int(stretch.max()))

    def total(values: Tensor) -> Tensor:
        return values.new_zeros(pitch.shape[0], count, pitch.shape[2]).scatter_add(1, stretch, values)

    sizes, first = total(voiced.long()), total(time * starts)
    last, means = first + sizes - 1, total(pitch) / sizes.clamp(min=1)
    median = take(torch.where(voiced, pitch, 100).sort(1).values, sizes.sum(1, keepdim=True) // 2)
    errors = _likeliest_errors(means, sizes, median, (pitch - means.gather(1, stretch)).square().sum(1, keepdim=True))

    trusted = Marks((sizes > 0) & (errors == 0))
    excess, repaired_excess = torch.zeros_like(means), torch.zeros_like(means)
    for neighbour, own_end, other_ends in (trusted.find(0), first, last), (trusted.find(1), last, first):
        other_end = take(other_ends, neighbour)
        leap, gap = take(pitch, own_end) - take(pitch, other_end), ((own_end - other_end).abs() - 1).double()
        near = (neighbour >= 0) & (neighbour < count) & (gap <= longest_gap)
        excess = excess + near * (leap.abs() - JUMP - GLIDE * gap).clamp(min=0)
        repaired_excess = repaired_excess + near * ((leap - errors).abs() - JUMP - GLIDE * gap).clamp(min=0)
    moved = (repaired_excess < excess / 2) & (sizes > 0) & (jumps.sum(1, keepdim=True) > 0)
    return hz.rounded((-errors * moved).exp().gather(1, stretch))


def _likeliest_errors(means: Tensor, sizes: Tensor, centre: Tensor, scatter: Tensor) -> Tensor:
    """Fit the mixture by EM, starting from `centre`, and give each stretch's likeliest entry of `ERRORS`.

    `scatter` is the sum of the squared distances of the frames from the `means` of their stretches.
    """
    errors, prior = means.new_tensor(ERRORS), means.new_tensor(PRIOR)[:, None, None, None]
    corrected, frames = means - errors[:, None, None, None], sizes.sum(1, keepdim=True).double()
    variance, weights = torch.full_like(centre, USUAL_DEVIATION**2), prior
    for _ in range(ITERATIONS):
        scores = weights.log() - (corrected - centre).square() / (2 * variance)
        shares = scores.softmax(0) * sizes
        centre = (shares * corrected).sum(0).sum(1, keepdim=True) / frames.clamp(min=1)
        spread = (shares * (corrected - centre).square()).sum(0).sum(1, keepdim=True)
        variance = (scatter + spread + PRIOR_FRAMES * USUAL_DEVIATION**2) / (frames + PRIOR_FRAMES)
        weights = (shares.sum(2, keepdim=True) + PRIOR_FRAMES * prior) / (frames + PRIOR_FRAMES)
    return errors[scores.argmax(0)]
