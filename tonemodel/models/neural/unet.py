"""Another trunk: convolutions over time and frequency, then a U-Net of separable convolutions."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.errors import require
from tonemodel.models.neural.trunk import STRIDE, TiledDropout, Trunk, by_step, round_up

_PATCH_FRAMES, _PATCH_BANDS, _BAND_STRIDE = 6, 8, 4
_CHANNELS = 24  # of the patches; the convolution over them has twice as many, at half as many frequencies
_PITCH_FRAMES, _PITCH_CHANNELS, _PITCH_HIDDEN = 5, 32, 96
_FAST_TAPS, _SLOW_TAPS = 5, 3
_STEM_CONTEXT = 2  # steps


class ConvolutionalStem(nn.Module):
    """Sums a linear map of each step, a 2D convolutional network on the spectrum, and a 1D one on the pitch inputs."""

    def __init__(self, inputs: int, bands: int, width: int) -> None:
        super().__init__()
        self.bands = bands
        self.linear = nn.Linear(STRIDE * inputs, width, bias=False)
        self.offset = nn.Parameter(0.1 * torch.randn(1, width))
        self.patches = nn.Linear(_PATCH_FRAMES * _PATCH_BANDS, _CHANNELS, bias=False)
        self.patch_offset = nn.Parameter(torch.zeros(1, _CHANNELS))
        self.grid = nn.Linear(3 * 3 * _CHANNELS, 2 * _CHANNELS, bias=False)
        self.spectrum = nn.Linear(round_up(bands // _BAND_STRIDE, 2) * _CHANNELS, width, bias=False)
        self.pitch_frames = nn.Linear(_PITCH_FRAMES * (inputs - bands), _PITCH_CHANNELS, bias=False)
        self.pitch_steps = nn.Sequential(
            nn.Linear(STRIDE * _PITCH_CHANNELS, _PITCH_HIDDEN, bias=False),
            nn.ReLU(),
            nn.Linear(_PITCH_HIDDEN, width, bias=False),
        )

    def forward(self, inputs: Tensor) -> Tensor:
        """(B, N × STRIDE, inputs) frames, with the bands first → (B, N, width)."""
        states = F.linear(by_step(inputs), self.linear.weight, self.offset[0])
        return states + self._of_spectrum(inputs[..., : self.bands]) + self._of_pitch(inputs[..., self.bands :])

    def _of_spectrum(self, spectrum: Tensor) -> Tensor:
        patches = _windows(_windows(spectrum, 1, _PATCH_FRAMES, STRIDE), 2, _PATCH_BANDS, _BAND_STRIDE).flatten(3)
        grid = F.linear(patches, self.patches.weight, self.patch_offset[0]).relu().permute(0, 3, 1, 2)
        kernel = self.grid.weight.view(-1, 3, 3, _CHANNELS).permute(0, 3, 1, 2)
        grid = F.conv2d(grid, kernel, stride=(1, 2), padding=1).relu_()
        return self.spectrum(grid.permute(0, 2, 3, 1).flatten(2))

    def _of_pitch(self, pitch: Tensor) -> Tensor:
        return self.pitch_steps(by_step(self.pitch_frames(_windows(pitch, 1, _PITCH_FRAMES, 1).flatten(2)).relu()))


class SeparableBlock(nn.Module):
    """x + W₂ relu(W₁ ŷ), where y is x with each column filtered over time, and ŷ is y normalised at each step.

    The filter is centred, and the states are padded. If it looks `ahead` by some steps, they are not.
    """

    def __init__(self, width: int, hidden: int, taps: int, dropout: float, ahead: int | None = None) -> None:
        super().__init__()
        self.dropout = TiledDropout(dropout)
        self.padding, self.centre = (taps // 2, taps // 2) if ahead is None else (0, taps - 1 - ahead)
        self.filters = nn.Parameter(0.5 * torch.randn(width, taps) / taps**0.5 + 0.7 * torch.eye(taps)[self.centre])
        self.expand = nn.Linear(width, hidden, bias=False)
        self.project = nn.Linear(hidden, width, bias=False)
        self.project.weight.data *= 0.1  # so that a deep stack starts near the identity

    def forward(self, states: Tensor) -> Tensor:
        """(B, N, width) → (B, N, width), or without padding (B, N - taps + 1, width)."""
        width = self.filters.shape[0]
        # Channels last, so nothing is copied. With time as the image's width, a CPU's bfloat16 gradient is far slower.
        signal = states[:, :, None].permute(0, 3, 1, 2)
        filtered = F.conv2d(signal, self.filters[:, None, :, None], padding=(self.padding, 0), groups=width)
        hidden = self.expand(F.layer_norm(filtered.permute(0, 2, 3, 1).squeeze(2), (width,))).relu()
        own = states if self.padding else states.narrow(1, self.centre, hidden.shape[1])
        return own + self.project(self.dropout(hidden))


class UNet(Trunk):
    """Has `blocks` blocks over steps of 40 ms, then of 80 ms, then of 40 ms."""

    def __init__(self, inputs: int, bands: int, width: int, hidden: int, blocks: Sequence[int], dropout: float) -> None:
        require(len(blocks) == 3 and min(blocks) >= 0, "model.unet is three numbers of blocks, such as [3,8,3].")
        require(bands >= _BAND_STRIDE, f"model.unet needs at least {_BAND_STRIDE} log-mel bands.")
        first, middle, last = blocks
        steps = _STEM_CONTEXT + (first + last) * (_FAST_TAPS // 2) + 1 + 2 * middle * (_SLOW_TAPS // 2)
        super().__init__(width, round_up(steps, 2))
        self.stem = ConvolutionalStem(inputs, bands, width)
        self.first, self.middle, self.last = (
            nn.Sequential(*(SeparableBlock(width, hidden, taps, dropout) for _ in range(count)))
            for count, taps in zip(blocks, (_FAST_TAPS, _SLOW_TAPS, _FAST_TAPS), strict=True)
        )

    def embed(self, inputs: Tensor) -> Tensor:
        return self.stem(inputs)

    def convolve(self, states: Tensor) -> Tensor:
        pairs = self.first(states).unflatten(1, (-1, 2))
        slow = pairs.mean(2)
        states = self.last((pairs + (self.middle(slow) - slow)[:, :, None]).flatten(1, 2))
        return states[:, self.context : -self.context]


def _windows(values: Tensor, dim: int, size: int, stride: int) -> Tensor:
    """Centred windows along `dim`, one for each `stride` values, in a new last dimension."""
    padding = (0, 0) * (values.ndim - 1 - dim) + ((size - stride) // 2,) * 2
    return F.pad(values, padding).unfold(dim, size, stride)
