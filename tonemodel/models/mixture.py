"""The one Gaussian mixture: many diagonal mixtures side by side, trained by EM and grown by splitting."""

import math

import torch
from torch import Tensor, nn

from tonemodel.models.base import Statistics

ABSENT = -1e4
"""The log weight of a component that is not in use. It is finite so that gradients stay finite."""


class GaussianMixtures(nn.Module):
    """G mixtures of up to K Gaussians with diagonal covariance, over D dimensions.

    Each starts as one standard normal. NaN in the data marks a missing value, which is marginalised out.
    """

    sizes: Tensor

    def __init__(self, groups: int, components: int, dimensions: int) -> None:
        super().__init__()
        self.means = nn.Parameter(torch.zeros(groups, components, dimensions))
        self.log_variances = nn.Parameter(torch.zeros(groups, components, dimensions))
        self.logits = nn.Parameter(torch.zeros(groups, components))
        self.register_buffer("sizes", torch.ones(groups, dtype=torch.long))  # components in use, the first ones

    @property
    def log_weights(self) -> Tensor:
        """(G, K)"""
        unused = torch.arange(self.logits.shape[1], device=self.sizes.device) >= self.sizes[:, None]
        return self.logits.masked_fill(unused, ABSENT).log_softmax(-1)

    def parameter_count(self) -> int:
        return int(self.sizes.sum()) * (2 * self.means.shape[-1] + 1)

    def forward(self, x: Tensor, groups: Tensor | slice = slice(None)) -> Tensor:
        """(N, G') log density of every row of `x` (N, D) under every chosen mixture."""
        weights = self._weights(groups).to(x.dtype)
        joint = (_powers(x) @ weights.flatten(0, 1).T).unflatten(-1, weights.shape[:2])
        return (joint + self.log_weights[groups]).logsumexp(-1)

    def joint(self, x: Tensor, groups: Tensor) -> Tensor:
        """(N, K) log of weight times density, for each row of `x` under the components of its own mixture."""
        weights = self._weights(slice(None)).to(x.dtype)[groups]
        return torch.einsum("nf,nkf->nk", _powers(x), weights) + self.log_weights[groups]

    def summarize(self, x: Tensor, groups: Tensor, weights: Tensor | None = None, hard: bool = False) -> Statistics:
        """Statistics of rows `x` (N, D) that belong to mixtures `groups` (N,) and count `weights` (N,) times each.

        With `hard`, a row goes wholly to its best component, as in k-means.
        """
        x = x.double()
        weights = x.new_ones(len(x)) if weights is None else weights.double()
        joint = self.joint(x, groups)
        shares = responsibilities(joint, hard) * weights[:, None]
        moments = x.new_zeros(*self.logits.shape, 3 * x.shape[1])
        return {
            "occupancy": x.new_zeros(self.logits.shape).index_add_(0, groups, shares),
            "moments": moments.index_add_(0, groups, shares[..., None] * _powers(x)[:, None]),
            "log_likelihood": joint.logsumexp(-1) @ weights,
        }

    @torch.no_grad()
    def update(self, statistics: Statistics, variance_floor: Tensor | float) -> None:
        """Maximise the likelihood. Whatever saw no data keeps its value."""
        counts, sums, squares = statistics["moments"].chunk(3, dim=-1)
        seen = counts > 1e-6
        means = sums / counts
        variances = (squares / counts - means**2).clamp(min=variance_floor)
        self.means.copy_(torch.where(seen, means, self.means))
        self.log_variances.copy_(torch.where(seen, variances.log(), self.log_variances))
        self.logits.copy_(mixture_logits(statistics["occupancy"]))

    @torch.no_grad()
    def grow(self, sizes: Tensor | int) -> None:
        """Split the heaviest component of each mixture, again and again, until it has `sizes` (G,) of them (LBG)."""
        sizes = torch.as_tensor(sizes, device=self.sizes.device).clamp(max=self.logits.shape[1])
        while len(group := (self.sizes < sizes).nonzero()[:, 0]):
            old, new = self.log_weights[group].argmax(-1), self.sizes[group]
            step = 0.2 * (self.log_variances[group, old] / 2).exp()
            self.logits[group, old] -= math.log(2)
            for parameter in self.means, self.log_variances, self.logits:
                parameter[group, new] = parameter[group, old]
            self.means[group, old] -= step
            self.means[group, new] += step
            self.sizes[group] += 1

    def _weights(self, groups: Tensor | slice) -> Tensor:
        """(G', K, 3D) such that a component's log density is their dot product with `_powers(x)`."""
        means, log_variances = self.means[groups], self.log_variances[groups]
        precisions = (-log_variances).exp()
        constants = -0.5 * (math.log(2 * math.pi) + log_variances + means**2 * precisions)
        return torch.cat([constants, means * precisions, -0.5 * precisions], dim=-1)


def responsibilities(joint: Tensor, hard: bool) -> Tensor:
    """(N, K) posteriors of the components from their joint log likelihoods; with `hard`, all goes to the best."""
    return torch.zeros_like(joint).scatter_(-1, joint.argmax(-1, keepdim=True), 1.0) if hard else joint.softmax(-1)


def mixture_logits(occupancy: Tensor) -> Tensor:
    """The maximum-likelihood log weights for (..., K) counts; uniform where there are none."""
    return (occupancy + 1e-8).log().log_softmax(-1)


def _powers(x: Tensor) -> Tensor:
    """(N, 3D) the powers 0, 1 and 2 of each value, all zero where it is missing."""
    present = ~x.isnan()
    x = torch.where(present, x, 0)
    return torch.cat([present.to(x.dtype), x, x * x], dim=-1)
