"""Mel filterbanks, cepstra and energy, following Kaldi with `snip_edges=false`: windows are centred on our frames."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor, nn

from tonemodel.clock import FRAME_RATE, HOP, SAMPLE_RATE
from tonemodel.errors import require
from tonemodel.features.extractors.module import ModuleExtractor
from tonemodel.features.mel import hz_to_mel
from tonemodel.features.waveform import blocks, frame_variances, stretches, tenth_loudest
from tonemodel.formats.audio import resample

FULL_SCALE = 32768.0  # Kaldi measures samples as 16-bit integers
EPSILON = float(np.finfo(np.float32).eps)
CPU_BLOCK, GPU_BLOCK = 512, 4096  # frames at a time: to stay in the processor's cache, and to bound the memory
WINDOWS: dict[str, Callable[[int], np.ndarray]] = {
    "povey": lambda length: np.hanning(length) ** 0.85,
    "hamming": np.hamming,
    "hanning": np.hanning,
    "blackman": np.blackman,
    "rectangular": np.ones,
}


@dataclass(frozen=True)
class Windowed(ModuleExtractor):
    """Base class of extractors that compute a feature row from the window of samples around each frame.

    In place of random dither, the expected power of a white noise `noise_floor_db` below the recording's loud speech
    is added. Digital silence is then no outlier, and a change of gain only shifts the logarithms.
    """

    window_seconds: float = 0.025
    noise_floor_db: float | None = -70.0
    sample_rate: int = SAMPLE_RATE  # at which the audio is analysed

    def __post_init__(self) -> None:
        require(0.005 <= self.window_seconds <= 0.2, "window_seconds must lie between 0.005 and 0.2")
        require(self.noise_floor_db is None or self.noise_floor_db < 0, "noise_floor_db must be negative, or null")
        require(self.sample_rate in (8000, SAMPLE_RATE), "sample_rate must be 8000 or 16000")

    @property
    def settings(self) -> dict[str, Any]:
        """The extractor's settings. Omit `sample_rate` when it is 16000."""
        return {key: value for key, value in super().settings.items() if (key, value) != ("sample_rate", SAMPLE_RATE)}

    @property
    def hop(self) -> int:
        return self.sample_rate // FRAME_RATE

    @property
    def length(self) -> int:
        return round(self.window_seconds * self.sample_rate)

    @property
    def cache_only(self) -> bool:
        return self.sample_rate != SAMPLE_RATE


@dataclass(frozen=True)
class Energy(Windowed):
    """Log energy, one column."""

    name = "energy"

    @property
    def width(self) -> int:
        return 1

    def module(self) -> nn.Module:
        return EnergyModule(self)


@dataclass(frozen=True)
class LogMel(Windowed):
    """The log of the power in triangular bands, evenly spaced in mel."""

    name = "log_mel"

    bands: int = 64
    low_hz: float = 20.0
    high_hz: float = 8000.0
    window: Literal["povey", "hamming", "hanning", "blackman", "rectangular"] = "povey"
    preemphasis: float = 0.97

    def __post_init__(self) -> None:
        super().__post_init__()
        highest = self.sample_rate // 2
        require(0 <= self.low_hz < self.high_hz <= highest, f"need 0 ≤ low_hz < high_hz ≤ {highest}")
        require(0 <= self.preemphasis <= 1, "preemphasis must lie between 0 and 1")
        require(self.bands >= 3, "bands must be at least 3")
        require(
            self.bands <= self.fft_size // 2 and self.filters.any(axis=0).all(),
            f"with {self.bands} bands some would be empty; use fewer bands or a longer window_seconds",
        )

    @property
    def width(self) -> int:
        return self.bands

    @property
    def fft_size(self) -> int:
        return 1 << (self.length - 1).bit_length()

    @property
    def edges(self) -> np.ndarray:
        """The corners of the triangles in mel, (bands + 2,)."""
        return np.linspace(hz_to_mel(self.low_hz), hz_to_mel(self.high_hz), self.bands + 2)

    @cached_property
    def filters(self) -> np.ndarray:
        """The triangular mel filterbank, (FFT bins, bands)."""
        bins, edges = hz_to_mel(np.fft.rfftfreq(self.fft_size, 1 / self.sample_rate)), self.edges
        return np.maximum(0, 1 - abs(bins[:, None] - edges[1:-1]) / (edges[1] - edges[0])).astype(np.float32)

    @cached_property
    def taper(self) -> np.ndarray:
        return WINDOWS[self.window](self.length).astype(np.float32)

    @cached_property
    def white_noise(self) -> np.ndarray:
        """The expected power in each band of white noise with unit variance, (bands,)."""
        emphasis = abs(np.fft.rfft([1, -self.preemphasis], self.fft_size)) ** 2
        return (np.square(self.taper).sum() * emphasis @ self.filters).astype(np.float32)

    def module(self) -> nn.Module:
        return LogMelModule(self)


@dataclass(frozen=True)
class WhisperMel(LogMel):
    """Whisper's filterbank: triangles of equal area on Slaney's mel scale, which is linear below 1 kHz."""

    name = "whisper_mel"

    bands: int = 80
    low_hz: float = 0.0
    window: Literal["povey", "hamming", "hanning", "blackman", "rectangular"] = "hanning"
    preemphasis: float = 0.0

    @cached_property
    def filters(self) -> np.ndarray:
        slope = 15 / 27 * math.log(6.4)  # of log frequency above 1 kHz, on a scale whose unit is 1 kHz below it
        low, high = (min(hz / 1000, 1) + math.log(max(hz / 1000, 1)) / slope for hz in (self.low_hz, self.high_hz))
        places = np.linspace(low, high, self.bands + 2)
        corners = 1000 * np.where(places < 1, places, np.exp(slope * (places - 1)))
        bins = np.fft.rfftfreq(self.fft_size, 1 / self.sample_rate)
        triangles = [np.interp(bins, own, [0, 2 / (own[2] - own[0]), 0]) for own in sliding_window_view(corners, 3)]
        return np.stack(triangles, 1).astype(np.float32)


@dataclass(frozen=True)
class Cepstra(LogMel):
    """Liftered cepstral coefficients of the mel bands. With `energy`, log energy takes the place of c₀."""

    bands: int = 23
    coefficients: int = 13
    lifter: float = 22.0
    energy: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.coefficients <= self.bands, f"coefficients must lie between 1 and bands ({self.bands})")
        require(self.lifter >= 0, "lifter must be positive, or 0 for none")

    @property
    def width(self) -> int:
        return self.coefficients

    @property
    def liftering(self) -> np.ndarray:
        """The lifter weight of each coefficient, (coefficients,)."""
        return 1 + self.lifter / 2 * np.sin(np.pi * np.arange(self.coefficients) / (self.lifter or 1))


@dataclass(frozen=True)
class Mfcc(Cepstra):
    """The orthonormal DCT-II of the log mel bands."""

    name = "mfcc"

    def module(self) -> nn.Module:
        return MfccModule(self)


class EnergyModule(nn.Module):
    """Cuts audio into windows, and gives the log of each one's sum of squares about its mean. Subclasses give more."""

    def __init__(self, extractor: Windowed) -> None:
        super().__init__()
        self.hop, self.length, self.noise_floor_db = extractor.hop, extractor.length, extractor.noise_floor_db
        self.span = self.length  # the samples that `rows` reads from the start of each window

    def forward(self, samples: Tensor, lengths: Tensor | None = None) -> Tensor:
        """(B, samples) → (B, frames, width)."""
        if lengths is None:
            lengths = torch.full(samples.shape[:1], samples.shape[1], device=samples.device)
        frames, noise = (samples.shape[1] + HOP - 1) // HOP, samples.new_zeros(samples.shape[0], 1, 1)
        if self.noise_floor_db is not None:
            loud = tenth_loudest(frame_variances(samples, lengths))[:, None, None]
            noise = loud * (FULL_SCALE**2 * 10 ** (self.noise_floor_db / 10))
        if self.hop != HOP:  # only the cache does this, for one recording at a time
            samples = torch.from_numpy(resample(samples[0].numpy(), SAMPLE_RATE, self.hop * FRAME_RATE))[None]
            lengths = torch.tensor(samples.shape[1:])
        lead, size = self.length // 2 - self.hop // 2, CPU_BLOCK if samples.device.type == "cpu" else GPU_BLOCK
        ranges = [(a * self.hop - lead, (b - 1) * self.hop - lead + self.span) for a, b in blocks(frames, size)]
        parts = stretches(samples, lengths, ranges, self.span + self.hop, mirror=True)
        return torch.cat([self.rows(block.mul_(FULL_SCALE), noise) for block in parts], 1)

    def rows(self, block: Tensor, noise: Tensor) -> Tensor:
        """The features (B, windows, width) of a block of whole spans. `noise` is the variance of the noise floor."""
        windows = self.windows(block)
        centred = windows - windows.mean(2, keepdim=True)
        return ((centred * centred).sum(2, keepdim=True) + noise * self.length).clamp(min=EPSILON).log()

    def windows(self, block: Tensor) -> Tensor:
        """(B, windows, length)."""
        return block.unfold(1, self.span, self.hop)[..., : self.length]


class LogMelModule(EnergyModule):
    """Removes each window's mean, pre-emphasises, tapers, and sums the power spectrum into bands."""

    taper: Tensor
    filters: Tensor
    white_noise: Tensor

    def __init__(self, extractor: LogMel) -> None:
        super().__init__(extractor)
        self.span, self.preemphasis = extractor.fft_size, extractor.preemphasis
        taper = np.pad(extractor.taper, (0, self.span - self.length))  # its zeros pad the windows for the FFT
        for name, array in ("taper", taper), ("filters", extractor.filters), ("white_noise", extractor.white_noise):
            self.register_buffer(name, torch.tensor(array), persistent=False)

    def rows(self, block: Tensor, noise: Tensor) -> Tensor:
        return self.band_power(block, noise).log()

    def band_power(self, block: Tensor, noise: Tensor) -> Tensor:
        """(B, windows, bands)."""
        # Pre-emphasis is linear, so it is done once for the block and not again for each overlapping window.
        emphasised = block.sub(block.roll(1, 1), alpha=self.preemphasis).unfold(1, self.span, self.hop)
        windows = self.windows(block)
        mean = windows.mean(2, keepdim=True)
        frames = emphasised.sub(mean, alpha=1 - self.preemphasis)
        frames[..., :1] = (1 - self.preemphasis) * (windows[..., :1] - mean)
        real, imaginary = torch.view_as_real(torch.fft.rfft(frames.mul_(self.taper))).square_().unbind(3)
        power = (self.filters.T @ (real + imaginary).mT).mT  # on a CPU, faster in this order for few bands
        return (power + noise * self.white_noise).clamp(min=EPSILON)


class CepstraModule(LogMelModule, ABC):
    """Lifters the cepstra of the bands."""

    liftering: Tensor

    def __init__(self, extractor: Cepstra) -> None:
        super().__init__(extractor)
        self.energy = extractor.energy
        self.register_buffer("liftering", torch.tensor(extractor.liftering, dtype=torch.float32), persistent=False)

    def rows(self, block: Tensor, noise: Tensor) -> Tensor:
        rows = self.cepstra(self.band_power(block, noise)) * self.liftering
        return torch.cat([EnergyModule.rows(self, block, noise), rows[..., 1:]], 2) if self.energy else rows

    @abstractmethod
    def cepstra(self, power: Tensor) -> Tensor:
        """(B, windows, bands) → (B, windows, coefficients)."""


class MfccModule(CepstraModule):
    dct: Tensor

    def __init__(self, extractor: Mfcc) -> None:
        super().__init__(extractor)
        bands, orders = torch.arange(float(extractor.bands)), torch.arange(float(extractor.coefficients))
        matrix = torch.cos(math.pi / extractor.bands * (bands + 0.5) * orders[:, None])
        matrix[0] *= 1 / math.sqrt(2)
        self.register_buffer("dct", (matrix * math.sqrt(2 / extractor.bands)).T.float(), persistent=False)

    def cepstra(self, power: Tensor) -> Tensor:
        return power.log() @ self.dct
