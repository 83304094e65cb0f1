"""A small convolutional network that maps samples to pitch and voicing, using tensor operations only."""

import math
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from tonemodel.clock import HOP, SAMPLE_RATE
from tonemodel.errors import TonemodelError, require
from tonemodel.features.extractors.module import without_autocast
from tonemodel.features.extractors.pitch.base import NEUTRAL_HZ, check_range
from tonemodel.features.waveform import blocks, tenth_loudest

WEIGHTS = Path(str(resources.files("tonemodel.checkpoints"))) / "neural_pitch.pt"

DECIMATION = 4
RATE, STEP = SAMPLE_RATE // DECIMATION, HOP // DECIMATION  # the sample rate and the hop after decimation
FILTER_REACH = 40  # the samples on either side of a frame that the decimation filter needs
LONG_FFT, LONG_WINDOW, LONG_BINS = 256, 240, 102  # 60 ms, three periods of the lowest pitch; up to 1.6 kHz
SHORT_FFT, SHORT_WINDOW, SHORT_BINS = 128, 100, 24  # 25 ms, for onsets and fast glides; every second bin, to 1.5 kHz
PARTS = 2  # of a frame, each with its own energy
POWER_FLOOR = 1e-9  # relative to loud speech
LOWEST_HZ, HIGHEST_HZ, BINS = 44.0, 1070.0, 128  # the pitch bins, equally spaced in log frequency
BIN_WIDTH = math.log(HIGHEST_HZ / LOWEST_HZ) / (BINS - 1)
PEAK_REACH = 4  # the bins on either side of the most probable one that belong to its peak
WIDTH, BOTTLENECK = 96, 48  # the channels between the residual blocks, and inside them
DILATIONS = (1, 5, 15, 2)
CONTEXT = sum(DILATIONS) + LONG_WINDOW // STEP // 2  # the frames on either side that a frame depends on
BLOCK = 1024  # frames computed at a time


class PitchTrack(NamedTuple):
    """The output of `PitchNetwork`. Both tensors have the shape (batch, frames).

    Attributes:
        hz: The best guess on every frame, voiced or not.
        confidence: From 0 to 1. A frame is voiced from 0.5 upwards. It is 0 beyond an item's length.
    """

    hz: Tensor
    confidence: Tensor


class PitchNetwork(nn.Module):
    """Pitch and voicing every 10 ms, batched, differentiable and exportable to ONNX.

    The audio is decimated to 4 kHz and scaled by the level of its loud speech. Each frame is described by two log
    spectra, its energy, and how well each pitch bin's harmonics fit the spectrum. Dilated residual convolutions over
    time turn these into a distribution over the pitch bins and a voicing probability.

    Args:
        seed: Seeds the initial weights, without touching torch's global generator. Use `pretrained` for trained ones.

    Example:
        >>> time = torch.arange(8000) / 16000
        >>> track = PitchNetwork.pretrained()(torch.sin(2 * torch.pi * 220 * time)[None])
        >>> track.hz.shape, round(track.hz.median().item(), -1)
        (torch.Size([1, 50]), 220.0)
    """

    lowpass: Tensor
    long_window: Tensor
    short_window: Tensor
    harmonics: Tensor

    def __init__(self, seed: int = 0) -> None:
        super().__init__()
        self.register_buffer("lowpass", _lowpass_matrix(), persistent=False)
        self.register_buffer("long_window", _window(LONG_WINDOW, LONG_FFT), persistent=False)
        self.register_buffer("short_window", _window(SHORT_WINDOW, SHORT_FFT), persistent=False)
        self.register_buffer("harmonics", _harmonics_matrix(), persistent=False)
        random = torch.Generator().manual_seed(seed)
        self.stem = _Convolution(LONG_BINS + SHORT_BINS + PARTS + BINS, WIDTH, random)
        self.temporal = nn.ModuleList(_Convolution(WIDTH, BOTTLENECK, random, 3, dilation) for dilation in DILATIONS)
        self.pointwise = nn.ModuleList(_Convolution(BOTTLENECK, WIDTH, random, scale=0.3) for _ in DILATIONS)
        self.head = _Convolution(WIDTH, BINS + 2, random, scale=0.1)

    @classmethod
    def pretrained(cls, path: Path | str = WEIGHTS) -> Self:
        """A new network on the CPU with the shipped weights, or those in `path`. They are frozen."""
        network = cls()
        network.load_state_dict(torch.load(path, map_location="cpu", weights_only=True))
        return network.requires_grad_(False).eval()

    def forward(
        self, samples: Tensor, lengths: Tensor | None = None, low_hz: float = 50.0, high_hz: float = 600.0
    ) -> PitchTrack:
        """Track the pitch of a batch. An item's result does not depend on its gain, its DC offset or the other items.

        Args:
            samples: (batch, samples) at 16 kHz, on any scale.
            lengths: (batch,), the number of samples of each item. What follows them is ignored. By default, all.
            low_hz: The lowest pitch to report, at least 47.
            high_hz: The highest pitch to report, at most 1000. A voice outside the range is reported as unvoiced.
        """
        check_range(low_hz, high_hz)
        if samples.ndim != 2 or samples.shape[1] == 0:
            raise TonemodelError(f"samples must have the shape (batch, samples), not {tuple(samples.shape)}")
        if lengths is not None:
            require(
                lengths.shape == samples.shape[:1] and not lengths.is_floating_point(),
                "lengths must be a tensor of integers: the number of samples of each item",
            )
            lengths = lengths.to(samples.device).clamp(max=samples.shape[1])
        with without_autocast(samples.device):
            signal = self.decimate(samples.to(self.lowpass.dtype), lengths)
            present = None if lengths is None else _present(signal.shape[1], lengths)
            level = loud_level(signal)
            gain = 1 / torch.where(level > 0, level, 1)[:, None, None]

            def track(start: int, stop: int) -> Tensor:
                inputs = self.describe(signal[:, start:stop] * gain)
                scores = self.scores(inputs, None if present is None else present[:, start:stop])
                return decode(*scores, low_hz, high_hz)

            hz, confidence = _in_blocks(track, signal.shape[1], CONTEXT).unbind(2)
        sounding = level[:, None] > 0 if present is None else present & (level[:, None] > 0)
        neutral = min(max(NEUTRAL_HZ, low_hz), high_hz)
        return PitchTrack(torch.where(sounding, hz, neutral), torch.where(sounding, confidence, 0))

    def decimate(self, samples: Tensor, lengths: Tensor | None = None) -> Tensor:
        """(batch, samples) at 16 kHz → (batch, frames, STEP) at 4 kHz, without DC offset and zero beyond `lengths`."""
        frames = (samples.shape[1] + HOP - 1) // HOP

        def centred(start: int, stop: int, offset: Tensor) -> Tensor:
            part = samples[:, start * HOP : stop * HOP] - offset
            if lengths is None:
                return part
            return torch.where(
                torch.arange(part.shape[1], device=part.device) < lengths[:, None] - start * HOP, part, 0
            )

        def filtered(start: int, stop: int) -> Tensor:
            part = functional.pad(centred(start, stop, offset), (FILTER_REACH, FILTER_REACH + HOP - 1))
            return functional.linear(part.unfold(1, HOP + 2 * FILTER_REACH, HOP).contiguous(), self.lowpass)

        # Measuring the mean from the first sample makes a constant signal exactly zero.
        first = samples[:, :1]
        sums = _in_blocks(lambda start, stop: centred(start, stop, first).sum(1, keepdim=True), frames)
        counts = samples.shape[1] if lengths is None else lengths[:, None].clamp(min=1)
        offset = first + sums.sum(1, keepdim=True) / counts
        signal = _in_blocks(filtered, frames, 1)
        return signal if lengths is None else signal * _present(signal.shape[1], lengths)[..., None]

    def describe(self, signal: Tensor, loud: Tensor | float = 1.0) -> Tensor:
        """(batch, frames, STEP) and the power of `loud` speech → (batch, frames, inputs): spectra and harmonic fit."""
        long = _power(signal, self.long_window, slice(1, LONG_BINS + 1))
        short = _power(signal, self.short_window, slice(2, 2 * SHORT_BINS + 1, 2))
        energy = signal.unflatten(2, (PARTS, STEP // PARTS)).square().mean(3)
        # In units of the floor, because the ONNX optimiser removes the addition of a tiny number.
        power = torch.cat([long, short, energy], 2) * (1 / POWER_FLOOR / loud) + 1
        root = power[..., :LONG_BINS].sqrt().sqrt()
        fit = functional.linear(root / root.mean(2, keepdim=True), self.harmonics)
        return torch.cat([power.log() * 0.25 + (math.log(POWER_FLOOR) * 0.25 + 3), fit], 2)

    def scores(self, inputs: Tensor, present: Tensor | None = None, ahead: int = CONTEXT) -> tuple[Tensor, Tensor]:
        """The logits of the pitch bins, (batch, frames, BINS), and of voicing, (batch, frames).

        Frames that are not `present` act on their neighbours like the zero padding at the end of a recording.
        A layer that would look more than `ahead` frames into the future takes the present frame there.
        """
        hidden = self.stem(inputs).relu()
        mask = None if present is None else present[..., None].to(hidden.dtype)
        for temporal, pointwise in zip(self.temporal, self.pointwise, strict=True):
            hidden = hidden + pointwise(temporal(hidden if mask is None else hidden * mask, ahead).relu())
        pitch, gate, voicing = self.head(hidden).split([BINS, 1, 1], 2)
        # The harmonic fit gives the exact position of a peak, so the layers only have to choose the peak.
        return pitch + (gate + 1) * inputs[..., -BINS:], voicing[..., 0]


def loud_level(signal: Tensor) -> Tensor:
    """The standard deviation in each item's tenth loudest frame, or 0 for silence: (batch, frames, STEP) → (batch,)."""
    least = tenth_loudest((signal - signal.mean(2, keepdim=True)).square().mean(2))
    return torch.where(least > 0, least, 1).sqrt() * (least > 0)


class _Convolution(nn.Module):
    """A convolution over the frames of (batch, frames, channels) that keeps their number."""

    def __init__(
        self, inputs: int, outputs: int, random: torch.Generator, taps: int = 1, dilation: int = 1, scale: float = 1.0
    ) -> None:
        super().__init__()
        weight = torch.randn(outputs, taps * inputs, generator=random, dtype=torch.float32, device="cpu")
        self.weight = nn.Parameter(weight * scale / math.sqrt(taps * inputs))
        self.bias = nn.Parameter(weight.new_zeros(outputs))
        self.taps, self.dilation = taps, dilation

    def forward(self, frames: Tensor, ahead: int = CONTEXT) -> Tensor:
        # On a CPU, one matrix product is faster than `conv1d`, which prepares a new kernel for every new length.
        if self.taps > 1:
            reach, count = self.dilation * (self.taps // 2), frames.shape[1]
            padded = functional.pad(frames, (0, 0, reach, reach))
            starts = (tap * self.dilation for tap in range(self.taps))
            frames = torch.cat([padded.narrow(1, at if at <= reach + ahead else reach, count) for at in starts], 2)
        return functional.linear(frames, self.weight, self.bias)


def _present(frames: int, lengths: Tensor) -> Tensor:
    """(batch, frames): whether each frame holds any of its item's samples."""
    return torch.arange(frames, device=lengths.device) * HOP < lengths[:, None]


def _power(signal: Tensor, window: Tensor, bins: slice) -> Tensor:
    """The power spectrum around the centre of each frame: (batch, frames, STEP) → (batch, frames, bins)."""
    margin = (len(window) - STEP) // 2
    windows = functional.pad(signal.flatten(1), (margin, margin)).unfold(1, len(window), STEP)
    real, imaginary = torch.view_as_real(torch.fft.rfft(windows * window))[:, :, bins].square().unbind(3)
    return real + imaginary


def _in_blocks(compute: Callable[[int, int], Tensor], frames: int, context: int = 0) -> Tensor:
    """`compute(0, frames)` in blocks that overlap by `context` frames. An exported graph has a single block."""
    if torch.compiler.is_exporting() or frames <= BLOCK:
        return compute(0, frames)
    parts = []
    for start, stop in blocks(frames, BLOCK):
        first = max(0, start - context)
        parts.append(compute(first, min(frames, stop + context))[:, start - first : stop - first])
    return torch.cat(parts, 1)


def decode(pitch: Tensor, voicing: Tensor, low_hz: float, high_hz: float) -> Tensor:
    """Hz and confidence, (batch, frames, 2): the mean of the highest peak in the range, and its mass times voicing."""
    low, high = (round(math.log(hz / LOWEST_HZ) / BIN_WIDTH) for hz in (low_hz, high_hz))
    best = pitch[..., low : high + 1].max(2, keepdim=True).indices + low
    peak = best + torch.arange(-PEAK_REACH, PEAK_REACH + 1, device=pitch.device)
    exists = (peak >= 0) & (peak < BINS)
    masses = pitch.softmax(2).gather(2, peak.clamp(0, BINS - 1)).clamp(min=1e-12) * exists
    mass = masses.sum(2)
    centre = (masses * peak).sum(2) / mass
    # A peak whose centre lies outside the range is the flank of a pitch that was not asked for.
    within = (torch.minimum(centre - low, high - centre) + 2).clamp(0, 1)
    hz = (LOWEST_HZ * torch.exp(centre * BIN_WIDTH)).clamp(low_hz, high_hz)
    return torch.stack([hz, voicing.sigmoid() * mass.clamp(max=1) * within], 2)


def _steps(count: int) -> Tensor:
    return torch.arange(count, dtype=torch.float32, device="cpu")


def _hann(offsets: Tensor, length: float) -> Tensor:
    return torch.cos(torch.pi * offsets / length).square() * (offsets.abs() < length / 2)


def _lowpass_matrix() -> Tensor:
    """(STEP, HOP + 2 × FILTER_REACH): a windowed sinc for each of a frame's decimated samples."""
    centres = FILTER_REACH + DECIMATION * _steps(STEP)[:, None] + (DECIMATION - 1) / 2
    offsets = _steps(HOP + 2 * FILTER_REACH) - centres
    taps = torch.sinc(offsets / DECIMATION) * _hann(offsets, 2 * FILTER_REACH + DECIMATION)
    return taps / taps.sum(1, keepdim=True)


def _window(length: int, size: int) -> Tensor:
    """A Hann window of `length` samples that sum to 1, in the middle of `size` samples."""
    return _hann(_steps(size) - (size - 1) / 2, length) * 2 / length


def _harmonics_matrix() -> Tensor:
    """(BINS, LONG_BINS): for each pitch, a comb that is positive at its harmonics and negative between them.

    High harmonics count less, because they move by more than their spacing within one pitch bin.
    """
    hz = (_steps(LONG_BINS) + 1) * RATE / LONG_FFT
    harmonic = hz / (LOWEST_HZ * torch.exp(BIN_WIDTH * _steps(BINS)[:, None]))
    weight = torch.exp(-((harmonic / 16) ** 2) / 2) * (2 * harmonic).clamp(max=1).square() / (1 + hz / 800)
    comb = weight * torch.cos(2 * torch.pi * harmonic)
    comb = comb - weight * comb.sum(1, keepdim=True) / weight.sum(1, keepdim=True)
    return 0.4 * comb / comb.norm(dim=1, keepdim=True)
