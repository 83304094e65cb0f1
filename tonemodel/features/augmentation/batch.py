"""The log-mel and pitch of a batch of utterances, as augmentation takes them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from tonemodel.errors import require
from tonemodel.features.extractors.pitch.base import NEUTRAL_HZ


class FeatureBatch(NamedTuple):
    """B concatenated utterances, with T frames in all."""

    log_mel: Tensor  # (T, bands)
    log_pitch: Tensor  # (T,) the tracker's estimate in log Hz, also in unvoiced frames
    confidence: Tensor  # (T,) from 0 to 1
    register: Tensor  # (B,) the speaker's mean log pitch, or NaN where it is not known
    lengths: Tensor  # (B,) frames per utterance

    @classmethod
    def from_frames(cls, frames: Tensor, columns: Mapping[str, slice], lengths: Tensor) -> "FeatureBatch":
        """The streams of (T, D) frames, on the CPU. A missing pitch is replaced by NEUTRAL_HZ with confidence 0."""
        require_log_pitch(frames, columns)
        log_mel, pitch, confidence = (frames[:, columns[name]].float().cpu() for name in cls._fields[:3])
        register = torch.full(lengths.shape, torch.nan)
        if "register" in columns:
            register = frames[:, columns["register"].start].float().cpu()[lengths.cumsum(0) - 1]
        guess = pitch.nan_to_num(math.log(NEUTRAL_HZ))
        return cls(log_mel, guess[:, 0], (confidence * ~pitch.isnan())[:, 0], register, lengths)

    def streams(self) -> dict[str, Tensor]:
        """Each stream as (T, width)."""
        columns = self.log_pitch, self.confidence, self.register.repeat_interleave(self.lengths)
        return dict(zip(self._fields, (self.log_mel, *(one[:, None] for one in columns)), strict=False))


def require_log_pitch(frames: Tensor, columns: Mapping[str, slice]) -> None:
    """Refuse (T, D) frames whose pitch is in Hz. A graph that is being traced has no values yet."""
    for name in () if torch.compiler.is_exporting() else ("log_pitch", "register"):
        in_hz = name in columns and (frames[:, columns[name]] > 10).any()
        require(not in_hz, f"the network needs its pitch in log Hz. Give {name} the step 'log'.")


def utterance_means(values: Tensor, weights: Tensor, lengths: Tensor) -> Tensor:
    """(B,) the mean of each utterance's (T,) `values` under positive `weights`."""
    owner = torch.repeat_interleave(lengths)
    return owner.bincount(weights * values) / owner.bincount(weights)


def interpolation(knots: int, points: int, device: torch.device | None = None) -> Tensor:
    """(knots, points) weights for linear interpolation between evenly spaced knots."""
    places = torch.linspace(0, knots - 1, points, device=device)
    return (1 - (places - torch.arange(knots, device=device)[:, None]).abs()).clamp_min(0)
