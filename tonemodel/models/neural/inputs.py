"""The tone encoder's inputs: spectrum and pitch, normalised by the surrounding speech and by the speaker."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from tonemodel.errors import require
from tonemodel.features.augmentation.batch import FeatureBatch, interpolation
from tonemodel.features.columns import Streams, stream_columns
from tonemodel.features.extractors.pitch.base import NEUTRAL_HZ
from tonemodel.features.moments import window_means
from tonemodel.models.neural.segmentation import near_voicing
from tonemodel.ragged import ragged_indices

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


class AcousticInputs:
    """Turns the streams of `features=tone_encoder` into a network's inputs. The frames may hold `others` too."""

    def __init__(self, streams: Streams, model: str, others: Sequence[str] = ()) -> None:
        own = {name: width for name, width in streams.items() if name not in others}
        optional = " and ".join((REGISTER, *others))
        require(
            set(own) - {REGISTER} == set(STREAMS) and sum(own.values()) - own["log_mel"] == len(own) - 1,
            f"{model} needs just the streams {', '.join(STREAMS)} and optionally {optional}, "
            f"without deltas. Use features={model}.",
        )
        self.columns, self.has_other = stream_columns(streams), len(own) < len(streams)
        self.width = streams["log_mel"] + PITCH_COLUMNS + REGISTER_COLUMNS * (REGISTER in streams)

    def __call__(self, batch: FeatureBatch) -> Tensor:
        return relative_inputs(batch, with_register=REGISTER in self.columns)

    def batch(self, frames: Tensor, lengths: Tensor) -> FeatureBatch:
        """The streams of concatenated utterances, on the CPU."""
        log_mel, pitch, confidence = (frames[:, self.columns[name]].float().cpu() for name in STREAMS)
        register = torch.full(lengths.shape, torch.nan)
        if REGISTER in self.columns:
            register = frames[:, self.columns[REGISTER].start].float().cpu()[lengths.cumsum(0) - 1]
        return FeatureBatch.from_streams(log_mel, pitch[:, 0], confidence[:, 0], register, lengths)

    def around(self, frames: Tensor, start: int, stop: int) -> tuple[Tensor, int]:
        """The inputs for a range of one utterance's frames with its context, and the frame at which they begin."""
        first, last = max(start - REACH, 0), min(stop + REACH, frames.shape[0])
        with torch.autocast("cpu", enabled=False):
            return self(self.batch(frames[first:last], torch.full((1,), last - first))), first

    def voiced(self, frames: Tensor, spans: Tensor) -> Tensor:
        """Those of one utterance's (S, 2) spans that are near voiced speech."""
        confidence, pitch = (frames[:, self.columns[name].start].float().cpu() for name in ("confidence", "log_pitch"))
        return near_voicing(spans, confidence, pitch)


def relative_inputs(batch: FeatureBatch, with_register: bool) -> Tensor:
    """(T, bands + PITCH_COLUMNS) normalised inputs, with REGISTER_COLUMNS more if `with_register`.

    They do not depend on the recording level, and are zero in silence next to speech. The means are weighted by
    loudness and voicing, so that silence has no effect on them.
    """
    energy = batch.log_mel.logsumexp(1, keepdim=True)
    amplitude, voicing = (energy.double() / 2).exp(), batch.confidence[:, None].square()
    spectrum = _relative_spectrum(batch, energy, amplitude * (voicing + 0.01))
    return torch.cat([spectrum, _relative_pitch(batch, amplitude.sqrt() * (voicing + 1e-5), with_register)], dim=1)


def local_means(values: Tensor, weights: Tensor, lengths: Tensor, reach: int) -> Tensor:
    """(T, D) the mean of `values` under (T, 1) positive `weights`, over `reach` frames each way in an utterance."""
    owner, place = _places(lengths, values.shape[0])
    row = torch.arange(values.shape[0])
    first, stop = row - place.clamp(max=reach), row + (lengths[owner] - place).clamp(max=reach + 1)
    return window_means(values, weights.double(), first, stop).float()


def _places(lengths: Tensor, frames: int) -> tuple[Tensor, Tensor]:
    """`ragged_indices`, in a form that can be traced for ONNX if there is one utterance."""
    return (
        (torch.zeros(frames, dtype=torch.long), torch.arange(frames)) if len(lengths) == 1 else ragged_indices(lengths)
    )


def _relative_spectrum(batch: FeatureBatch, energy: Tensor, weights: Tensor) -> Tensor:
    spread = interpolation(_REGIONS, batch.log_mel.shape[1])
    regions = batch.log_mel @ (spread / spread.sum(1, keepdim=True)).T
    means = local_means(torch.cat([energy, regions], dim=1), weights, batch.lengths, REACH)
    floor = torch.maximum((means[:, 1:] - _BAND_DEPTH) @ spread, means[:, :1] - _LEVEL_DEPTH)
    return (batch.log_mel - floor).clamp_min_(0).div_(_BAND_DEPTH)


def _relative_pitch(batch: FeatureBatch, weights: Tensor, with_register: bool) -> Tensor:
    """The pitch inputs. Each is scaled to a deviation of about 1, and goes to 0 with the tracker's confidence."""
    pitch, gate = batch.log_pitch[:, None] - math.log(NEUTRAL_HZ), batch.confidence[:, None].sqrt()
    mean, square = local_means(torch.cat([pitch, pitch.square()], dim=1), weights, batch.lengths, REACH).split(1, 1)
    height, near = pitch - mean, pitch - local_means(pitch, weights, batch.lengths, _NEAR)
    angle = height * (2 * math.pi / math.log(2))  # one period per octave, so octave errors do not change it

    step = pitch.diff(dim=0, prepend=pitch[:1])
    slope = step * gate.roll(1) * (step.abs() < _STEEPEST)
    slope[batch.lengths.cumsum(0) - batch.lengths] = 0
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
        2 * batch.confidence[:, None] ** 4,
    ]
    if with_register:  # all are zero where it is not known
        register = batch.register[_places(batch.lengths, pitch.shape[0])[0], None] - math.log(NEUTRAL_HZ)
        columns += [
            (~register.isnan()).float(),
            *((5 * (x - register)).nan_to_num().clamp(-4, 4) for x in (pitch, mean)),
        ]
    return torch.cat(columns, dim=1) * gate
