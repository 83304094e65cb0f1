"""Rooms, noise, microphones and telephone lines."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn import functional as F

from tonemodel.clock import SAMPLE_RATE
from tonemodel.corpus.readers.listing import find_files
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, existing, require
from tonemodel.features.augmentation.batch import interpolation
from tonemodel.features.augmentation.random import uniform
from tonemodel.features.augmentation.waveform.base import WaveformAugmentation, resampled, torchaudio_functions
from tonemodel.features.extractors.samples import Samples
from tonemodel.features.mel import hz_to_mel, mel_to_hz
from tonemodel.features.storage.cache import RawCache
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.media import MEDIA_SUFFIXES
from tonemodel.formats.telephone import RATE
from tonemodel.transfers import sent

_RESPONSE = 6400  # samples of a room's impulse response
_HZ = torch.linspace(1, SAMPLE_RATE / 2, 513)  # the frequencies at which a filter's gains are given
_FILTER_REACH = 1024  # samples


@dataclass(eq=False)
class Room(WaveformAugmentation):
    """Reverberation that takes at most `seconds` to fall by 60 dB, and is up to as loud as the direct sound."""

    probability: float = 0.15
    seconds: float = 0.6

    def check(self) -> None:
        require(0 < self.seconds <= 1, "seconds must lie between 0 and 1")

    def change(self, samples: Tensor, lengths: Tensor) -> Tensor:
        count, size = samples.shape
        taps = next_fast_len(size + _RESPONSE, real=True) - size + 1
        seconds = torch.arange(taps, device=samples.device) / SAMPLE_RATE
        decay = 1e-3 ** (seconds / sent(uniform(0.2, 1, count, 1) * self.seconds, samples))
        response = F.normalize(torch.randn_like(decay) * decay) * sent(10 ** uniform(-0.8, 0, count, 1), samples)
        return samples + torchaudio_functions().fftconvolve(samples, response)[:, :size]


@dataclass(eq=False)
class Noise(WaveformAugmentation):
    """Noise at a signal-to-noise ratio in this range: from the recordings in `folder`, or else of a random colour."""

    probability: float = 0.35
    low_db: float = 8.0
    high_db: float = 45.0
    folder: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.low_db <= self.high_db, "low_db cannot be above high_db")
        files = find_files(existing(self.folder, "folder of noise"), MEDIA_SUFFIXES) if self.folder else []
        require(files or not self.folder, f"{self.folder} holds no recordings")
        self.sources, self.entries = list(map(AudioSource, files)), list[Path]()

    def prepare(self, cache: Path, skipped: Skipped) -> None:
        store = RawCache(cache)
        for source, result in zip(self.sources, store.get_many(self.sources, [Samples()]), strict=True):
            if isinstance(result, TonemodelError):
                skipped.add(str(source.path), source.path, str(result))
            else:
                self.entries.append(store.path(source, Samples()))
        require(self.entries or not self.folder, f"{self.folder}: none of its recordings of noise can be read.")

    def change(self, samples: Tensor, lengths: Tensor) -> Tensor:
        count, size = samples.shape
        if self.folder:
            noise = sent(torch.stack([self._excerpt(size) for _ in range(count)]), samples).to(samples.dtype)
            # An excerpt may be silent for the whole clip. Its gain is then huge, and would also raise its padding.
            noise = noise * (torch.arange(size, device=noise.device) < lengths[:, None]) + 1e-8 * torch.randn_like(
                noise
            )
        else:
            noise = _filtered(
                torch.randn_like(samples), _curves(count, 10, 4.0) / (_HZ + 50) ** uniform(-0.2, 1, count, 1)
            )
        ratios = sent(uniform(self.low_db, self.high_db, count), samples)
        return torchaudio_functions().add_noise(samples, noise, ratios, lengths)

    def _excerpt(self, size: int) -> Tensor:
        noise = np.load(self.entries[int(torch.randint(len(self.entries), ()))], mmap_mode="r").reshape(-1)
        start = int(torch.randint(max(len(noise) - size, 1), ()))
        return torch.from_numpy(np.resize(noise[start : start + size], size))


@dataclass(eq=False)
class Microphone(WaveformAugmentation):
    """A smooth frequency response with a deviation of `db`, which may also lack the lowest or highest frequencies."""

    probability: float = 0.4
    db: float = 4.0

    def check(self) -> None:
        require(0 <= self.db <= 30, "db must lie between 0 and 30")

    def change(self, samples: Tensor, lengths: Tensor) -> Tensor:
        count = len(samples)
        band = _band(uniform(-300, 200, count, 1).clamp_min(1), uniform(3500, 20000, count, 1))
        return _filtered(samples, _curves(count, 8, self.db) * band)


@dataclass(eq=False)
class Telephone(WaveformAugmentation):
    """A line that passes about 300 to 3400 Hz, and codes the sound in µ-law at 8 kHz."""

    probability: float = 0.12

    def change(self, samples: Tensor, lengths: Tensor) -> Tensor:
        count, audio = len(samples), torchaudio_functions()
        band = _band(uniform(230, 360, count, 1), uniform(3100, 3800, count, 1))
        line = resampled(_filtered(samples, _curves(count, 8, 3.0) * band), SAMPLE_RATE, RATE)
        peak = line.abs().amax(1, keepdim=True).clamp_min(1e-9) * sent(uniform(1, 6, count, 1), samples)
        line = audio.mu_law_decoding(audio.mu_law_encoding(line / peak, 256), 256) * peak
        return resampled(line, RATE, SAMPLE_RATE, width=24)


def _curves(count: int, knots: int, db: float) -> Tensor:
    """(count, _HZ) smooth random gains, whose knots are evenly spaced in mel."""
    places = np.interp(_HZ, mel_to_hz(np.linspace(0, hz_to_mel(SAMPLE_RATE / 2), len(_HZ))), np.arange(len(_HZ)))
    return 10 ** (db / 20 * torch.randn(count, knots) @ interpolation(knots, len(_HZ))[:, places.astype(int)])


def _band(low: Tensor, high: Tensor) -> Tensor:
    """(count, _HZ) the gains of Butterworth filters of random orders, from their (count, 1) edges in Hz."""
    below = 1 + (low / _HZ).clamp(0.1, 5) ** uniform(4, 20, len(low), 1)
    return (below * (1 + (_HZ / high).clamp(0.5, 1.4) ** uniform(30, 70, len(low), 1))).rsqrt()


def _filtered(samples: Tensor, gains: Tensor) -> Tensor:
    """(B, samples) through filters with these (B, _HZ) gains, and no delay."""
    size = next_fast_len(samples.shape[1] + _FILTER_REACH, real=True)
    gains = F.interpolate(sent(gains, samples)[:, None], size // 2 + 1, mode="linear", align_corners=True)[:, 0]
    return torch.fft.irfft(torch.fft.rfft(samples, size) * gains, size)[:, : samples.shape[1]]
