"""Voice and microphone augmentation for windows of level-normalised log-mel, with one matrix product per window."""

import torch
from torch import Tensor, nn

from tonemodel.errors import require
from tonemodel.features.augmentation.bands import Bands
from tonemodel.features.columns import Streams, stream_columns

_RIPPLES = 5  # cosines over the bands that make up a microphone's response, counting the constant
_QUIET = -14.0  # the floor of `level_norm`


class WindowAugmentation(nn.Module):
    """Changes the streams `log_mel`, whose bands must span the default range, and `pitch` if there is one."""

    ripples: Tensor

    def __init__(self, streams: Streams) -> None:
        super().__init__()
        require("log_mel" in streams, "model.augment needs a feature stream named log_mel. Set it to false.")
        self.columns, self.bands = stream_columns(streams), Bands(streams["log_mel"])
        ripples = torch.cos(torch.arange(_RIPPLES)[:, None] * torch.linspace(0, torch.pi, streams["log_mel"]))
        self.register_buffer("ripples", ripples, persistent=False)

    @torch.no_grad()
    def forward(self, windows: Tensor) -> Tensor:
        """(N, W, D) → the same shape, with independent random changes to each window."""

        def uniform(low: float, high: float, columns: int = 1) -> Tensor:
            return windows.new_empty(len(windows), 1, columns).uniform_(low, high)

        windows = windows.clone()
        with torch.autocast(windows.device.type, enabled=False):
            # Mostly shift upwards, since high voices are rare in training. Harmonics move more than formants.
            shift = uniform(-0.12, 0.12) + (uniform(0, 1) < 0.35) * uniform(0, 0.7)
            formants, harmonics = map(self.bands.warp_matrices, (0.25 * shift + uniform(-0.06, 0.06), shift))
            spectra = windows[..., self.columns["log_mel"]]
            changed = spectra @ (harmonics + self.bands.smoothing @ (formants - harmonics))
            changed += uniform(-0.8, 0.8, _RIPPLES) @ self.ripples - 10.0 * (self.bands.hz > uniform(3400, 30000))
            noise = uniform(-30, -7) + uniform(-1, 1, _RIPPLES) @ self.ripples
            spectra.copy_(torch.maximum(changed, noise.clamp_min(_QUIET)))
            if "pitch" in self.columns:
                windows[..., self.columns["pitch"]] *= uniform(-0.25, 0.35).exp()
        return windows
