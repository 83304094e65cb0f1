"""fMPE's feature transform: an offset for each frame, which is linear in the posteriors of some fixed Gaussians."""

from collections.abc import Mapping
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.algorithms.mixture import GaussianMixtures, powers

_NEAREST = 3  # Gaussians whose posteriors are kept at each frame
_CONTEXT = 4  # frames on each side
_CONSTANT = 5.0  # beside a frame's standardised distances from a mean, as in Povey's offset features


class FeatureOffsets(nn.Module):
    """y = x + σ · M h, for the first `width` columns. It starts as the identity.

    For each Gaussian, h holds its posterior times [5, (x - μ) / σ]: of the frame itself, and on average over the four
    frames before it and the four after it.
    """

    def __init__(self, gaussians: int, width: int) -> None:
        super().__init__()
        self.regions = GaussianMixtures(1, gaussians, width)
        self.projection = nn.Parameter(torch.zeros(gaussians * (1 + width), 3 * width))
        self.requires_grad_(False)

    @classmethod
    def of(cls, singles: GaussianMixtures, chosen: Tensor) -> Self:
        """The transform whose Gaussians are the `chosen` ones of mixtures that have one each."""
        offsets = cls(len(chosen), singles.means.shape[2])
        offsets.regions.means.copy_(singles.means.detach()[chosen, 0])
        offsets.regions.log_variances.copy_(singles.log_variances.detach()[chosen, 0])
        offsets.regions.sizes.fill_(len(chosen))
        return offsets

    @property
    def gaussians(self) -> int:
        return self.regions.means.shape[1]

    def parameter_count(self) -> int:
        return self.regions.parameter_count() + self.projection.numel()

    def forward(self, frames: Tensor) -> Tensor:
        """One utterance's (T, D) frames, with their offsets. Missing values stay missing."""
        means, deviations = self.regions.means[0], (self.regions.log_variances[0] / 2).exp()
        x, width = frames[:, : means.shape[1]], means.shape[1]
        rows = powers(x)
        densities = rows @ self.regions.linear_form(x.dtype)[0, :, : rows.shape[1]].T
        best, nearest = densities.topk(min(_NEAREST, self.gaussians))
        distances = ((x[:, None] - means[nearest]) / deviations[nearest]).nan_to_num()
        inputs = F.pad(distances, (1, 0), value=_CONSTANT) * best.softmax(1)[..., None]
        places = nearest[..., None] * (1 + width) + torch.arange(1 + width, device=x.device)
        own, to_next, to_last = F.embedding_bag(
            places.flatten(1), self.projection, per_sample_weights=inputs.flatten(1), mode="sum"
        ).chunk(3, dim=1)
        before = F.pad(to_next, (0, 0, _CONTEXT, -1)).unfold(0, _CONTEXT, 1).mean(2)
        after = F.pad(to_last, (0, 0, -1, _CONTEXT)).unfold(0, _CONTEXT, 1).mean(2)
        return frames + F.pad((own + before + after) * deviations.mean(0), (0, frames.shape[1] - width))


def allocate_offsets(model: Any, state: Mapping[str, Tensor], prefix: str, *_: object) -> None:
    """Before a state dict is loaded, give the model `offsets` of the stored size, if it has none."""
    means = state.get(f"{prefix}offsets.regions.means")
    if means is not None and model.offsets is None:
        model.offsets = FeatureOffsets(*means.shape[1:]).to(model.device)
