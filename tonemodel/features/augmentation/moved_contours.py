"""Augmentation that gives syllables the pitch contours of other real syllables, so that tones stop following words.

Half of the moved contours have the syllable's own tone. The traces of editing then say nothing about the tone.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.features.augmentation.batch import FeatureBatch, utterance_means
from tonemodel.features.augmentation.random import chance
from tonemodel.ragged import ragged_indices

_FULL_TONES = 4
_KNOTS = 16  # of a contour, evenly spread over the voiced frames
_VOICED, _LEAST_VOICED = 0.5, 6  # the confidence of a voiced frame, and the fewest such frames in a contour
_LARGEST_STEP = 0.3  # in log Hz between knots; a contour with a larger one has an octave error
_EARLY_SHARE = 0.25  # of the contours, which begin during a voiceless initial and so lose their start


class MovedContours(NamedTuple):
    log_pitch: Tensor  # (T,)
    tones: Tensor  # (S,) the classes of the contours
    moved: Tensor  # (S,) whether the syllable has another's contour


def move_contours(batch: FeatureBatch, spans: Tensor, tones: Tensor, share: float) -> MovedContours:
    """Give about `share` of the syllables another's contour."""
    syllable, place = ragged_indices(spans[:, 1] - spans[:, 0])
    rows = spans[syllable, 0] + place
    voiced = batch.confidence[rows] > _VOICED
    counts = syllable[voiced].bincount(minlength=len(spans))
    if not voiced.any():
        return MovedContours(batch.log_pitch, tones, counts > 0)
    utterance = torch.repeat_interleave(batch.lengths)[spans[:, 0]]
    mean, deviation = (moment[utterance, None] for moment in _moments(batch))

    firsts = counts.cumsum(0) - counts
    picks = firsts[:, None] + ((counts[:, None] - 1) * torch.linspace(0, 1, _KNOTS)).round().long()
    picks = picks.clamp(0, int(voiced.sum()) - 1)
    contours = batch.log_pitch[rows[voiced]][picks] - mean
    usable = counts >= _LEAST_VOICED
    donors, wanted = _draw_donors(tones, usable & (contours.diff().abs().amax(1) < _LARGEST_STEP))
    moved = usable & (donors >= 0) & chance(share, len(spans))
    knots = mean + contours[donors] * (deviation / deviation[donors]).clamp(0.6, 1.6)

    # A contour runs to the last voiced frame, from the first one or else from the start of the syllable.
    first, last = place[voiced][picks[:, [0, -1]]].T
    first = first * ~chance(_EARLY_SHARE, len(spans))
    time = (place - first[syllable]) / (last - first).clamp_min(1)[syllable] * (_KNOTS - 1)
    time = time.clamp(0, _KNOTS - 1.001)
    pitch = torch.lerp(knots[syllable, time.long()], knots[syllable, time.long() + 1], time.frac())
    pitch = batch.log_pitch.index_put((rows[moved[syllable]],), pitch[moved[syllable]])
    return MovedContours(_smooth_edits(batch, pitch), torch.where(moved, wanted, tones), moved)


def other_tones(tones: Tensor) -> Tensor:
    """(S,) for each tone class, that of a random other full tone."""
    other = (tones + torch.randint(1, _FULL_TONES, tones.shape)) % _FULL_TONES
    return torch.where(tones < _FULL_TONES, other, torch.randint(_FULL_TONES, tones.shape))


def _smooth_edits(batch: FeatureBatch, pitch: Tensor) -> Tensor:
    """The (T,) edited pitch, with its jumps at the ends of each edit smoothed as a tracker's window would."""
    weights = batch.confidence.square() + 1e-3
    rows = F.pad(torch.stack([pitch * weights, weights, (pitch != batch.log_pitch).float()]), (1, 1))
    sums, totals, edits = rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]
    return torch.where(edits > 0, sums / totals, pitch)


def _moments(batch: FeatureBatch) -> tuple[Tensor, Tensor]:
    """(B,) each utterance's mean log pitch, and (B,) its standard deviation."""
    weights = batch.confidence**4 + 1e-6
    mean = utterance_means(batch.log_pitch, weights, batch.lengths)
    offsets = (batch.log_pitch - mean.repeat_interleave(batch.lengths)).clamp(-0.5, 0.5)
    return mean, (utterance_means(offsets.square(), weights, batch.lengths) + 1e-3).sqrt()


def _draw_donors(tones: Tensor, usable: Tensor) -> tuple[Tensor, Tensor]:
    """(S,) for each syllable a usable one, or -1, and (S,) its tone: its own half of the time, or else another."""
    wanted, donors = torch.where(chance(0.5, len(tones)), tones, other_tones(tones)), torch.full_like(tones, -1)
    for tone in wanted.unique().tolist():
        pool, asking = (usable & (tones == tone)).nonzero()[:, 0], wanted == tone
        if len(pool):
            donors[asking] = pool[torch.randint(len(pool), (int(asking.sum()),))]
    return donors, wanted
