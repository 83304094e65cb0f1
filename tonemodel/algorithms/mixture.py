"""Batches of diagonal Gaussian mixtures, trained by EM and grown by splitting components."""

import math

import torch
from torch import Tensor, nn

from tonemodel.algorithms.statistics import Statistics
from tonemodel.features.moments import mean_and_variance

ABSENT = -1e4
"""The log weight of a component that is not in use. It is finite so that gradients stay finite."""

_BLOCK = 1 << 18  # densities at a time, so that they stay in the processor's cache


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
        """(G, K) log mixture weights."""
        unused = torch.arange(self.logits.shape[1], device=self.sizes.device) >= self.sizes[:, None]
        return self.logits.masked_fill(unused, ABSENT).log_softmax(-1)

    def parameter_count(self) -> int:
        return int(self.sizes.sum()) * (2 * self.means.shape[-1] + 1)

    def forward(self, x: Tensor, groups: Tensor | slice = slice(None)) -> Tensor:
        """(N, G') log density of every row of `x` (N, D) under every chosen mixture."""
        rows = powers(x)
        used = int(self.sizes.max()) if x.is_cpu else None  # on a GPU, the sync would cost more than it saves
        weights = self.linear_form(x.dtype, groups)[:, :used, : rows.shape[1]].transpose(0, 1)
        flat = weights.flatten(0, 1).T
        blocks = rows.split(max(_BLOCK // max(flat.shape[1], 1), 64))
        return torch.cat([_log_sum((block @ flat).unflatten(1, weights.shape[:2])) for block in blocks])

    def joint(self, x: Tensor, groups: Tensor) -> Tensor:
        """(N, K) log of weight times density, for each row of `x` under the components of its own mixture."""
        rows = powers(x)
        return torch.einsum("nf,nkf->nk", rows, self.linear_form(x.dtype)[..., : rows.shape[1]][groups])

    def linear_form(self, dtype: torch.dtype, groups: Tensor | slice = slice(None)) -> Tensor:
        """(G', K, 1 + 3D) such that the log of a component's weight times density is its dot product with `powers`."""
        means, log_variances = self.means[groups].to(dtype), self.log_variances[groups].to(dtype)
        precisions = (-log_variances).exp()
        constants = -0.5 * (math.log(2 * math.pi) + log_variances + means**2 * precisions)
        total = constants.sum(-1) + self.log_weights[groups].to(dtype)
        return torch.cat([total[..., None], means * precisions, -0.5 * precisions, -constants], dim=-1)

    @torch.no_grad()
    def summarize(self, x: Tensor, groups: Tensor, weights: Tensor | None = None, hard: bool = False) -> Statistics:
        """Statistics of rows `x` (N, D) that belong to mixtures `groups` (N,) and count `weights` (N,) times each.

        With `hard`, a row goes wholly to its best component, as in k-means. The moments (G, K, 3D) are the sums of
        the powers 0, 1 and 2 of the values present.
        """
        groups, order = groups.to(x.device).sort(stable=True)
        rows = powers(x[order].double())
        weights = rows.new_ones(len(x)) if weights is None else weights.to(rows)[order]
        used, dimensions = int(self.sizes.max()), x.shape[1]
        sums = rows.new_zeros(*self.logits.shape, 1 + 3 * dimensions)
        log_likelihood = rows.new_zeros(())
        if len(x):
            present, counts = groups.unique_consecutive(return_counts=True)
            members = rows.split(counts.tolist())
            forms = self.linear_form(rows.dtype, present)[:, :used, : rows.shape[1]].mT
            joint = torch.cat([own @ form for own, form in zip(members, forms, strict=True)])
            shares = (responsibilities(joint, hard) * weights[:, None]).T.split(counts.tolist(), dim=1)
            sums[present, :used, : rows.shape[1]] = torch.stack([s @ m for s, m in zip(shares, members, strict=True)])
            log_likelihood = _log_sum(joint) @ weights
        occupancy, moments, missing = sums.split([1, 2 * dimensions, dimensions], dim=-1)
        return {
            "occupancy": occupancy[..., 0].clone(),
            "moments": torch.cat([occupancy - missing, moments], dim=-1),
            "log_likelihood": log_likelihood,
        }

    @torch.no_grad()
    def update(self, statistics: Statistics, variance_floor: Tensor | float, inertia: float = 0.0) -> None:
        """The M-step. A parameter that had no data keeps its value.

        Each component's current value counts as `inertia` extra rows, which smooths components with little data.
        """
        counts, sums, squares = statistics["moments"].chunk(3, dim=-1)
        seen = counts > 1e-6
        squares = squares + inertia * (self.means.double() ** 2 + self.log_variances.exp())
        means, variances = mean_and_variance(counts + inertia, sums + inertia * self.means, squares, 1e-6)
        variances = variances.clamp(min=variance_floor)
        self.logits.copy_(mixture_logits(statistics["occupancy"] + inertia * self.log_weights.exp()))
        self.means.copy_(torch.where(seen, means, self.means))
        self.log_variances.copy_(torch.where(seen, variances.log(), self.log_variances))

    def precondition(self, bound: float) -> None:
        """From now on, scale a mean's gradient by its variance, so that one learning rate suits every feature.

        Every gradient is also clipped at `bound`, which for a mean counts standard deviations.
        """

        def of_means(gradient: Tensor) -> Tensor:
            variances = self.log_variances.detach().exp()
            return (gradient * variances).clamp(-bound * variances.sqrt(), bound * variances.sqrt())

        self.means.register_hook(of_means)
        for parameter in self.log_variances, self.logits:
            parameter.register_hook(lambda gradient: gradient.clamp(-bound, bound))

    @torch.no_grad()
    def grow(self, sizes: Tensor | int) -> None:
        """Repeatedly split each mixture's component of largest weight, until it has `sizes` (G,) components (LBG)."""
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


def responsibilities(joint: Tensor, hard: bool) -> Tensor:
    """(N, K) posteriors of the components from their joint log likelihoods; with `hard`, all goes to the best."""
    return torch.zeros_like(joint).scatter_(-1, joint.argmax(-1, keepdim=True), 1.0) if hard else joint.softmax(-1)


def mixture_logits(occupancy: Tensor) -> Tensor:
    """The maximum-likelihood log weights for (..., K) counts; uniform where there are none."""
    return (occupancy + 1e-8).log().log_softmax(-1)


def powers(x: Tensor) -> Tensor:
    """(N, 1 + 2D) rows of [1, x, x²]. If any value is NaN, it counts as 0 and D more columns flag the NaNs."""
    ones = x.new_ones(len(x), 1)
    if x.is_cpu and not x.sum().isnan():
        return torch.cat([ones, x, x * x], dim=-1)
    missing = x.isnan()
    x = torch.where(missing, 0, x)
    return torch.cat([ones, x, x * x, missing.to(x.dtype)], dim=-1)


def _log_sum(joint: Tensor) -> Tensor:
    """`joint.logsumexp(1)`, clamped to avoid underflow, which makes the exponential many times slower."""
    best = joint.detach().amax(1, keepdim=True)
    return (joint - best).clamp(min=-60).exp().sum(1).log() + best[:, 0]
