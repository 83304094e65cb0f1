"""Augmentation that gives syllables the pitch contours of other real syllables, so that tones stop following words.

Half of the moved contours have the syllable's own tone. The traces of editing then say nothing about the tone.
"""

import torch
from torch import Tensor

from tonemodel.features.augmentation.batch import FeatureBatch, utterance_means
from tonemodel.features.augmentation.random import chance, uniform
from tonemodel.ragged import ragged_indices

_FULL_TONES = 4
_KNOTS = 9  # of a contour, evenly spread over the voiced frames
_VOICED, _LEAST_VOICED = 0.5, 6  # the confidence of a voiced frame, and the fewest such frames in a contour
_LARGEST_STEP = 0.3  # in log Hz between knots; a contour with a larger one has an octave error


def move_contours(batch: FeatureBatch, spans: Tensor, tones: Tensor, share: float) -> tuple[Tensor, Tensor]:
    """The (T,) log pitch and the (S,) tone classes, after giving about `share` of the syllables another's contour."""
    syllable, place = ragged_indices(spans[:, 1] - spans[:, 0])
    rows = spans[syllable, 0] + place
    voiced = batch.confidence[rows] > _VOICED
    counts = syllable[voiced].bincount(minlength=len(spans))
    if not voiced.any():
        return batch.log_pitch, tones
    utterance = torch.repeat_interleave(batch.lengths)[spans[:, 0]]
    mean, deviation = (moment[utterance, None] for moment in _moments(batch))

    firsts = counts.cumsum(0) - counts
    picks = firsts[:, None] + ((counts[:, None] - 1) * torch.linspace(0, 1, _KNOTS)).round().long()
    contours = batch.log_pitch[rows[voiced]][picks.clamp(0, int(voiced.sum()) - 1)] - mean
    usable = counts >= _LEAST_VOICED
    donors, wanted = _draw_donors(tones, usable & (contours.diff().abs().amax(1) < _LARGEST_STEP))
    moved = usable & (donors >= 0) & chance(share, len(spans))
    knots = mean + contours[donors] * (deviation / deviation[donors]).clamp(0.6, 1.6)

    # Time advances on voiced frames only. Some contours start from the old pitch, as after a voiced sound.
    passed = (voiced.cumsum(0) - firsts[syllable] - 1).clamp_min(0)
    time = (passed / (counts[syllable] - 1).clamp_min(1) * (_KNOTS - 1)).clamp_max(_KNOTS - 1.001)
    pitch = torch.lerp(knots[syllable, time.long()], knots[syllable, time.long() + 1], time.frac())
    kept = (1 - (passed + 1) / uniform(-2, 4, len(spans)).clamp_min(1)[syllable]).clamp_min(0)
    pitch = torch.lerp(pitch, batch.log_pitch[rows], kept)
    return batch.log_pitch.index_put((rows[moved[syllable]],), pitch[moved[syllable]]), torch.where(
        moved, wanted, tones
    )


def _moments(batch: FeatureBatch) -> tuple[Tensor, Tensor]:
    """(B,) each utterance's mean log pitch, and (B,) its standard deviation."""
    weights = batch.confidence**4 + 1e-6
    mean = utterance_means(batch.log_pitch, weights, batch.lengths)
    offsets = (batch.log_pitch - mean.repeat_interleave(batch.lengths)).clamp(-0.5, 0.5)
    return mean, (utterance_means(offsets.square(), weights, batch.lengths) + 1e-3).sqrt()


def _draw_donors(tones: Tensor, usable: Tensor) -> tuple[Tensor, Tensor]:
    """(S,) for each syllable a usable one, or -1, and (S,) its tone: its own half of the time, or else another."""
    other = (tones + torch.randint(1, _FULL_TONES, tones.shape)) % _FULL_TONES
    other = torch.where(tones < _FULL_TONES, other, torch.randint(_FULL_TONES, tones.shape))
    wanted, donors = torch.where(chance(0.5, len(tones)), tones, other), torch.full_like(tones, -1)
    for tone in wanted.unique().tolist():
        pool, asking = (usable & (tones == tone)).nonzero()[:, 0], wanted == tone
        if len(pool):
            donors[asking] = pool[torch.randint(len(pool), (int(asking.sum()),))]
    return donors, wanted
