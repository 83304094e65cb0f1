"""Pitch-synchronous overlap-add (PSOLA) for a padded batch. It changes pitch, tempo and formants independently.

The new pitch sets the times of the output's pulses. Each copies a grain from around the nearest pulse of the input.
"""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.clock import FRAME_RATE, HOP, SAMPLE_RATE
from tonemodel.features.augmentation.random import uniform
from tonemodel.features.augmentation.waveform.batch import Waveforms, inverse
from tonemodel.transfers import sent

VOICED = 0.3
"""The least confidence of a frame whose pitch is changed."""

_LOWEST_HZ, _HIGHEST_HZ = 35.0, 700.0
_PERIODS, _POINTS = 3, 48  # the window in which a pulse is sought, and the points at which it is read
_DECIMATION = 4
_NOISE_JITTER = 40  # samples. Without it, repeated grains of noise would have a pitch.


def resynthesise(samples: Tensor, old: Waveforms, rows: Tensor, times: Tensor, new: Tensor, formants: Tensor) -> Tensor:
    """(R, T × 160) new samples for R of the clips in (B, any) `samples`.

    Args:
        samples: the input.
        old: its pitch at each of the T frames of the output.
        rows: (R,) the clips.
        times: (R, T + 1) the input's time at each edge of those frames, in frames.
        new: (R, T) the output's log pitch.
        formants: (R,) the factor of all other frequencies.
    """
    voiced, size = old.confidence[rows] > VOICED, new.shape[1] * HOP
    hz = torch.where(voiced, new.exp().clamp(_LOWEST_HZ, _HIGHEST_HZ), uniform(150, 350, *new.shape))
    cycles = F.pad(hz.double().cumsum(1) / FRAME_RATE, (1, 0))
    pulses = inverse(cycles, int(cycles.max()) + 2).float()  # (R, J) in frames
    frames = pulses.long().clamp_max(new.shape[1] - 1)
    voiced, periods = voiced.gather(1, frames), SAMPLE_RATE / old.log_pitch[rows].exp().gather(1, frames)
    centres = HOP * _at(times, pulses) + ~voiced * uniform(-_NOISE_JITTER, _NOISE_JITTER, *pulses.shape)
    reach = torch.where(voiced, periods / formants[:, None], math.inf)  # a grain holds only one pulse

    samples = samples.index_select(0, sent(rows, samples))
    pulses, centres, periods, reach, voiced = sent(
        torch.stack([pulses * HOP, centres, periods, reach, voiced]), samples
    )
    centres = centres + voiced * _to_nearest_pulse(samples, centres, periods)

    marks = samples.new_zeros(len(rows), size + 1, dtype=torch.long).scatter_(
        1, pulses.ceil().long().clamp_max(size), 1
    )
    before = marks.cumsum(1)[:, :size] - 1  # the pulse before each sample
    now, gaps, result = torch.arange(size, device=samples.device), pulses.diff(), samples.new_zeros(len(rows), size)
    for side in slice(None, -1), slice(1, None):
        distance = now - pulses[:, side].gather(1, before)
        window = (distance / reach[:, side].minimum(gaps).gather(1, before)).clamp_(-1, 1).mul_(math.pi / 2).cos_()
        places = centres[:, side].gather(1, before).addcmul_(distance, sent(formants[:, None], samples))
        result.addcmul_(window.square_(), _at(samples, places))
    return result


def _to_nearest_pulse(samples: Tensor, centres: Tensor, periods: Tensor) -> Tensor:
    """(R, J) how far the nearest peak of energy lies from each centre: the phase of the energy's first harmonic.

    A grain that is centred between two pulses would hold half of each, and so keep the old pitch.
    """
    polarity = (samples * samples * samples).sum(1, keepdim=True).sign()
    energy = (samples * polarity).relu_().square_()[:, None]
    energy = F.avg_pool1d(F.avg_pool1d(energy, _DECIMATION), 7, 1, 3)[:, 0]
    cycles = (torch.arange(_POINTS, device=samples.device) + 0.5) * (_PERIODS / _POINTS) - _PERIODS / 2
    places = (centres[..., None] + periods[..., None] * cycles - (_DECIMATION - 1) / 2) / _DECIMATION
    points = _at(energy, places.flatten(1)).view_as(places) * (cycles * (math.pi / _PERIODS)).cos().square()
    return torch.atan2(points @ (math.tau * cycles).sin(), points @ (math.tau * cycles).cos()) / math.tau * periods


def _at(values: Tensor, places: Tensor) -> Tensor:
    """Each row at fractional indices, by linear interpolation. Beyond its ends, the nearest value."""
    places = places.clamp(0, values.shape[1] - 1)
    below = places.long().clamp_max_(values.shape[1] - 2)
    return values.gather(1, below).lerp_(values[:, 1:].gather(1, below), places.sub_(below))
