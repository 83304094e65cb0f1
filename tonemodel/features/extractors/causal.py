"""Extractors for live audio. A frame depends only on the half second before it, and on the 40 ms after it."""

from abc import abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.clock import HOP, SAMPLE_RATE
from tonemodel.errors import require
from tonemodel.features.extractors.module import ModuleExtractor
from tonemodel.features.extractors.pitch.base import NEUTRAL_HZ
from tonemodel.features.extractors.pitch.network import BLOCK, FILTER_REACH, STEP, PitchNetwork, decode
from tonemodel.features.extractors.pitch.neural import Neural
from tonemodel.features.extractors.spectra import FULL_SCALE, LogMel, LogMelModule
from tonemodel.features.waveform import blocks

BEFORE, AFTER = 48, 4
"""The most frames that a frame depends on."""

NO_SOUND = -1000.0
"""The log power of digital silence. Such a frame has no weight in any mean."""

_OFFSET_FRAMES, _LEVEL_BEFORE, _LEVEL_AFTER = 8, 12, 2  # over which the tracker measures the DC offset and the level


class CausalModule(nn.Module):
    """Digital silence surrounds the recording, and each frame of it gives the row `silence`.

    So zeros before or after a recording change none of its rows, and a stream is ended by feeding it zeros.
    """

    silence: Tensor

    def __init__(self, silence: list[float]) -> None:
        super().__init__()
        self.register_buffer("silence", torch.tensor(silence), persistent=False)

    def forward(self, samples: Tensor, lengths: Tensor | None = None) -> Tensor:
        """(B, samples) → (B, frames, width)."""
        count = samples.shape[1]
        if lengths is not None:
            samples = torch.where(torch.arange(count, device=samples.device) < lengths[:, None], samples, 0)
        frames = (count + HOP - 1) // HOP
        padded = F.pad(samples, (BEFORE * HOP, (frames + AFTER) * HOP - count))
        parts = [padded[:, start * HOP : (stop + BEFORE + AFTER) * HOP] for start, stop in blocks(frames, 2 * BLOCK)]
        return torch.cat([self.inner(part) for part in parts], 1)

    def inner(self, samples: Tensor) -> Tensor:
        """The samples of BEFORE + T + AFTER frames → the (B, T, width) rows of those in the middle."""
        own = samples[:, BEFORE * HOP : -AFTER * HOP].unflatten(1, (-1, HOP))
        return torch.where(own.abs().amax(2, keepdim=True) > 0, self.rows(samples, own.shape[1]), self.silence)

    @abstractmethod
    def rows(self, samples: Tensor, frames: int) -> Tensor:
        """`inner`, apart from its silence."""


@dataclass(frozen=True)
class CausalMel(LogMel):
    """`log_mel` without a noise floor, which would follow the level of the whole recording."""

    name = "causal_mel"

    noise_floor_db: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.noise_floor_db is None and self.sample_rate == SAMPLE_RATE and self.window_seconds <= 0.064,
            "it takes no noise_floor_db or sample_rate, and a window_seconds of at most 0.064",
        )

    def module(self) -> nn.Module:
        return _Mel(self)


@dataclass(frozen=True)
class CausalPitch(Neural):
    """The `neural` tracker, with the level of the last frames, and the present frame in place of the distant future."""

    name = "causal_pitch"

    def module(self) -> nn.Module:
        return _Pitch(self)

    cache_module = ModuleExtractor.cache_module


class _Mel(CausalModule):
    def __init__(self, extractor: LogMel) -> None:
        super().__init__([NO_SOUND])
        self.bands = LogMelModule(extractor)

    def rows(self, samples: Tensor, frames: int) -> Tensor:
        start = BEFORE * HOP - (self.bands.length - HOP) // 2
        block = samples.narrow(1, start, (frames - 1) * HOP + self.bands.span) * FULL_SCALE
        return self.bands.rows(block, block.new_zeros(()))


class _Pitch(CausalModule):
    def __init__(self, tracker: Neural) -> None:
        super().__init__([min(max(NEUTRAL_HZ, tracker.low_hz), tracker.high_hz), 0.0])
        self.network, self.range = PitchNetwork.pretrained(), (float(tracker.low_hz), float(tracker.high_hz))

    def rows(self, samples: Tensor, frames: int) -> Tensor:
        windows = F.pad(samples, (FILTER_REACH, FILTER_REACH)).unfold(1, HOP + 2 * FILTER_REACH, HOP)
        signal = F.linear(windows.contiguous(), self.network.lowpass)  # (B, frames, samples at 4 kHz)
        signal = signal - F.avg_pool1d(F.pad(signal.mean(2)[:, None], (_OFFSET_FRAMES - 1, 0)), _OFFSET_FRAMES, 1).mT
        later = signal.flatten(1).roll(-STEP // 2, 1).view_as(signal)  # the level then covers a frame's whole window
        power = F.pad(later.square().mean(2)[:, None], (_LEVEL_BEFORE, _LEVEL_AFTER))
        level = (
            2.25 * F.max_pool2d(power, (1, _LEVEL_BEFORE + 1 + _LEVEL_AFTER), 1).mT
        )  # loud speech is a little louder
        pitch, voicing = self.network.scores(self.network.describe(signal, level.clamp(min=1e-20)), ahead=1)
        return decode(pitch.narrow(1, BEFORE, frames), voicing.narrow(1, BEFORE, frames), *self.range)
