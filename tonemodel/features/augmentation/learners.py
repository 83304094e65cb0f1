"""Augmentation that makes the contours of words narrow and unsteady, as those of learners are."""

import torch
from torch import Tensor

from tonemodel.features.augmentation.batch import FeatureBatch, utterance_means
from tonemodel.features.augmentation.random import chance, smooth_noise, uniform
from tonemodel.ragged import ragged_indices

_NARROW_SHARE, _NARROWEST = 0.6, 0.4
_LEAST_SPREAD = 0.075  # the deviation of log pitch under which a word is not narrowed, since it would sound level
_JUMP_SHARE = 0.15  # of the syllables, in which the voice breaks or the tracker follows a harmonic
_GLIDES = torch.tensor([0.12, 0.05, 0.05, 0.3, 0.05])  # in log Hz: from how far below a voice may reach each tone


def as_learners(batch: FeatureBatch, log_pitch: Tensor, spans: Tensor, tones: Tensor) -> Tensor:
    """The (T,) pitch in a narrower range, with slips that do not shrink with it, and that change no tone."""
    owner, count = torch.repeat_interleave(batch.lengths), len(spans)
    weights = batch.confidence**4 + 1e-5
    mean = utterance_means(log_pitch, weights, batch.lengths)
    spread = utterance_means((log_pitch - mean[owner]).square(), weights, batch.lengths).sqrt()
    centre = torch.where(batch.register.isnan(), mean, batch.register)[owner]
    scale = uniform(_NARROWEST, 1, len(mean)).masked_fill(~chance(_NARROW_SHARE, len(mean)), 1)
    scale = scale.maximum((_LEAST_SPREAD / spread).clamp_max(1))
    wobble = uniform(0, 0.018, len(mean))[owner] * smooth_noise(len(owner), 9)

    syllable, place = ragged_indices(spans[:, 1] - spans[:, 0])
    rows = spans[syllable, 0] + place
    voicing = batch.confidence[rows].double() + 1e-3
    totals = syllable.bincount(voicing, count)
    elapsed = (voicing.cumsum(0) - (totals.cumsum(0) - totals)[syllable]).float()  # in voiced frames
    total = totals.float()[syllable]
    drift, sag = 0.04 * torch.randn(count) - 0.015, 0.03 * torch.randn(count) + 0.01
    glide = torch.where(chance(0.5, count), -_GLIDES[tones], 0.12) * uniform(-0.5, 1, count).clamp_min(0)
    release = 0.1 * torch.randn(count) * chance(0.4, count)
    jump = uniform(0.25, 0.7, count) * torch.randn(count).sign() * chance(_JUMP_SHARE, count)
    first, last = (1.6 * torch.rand(2, count) - 0.3)[:, syllable].sort(0).values * total
    slips = (
        drift[syllable] * (elapsed / total - 0.5)
        + sag[syllable] * (2 * elapsed / total - 1).square()
        + glide[syllable] * (1 - elapsed / (total * uniform(0.15, 0.4, count)[syllable])).clamp_min(0).square()
        + jump[syllable] * ((first < elapsed) & (elapsed < last))
        + release[syllable] * ((elapsed - total) / uniform(1.5, 3.5, count)[syllable]).exp()
    )
    return (centre.lerp(log_pitch, scale[owner]) + wobble).index_add(0, rows, slips)
