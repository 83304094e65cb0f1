"""Maximum-likelihood linear regression of the means, μ → b + Aμ, by class and by stream (Lei, 2006, chapter 6)."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tonemodel.errors import require
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.adaptation.regression_classes import regression_classes
from tonemodel.models.hmm.adaptation.transforms import Densities, gaussians, scatter
from tonemodel.models.hmm.emissions import Emissions, by_stream


class MeanTransform(NamedTuple):
    """An MLLR transform: for each stream, (C, D, 1 + D) matrices [b, A], and (G,) each mixture's matrix index."""

    streams: Sequence[tuple[Tensor, Tensor]]

    @torch.no_grad()
    def __call__(self, emissions: Emissions) -> Emissions:
        """A copy of the emissions with transformed means."""
        adapted = deepcopy(emissions)
        for mixtures, (matrices, classes) in zip(adapted.mixtures, self.streams, strict=True):
            own = matrices.to(mixtures.means)[classes]
            mixtures.means.copy_(own[:, None, :, 0] + mixtures.means @ own[..., 1:].mT)
        return adapted


class MLLR:
    """Estimates mean transforms, with a regression `tree` per stream and block-diagonal matrices of `blocks` blocks.

    A class with fewer than `min_frames` uses its parent's transform. Any other is smoothed towards its parent's with a
    prior weight of `prior_frames` frames, and the root towards the identity. See `regression_classes` for `tree`.
    """

    def __init__(
        self, model: HMM, tree: Any = 8, blocks: int = 1, min_frames: int = 200, prior_frames: float = 500.0
    ) -> None:
        require(min(blocks, min_frames, prior_frames) >= 1, "blocks, min_frames and prior_frames start at 1.")
        trees = by_stream("adaptation.tree", tree, model.streams) if isinstance(tree, Mapping) else None
        self.streams = [
            _StreamEstimator(
                model, number, tree if trees is None else trees.get(name, 1), blocks, min_frames, prior_frames
            )
            for number, name in enumerate(model.streams)
        ]

    def __call__(self, frames: np.ndarray, states: np.ndarray) -> MeanTransform:
        """The transform for (T, D) frames that are aligned with `states` (T,), which are -1 where unknown."""
        return MeanTransform([stream.estimate(frames, states) for stream in self.streams])


class _StreamEstimator:
    def __init__(self, model: HMM, stream: int, tree: Any, blocks: int, min_frames: int, prior_frames: float) -> None:
        self.classes, self.min_frames = torch.from_numpy(regression_classes(model, stream, tree)), min_frames
        self.densities = Densities(model.emissions, stream)
        weights, self.extended, self.precisions = gaussians(model.emissions.mixtures[stream])
        width = self.precisions.shape[1]
        ridge = 1e-6 * torch.eye(width + 1)
        self.prior = scatter(prior_frames * weights[:, None] * self.precisions, self.extended) + ridge
        block = torch.arange(width) * blocks // width
        self.free = torch.nn.functional.pad(block[:, None] == block, (1, 0), value=True)  # (D, 1 + D)

    def estimate(self, frames: np.ndarray, states: np.ndarray) -> tuple[Tensor, Tensor]:
        """Each class's matrix (equations 6.4 to 6.6), from the root down, and the index of each mixture's matrix."""
        x, mixtures = self.densities.usable(frames, states)
        groups, components, width = *self.densities.forms.shape[:2], x.shape[1]
        rows = torch.nn.functional.pad(x.double(), (1, 0), value=1.0)
        sums = rows.new_zeros(groups, components, 1 + width)
        for block, shares, _ in self.densities.posteriors(x, mixtures):
            sums.index_add_(0, mixtures[block], shares[..., None] * rows[block, None])
        seen = (sums[..., 0].flatten() > 1e-6).nonzero()[:, 0]
        sums, extended, precisions = sums.flatten(0, 1)[seen], self.extended[seen], self.precisions[seen]

        matrices, chosen = [torch.eye(width + 1, dtype=torch.float64)[1:]], torch.zeros(groups, dtype=torch.long)
        for members in self.classes:
            own = members[seen // components]
            if sums[own, 0].sum() >= self.min_frames:
                g = self.prior + scatter(sums[own, :1] * precisions[own], extended[own])
                k = (self.prior @ matrices[chosen[members][0]][..., None])[..., 0]
                k += (sums[own, 1:] * precisions[own]).T @ extended[own]
                g = g * (self.free[:, None] & self.free[..., None]) + torch.diag_embed(~self.free)
                chosen[members] = len(matrices)
                matrices.append(torch.linalg.solve(g, k * self.free))
        return torch.stack(matrices).float(), chosen
