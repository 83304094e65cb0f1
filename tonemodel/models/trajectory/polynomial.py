"""Likelihood and estimation of stochastic polynomial trajectories (Cao et al. 2004), computed from moments.

A trajectory has `coefficients` (..., R + 1), lowest power first, and `log_variances` (..., M), one per region.
`moments` are (..., M, 3R + 3), as `syllable_moments` makes them or any weighted sum of those.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from tonemodel.features.moments import mean_and_variance


def trajectory_weights(coefficients: Tensor, log_variances: Tensor) -> Tensor:
    """(..., M, 3R + 3) weights whose dot product with a syllable's moments is its log likelihood (equation 2.3)."""
    residual = _residual_weights(coefficients)[..., None, :] * (-log_variances).exp()[..., None]
    per_frame = pad((math.log(2 * math.pi) + log_variances)[..., None], (0, residual.shape[-1] - 1))
    return -0.5 * (residual + per_frame)


def fit_trajectories(
    moments: Tensor, coefficients: Tensor, log_variances: Tensor, variance_floor: Tensor, iterations: int = 4
) -> tuple[Tensor, Tensor]:
    """Algorithm 1: from the given start, solve in turn for the coefficients (2.12) and the variances (2.13).

    No step lowers the likelihood. A parameter that the data do not determine keeps its starting value.
    """
    size = coefficients.shape[-1]
    powers = torch.arange(size, device=moments.device)
    frames = moments[..., 0]
    for _ in range(iterations):
        pooled = (moments * (-log_variances).exp()[..., None]).sum(-2)
        anchor = 1e-9 * pooled[..., :1] + 1e-9  # a small ridge towards the start keeps the system non-singular
        gram = pooled[..., powers[:, None] + powers] + torch.diag_embed(anchor.expand_as(coefficients))
        products = pooled[..., -1 - size : -1] + anchor * coefficients
        coefficients = torch.linalg.solve(gram, products[..., None])[..., 0]
        squares = (moments * _residual_weights(coefficients)[..., None, :]).sum(-1)
        variances = (squares / frames).clamp(min=variance_floor)
        log_variances = torch.where(frames > 1e-6, variances.log(), log_variances)
    return coefficients, log_variances


def fit_from_scratch(moments: Tensor, variance_floor: Tensor) -> tuple[Tensor, Tensor]:
    """`fit_trajectories`, starting from a flat trajectory with equal variances."""
    coefficients = moments.new_zeros(*moments.shape[:-2], moments.shape[-1] // 3)
    return fit_trajectories(moments, coefficients, moments.new_zeros(moments.shape[:-1]), variance_floor)


def contour_variance(moments: Tensor) -> Tensor:
    """(...) the variance of the contour's values around their overall mean."""
    total = moments.sum(-2)
    return mean_and_variance(total[..., 0], total[..., -1 - total.shape[-1] // 3], total[..., -1])[1]


def _residual_weights(coefficients: Tensor) -> Tensor:
    """(..., 3R + 3) weights on a region's moments that give Σ(f - μ(t))²."""
    size = coefficients.shape[-1]
    squared = sum(pad(coefficients[..., k, None] * coefficients, (k, size - 1 - k)) for k in range(size))
    return torch.cat([torch.as_tensor(squared), -2 * coefficients, torch.ones_like(coefficients[..., :1])], dim=-1)
