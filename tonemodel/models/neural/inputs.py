"""The inputs `relative`: spectrum and pitch, normalised by the surrounding speech and by the speaker."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.errors import require
from tonemodel.features.augmentation.batch import interpolation
from tonemodel.features.columns import Streams, stream_columns
from tonemodel.features.extractors.causal import NO_SOUND
from tonemodel.features.extractors.module import without_autocast
from tonemodel.features.extractors.pitch.base import NEUTRAL_HZ

STREAMS = ("log_mel", "log_pitch", "confidence")
REGISTER = "register"
"""An optional stream: the speaker's mean log pitch, which is missing where it is not known."""

REACH = 200
"""The normalisation window, in frames on each side."""

PITCH_COLUMNS, REGISTER_COLUMNS = 10, 3

_NEAR = 40  # frames; about the neighbouring syllables
_REGIONS = 8  # the mean spectrum has this many regions, so it captures the channel but not the harmonics
_BAND_DEPTH = 7.0  # in log power: what lies 30 dB under its band's average counts as silence
_LEVEL_DEPTH = 11.5  # and so does what lies 50 dB under the speech as a whole
_STEEPEST = 0.08  # in log Hz per frame; anything steeper is a tracking error


class Surroundings(ABC):
    """The frames by which each frame is normalised. Time is the last axis but one."""

    @abstractmethod
    def sums(self, terms: Tensor, reach: int) -> Tensor:
        """The sums over a window of about `2 × reach` frames, or a fixed multiple of them."""

    @abstractmethod
    def previous(self, values: Tensor) -> Tensor:
        """The values of the frame before each, or 0 where there is none."""

    def means(self, values: Tensor, weights: Tensor, reach: int) -> Tensor:
        """(..., T, D) the mean of `values` under (..., T, 1) `weights`."""
        sums = self.sums(torch.cat([values * weights, weights], dim=-1), reach)
        return sums[..., :-1] / sums[..., -1:].clamp_min(1e-30)


class BothSides(Surroundings):
    """Windows are centred, and stay within each run of equal (..., T) `segments`."""

    def __init__(self, segments: Tensor) -> None:
        self.segments = segments

    def sums(self, terms: Tensor, reach: int) -> Tensor:
        return _window_sums(terms.mT, self.segments[..., None, :], reach).mT

    def previous(self, values: Tensor) -> Tensor:
        return F.pad(values, (0, 0, 1, 0))[..., :-1, :] * (self.segments == self.segments.roll(1, -1))[..., None]


class AcousticInputs:
    """Turns the streams of `features=tone_encoder` into a network's inputs. The frames may hold `others` too."""

    reach = REACH

    def __init__(self, streams: Streams, model: str, others: Sequence[str] = ()) -> None:
        own = {name: width for name, width in streams.items() if name not in others}
        optional = " and ".join((REGISTER, *others))
        require(
            set(own) - {REGISTER} == set(STREAMS) and sum(own.values()) - own["log_mel"] == len(own) - 1,
            f"{model} needs just the streams {', '.join(STREAMS)} and optionally {optional}, "
            f"without deltas. Use features={model}.",
        )
        self.columns, self.bands = stream_columns(streams), streams["log_mel"]
        self.width = self.bands + PITCH_COLUMNS + REGISTER_COLUMNS * (REGISTER in streams)

    def __call__(self, values: Tensor, silent: Tensor) -> Tensor:
        """(B, T, D) frames → (B, T, width). Those that are (B, T) `silent` give zeros, and divide the others."""
        return self.normalised(self.streams(values, silent), silent.cumsum(1))

    def streams(self, values: Tensor, silent: Tensor) -> dict[str, Tensor]:
        return {
            name: values[..., columns].float().masked_fill(silent[..., None], NO_SOUND if name == "log_mel" else 0)
            for name, columns in self.columns.items()
            if name in (*STREAMS, REGISTER)
        }

    def normalised(self, streams: Mapping[str, Tensor], segments: Tensor) -> Tensor:
        """(..., T, width) from the (..., T, columns) streams. Each run of equal (..., T) `segments` is taken alone."""
        return self.within(streams, BothSides(segments))

    def within(self, streams: Mapping[str, Tensor], around: Surroundings) -> Tensor:
        """The inputs do not depend on the recording level, and are zero in silence next to speech.

        The means are weighted by loudness and voicing, so that silence has no effect on them.
        """
        log_mel, log_pitch, confidence = (streams[name] for name in STREAMS)
        pitch, confidence = (log_pitch - math.log(NEUTRAL_HZ)).nan_to_num(), confidence * ~log_pitch.isnan()
        register = streams[REGISTER] - math.log(NEUTRAL_HZ) if REGISTER in self.columns else None
        energy = log_mel.logsumexp(-1, keepdim=True)
        with without_autocast(log_mel.device):
            spectrum = _relative_spectrum(log_mel, energy, (energy / 2).exp() * (confidence.square() + 0.01), around)
        weights = (energy / 4).exp() * (confidence.square() + 1e-5)
        return torch.cat([spectrum, _relative_pitch(pitch, confidence, register, weights, around)], dim=-1)


def local_means(values: Tensor, weights: Tensor, segments: Tensor, reach: int) -> Tensor:
    """(..., T, D) the mean of `values` under (..., T, 1) `weights`, over `reach` frames each way in a segment."""
    return BothSides(segments).means(values, weights, reach)


def _window_sums(terms: Tensor, segments: Tensor, reach: int) -> Tensor:
    """Along the last axis. The window grows by doubling, since running sums need float64, which some devices lack."""
    if torch.compiler.is_exporting():  # ONNX has float64, and its rows have no breaks. This is traced far faster.
        running = F.pad(terms.double(), (reach + 1, reach)).cumsum(-1)
        return (running[..., 2 * reach + 1 :] - running[..., : -2 * reach - 1]).float()
    both, owners = (F.pad(torch.stack([one, one.flip(-1)]), (0, reach)) for one in (terms, segments))
    sums, size = both, 1  # each sum covers `size` frames from its own on: forwards in one half, backwards in the other
    for bit in f"{reach + 1:b}"[1:]:
        sums, size = sums + sums.roll(-size, -1) * (owners == owners.roll(-size, -1)), 2 * size
        if bit == "1":
            sums, size = sums + both.roll(-size, -1) * (owners == owners.roll(-size, -1)), size + 1
    forwards, backwards = sums[..., :-reach]
    return forwards + backwards.flip(-1) - terms


def _relative_spectrum(log_mel: Tensor, energy: Tensor, weights: Tensor, around: Surroundings) -> Tensor:
    spread = interpolation(_REGIONS, log_mel.shape[-1], log_mel.device)
    regions = log_mel @ (spread / spread.sum(1, keepdim=True)).T
    means = around.means(torch.cat([energy, regions], dim=-1), weights, REACH)
    floor = torch.maximum((means[..., 1:] - _BAND_DEPTH) @ spread, means[..., :1] - _LEVEL_DEPTH)
    return (log_mel - floor).clamp_min_(0).div_(_BAND_DEPTH)


def _relative_pitch(
    pitch: Tensor, confidence: Tensor, register: Tensor | None, weights: Tensor, around: Surroundings
) -> Tensor:
    """The pitch inputs. Each is scaled to a deviation of about 1, and goes to 0 with the tracker's confidence."""
    gate = confidence.sqrt()
    mean, square = around.means(torch.cat([pitch, pitch.square()], dim=-1), weights, REACH).split(1, -1)
    height, near = pitch - mean, pitch - around.means(pitch, weights, _NEAR)
    angle = height * (2 * math.pi / math.log(2))  # one period per octave, so octave errors do not change it

    last_pitch, last_gate = around.previous(torch.cat([pitch, gate], dim=-1)).split(1, -1)
    step = pitch - last_pitch
    slope = step * last_gate * (step.abs() < _STEEPEST)
    columns = [
        2 * gate,
        (5 * height).clamp(-4, 4),
        (7 * near).clamp(-4, 4),
        (80 * slope).clamp(-4, 4),
        (200 * slope).tanh(),
        angle.sin(),
        angle.cos(),
        6 * (square - mean.square()).clamp(0.0, 0.2).sqrt(),
        pitch,
        2 * confidence**4,
    ]
    if register is not None:  # all are zero where it is not known
        columns += [
            (~register.isnan()).float(),
            *((5 * (x - register)).nan_to_num().clamp(-4, 4) for x in (pitch, mean)),
        ]
    return torch.cat(columns, dim=-1) * gate
