"""Augmentation that replaces the pitch of real syllables with the citation forms of random tones.

Read sentences hold few citation forms, and each syllable occurs mostly with the tones that it has in common words.
Giving short excerpts random tones adds citation forms and weakens that correlation.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from tonemodel.features.augmentation.batch import FeatureBatch, utterance_means
from tonemodel.features.augmentation.random import chance, uniform
from tonemodel.ragged import ragged_indices

WORD_SYLLABLES = 2
"""A recording or an excerpt this short counts as a word spoken in isolation."""

CONTOURS = torch.tensor(
    [
        # The usual shape on Chao's scale of 1 to 5, then the least and the most that a speaker adds to each point.
        [[4.6, 4.7, 4.7, 4.7, 4.7], [0.0, 0.0, 0.0, 0.0, -0.3], [0.0, 0.0, 0.0, 0.0, 0.2]],
        [[2.8, 2.5, 2.8, 3.7, 4.9], [-0.2, -0.1, -0.3, -0.4, -1.0], [0.5, 0.2, 0.2, 0.3, 0.7]],
        [[2.5, 1.7, 0.9, 1.9, 2.9], [-0.3, -0.6, -1.2, -1.1, -0.8], [1.2, 0.7, 0.3, 0.3, 0.9]],
        [[5.0, 4.9, 3.9, 2.5, 1.3], [-0.3, 0.0, -0.2, -0.4, -0.5], [1.0, 1.0, 0.7, 0.5, 0.7]],
        [[2.5, 1.7, 1.2, 1.0, 1.1], [-0.2, 0.0, 0.0, -0.3, -0.5], [0.5, 0.5, 0.3, 0.2, 0.2]],
        [[3.0, 2.5, 1.7, 0.7, -0.2], [-0.4, -0.4, -0.4, -0.5, -0.7], [0.6, 0.6, 0.5, 0.5, 0.7]],
        [[2.8, 2.5, 2.2, 2.9, 3.9], [-0.3, -0.3, -0.3, -0.4, -0.6], [0.3, 0.3, 0.3, 0.3, 0.5]],
        [[2.7, 2.6, 2.6, 2.9, 4.4], [0.0, 0.0, -0.1, -0.3, -0.5], [0.2, 0.1, 0.1, 0.4, 0.6]],
    ]
)
"""Tones 1 to 4; the low third within a word; Taiwan's falling third and late-rising second; and a learner's second."""

_SECOND, THIRD, _FOURTH, HALF_THIRD, _LOW_FALL, _LATE_RISE, _LEVEL_RISE = range(1, 8)
REGISTER = 3.35  # where a speaker's mean pitch lies on that scale
_USUAL_FRAMES = 50  # the duration of a syllable spoken in isolation
_LENGTHENING = torch.tensor([0.0, 0.4, 0.6, -1.2])  # the odds of each tone grow with this power of the duration


class CitationForms(NamedTuple):
    log_pitch: Tensor  # (T,)
    creak: Tensor  # (T,) from 0 to 1
    tones: Tensor  # (S,) classes


def impose_citation_forms(
    batch: FeatureBatch,
    spans: Tensor,
    tones: Tensor,
    selected: Tensor,
    low_falls: float = 0.0,
    late_rises: float = 0.0,
    level_rises: float = 0.0,
) -> CitationForms:
    """The batch's pitch, creak and tones, after giving random tones to the (B,) `selected` utterances.

    `low_falls` is the share of the utterance-final fourth tones that become Taiwan's falling third tone instead, and
    `late_rises` that of the second tones that sag before they rise. `level_rises` of the others stay level till then.
    """
    utterance = torch.repeat_interleave(batch.lengths)[spans[:, 0]]
    last = utterance.diff(append=torch.tensor([-1])) != 0
    chosen = selected[utterance].nonzero()[:, 0]
    spans, utterance, last, count = spans[chosen], utterance[chosen], last[chosen], len(chosen)
    durations = spans[:, 1] - spans[:, 0]

    new, shapes = _draw_tones(durations, last)
    if low_falls:
        lowered = last & (new == _FOURTH) & chance(low_falls, count)
        new, shapes = new.masked_fill(lowered, THIRD), shapes.masked_fill(lowered, _LOW_FALL)
    if late_rises:
        shapes = shapes.masked_fill((new == _SECOND) & chance(late_rises, count), _LATE_RISE)
    if level_rises:
        shapes = shapes.masked_fill((shapes == _SECOND) & chance(level_rises, count), _LEVEL_RISE)
    own_mean = utterance_means(batch.log_pitch, batch.confidence.square() + 1e-5, batch.lengths)
    register = torch.where(batch.register.isnan(), own_mean, batch.register) + 0.05 * torch.randn(len(selected))
    knots = register[utterance, None] + _draw_levels(shapes) * uniform(0.07, 0.2, len(selected))[utterance, None]

    # A contour runs over the voiced part of its syllable, so time advances with the voicing confidence.
    syllable, place = ragged_indices(durations)
    rows = spans[syllable, 0] + place
    voicing = batch.confidence[rows] + 1e-3
    totals = torch.zeros(count).index_add_(0, syllable, voicing)[syllable]
    elapsed = ((voicing / totals).cumsum(0) - syllable).clamp(0, 1)
    time = (4 * elapsed ** uniform(-0.3, 0.35, count).exp()[syllable]).clamp_max(3.999)
    contour = torch.lerp(knots[syllable, time.long()], knots[syllable, time.long() + 1], time.frac())
    onset = chance(0.5, count) * uniform(-0.1, 0.22, count)  # the consonant raises or lowers the first frames
    contour += onset[syllable] * (-elapsed * totals / 3.5).exp() + 0.004 * torch.randn(len(rows))
    contour = torch.where(voicing > 0.2, contour, batch.log_pitch[rows])

    return CitationForms(
        batch.log_pitch.index_put((rows,), contour),
        torch.zeros_like(batch.log_pitch).index_put_((rows,), _draw_creak(shapes, last, syllable, time)),
        tones.index_put((chosen,), new),
    )


def _draw_tones(durations: Tensor, last: Tensor) -> tuple[Tensor, Tensor]:
    """Random tones that suit the durations, and their rows of CONTOURS. Only a `last` syllable gets a full dip."""
    slowness = (durations / _USUAL_FRAMES).log().clamp(-0.7, 0.6)
    tones = ((slowness[:, None] * _LENGTHENING).exp() / torch.empty(len(last), 4).exponential_()).argmax(1)
    dips = last & (torch.rand(len(last)) < (1 + 3 * slowness).sigmoid())
    without_rise = torch.where(last & chance(0.7, len(last)), _LOW_FALL, HALF_THIRD)
    return tones, torch.where((tones == THIRD) & ~dips, without_rise, tones)


def _draw_levels(shapes: Tensor) -> Tensor:
    """(S, 5) five random pitch targets per syllable, in Chao tone levels relative to the speaker's mean pitch."""
    usual, least, most = CONTOURS[shapes].unbind(1)
    levels = usual + torch.lerp(least, most, torch.rand(usual.shape)) + 0.13 * torch.randn(usual.shape).cumsum(1)
    levels[:, 2] -= (shapes == THIRD) * uniform(-3, 1.8, len(shapes)).clamp_min(0)  # into creak
    return levels - REGISTER


def _draw_creak(shapes: Tensor, last: Tensor, syllable: Tensor, time: Tensor) -> Tensor:
    """Random creak per frame where pitch is lowest: in the trough of a third tone, or at the end of a fall.

    `syllable` is each frame's syllable, and `time` its position there, from 0 to 4.
    """
    count = len(shapes)
    creaky = torch.rand(count) < last * torch.tensor([0, 0, 0.55, 0.25, 0.3, 0.6, 0, 0])[shapes]
    lowest = torch.where(shapes == THIRD, uniform(1.5, 2.6, count), uniform(3.5, 4, count))
    reach = uniform(0.35, 1.1, count) * torch.where(shapes == _LOW_FALL, 1.8, 1)
    nearness = 1 - (time - lowest[syllable]).abs() / reach[syllable]
    return (2 * nearness).clamp(0, 1) * (creaky * uniform(0.4, 1, count))[syllable]
