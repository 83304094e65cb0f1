"""Sequence losses over a lattice: maximum mutual information (MMI) and minimum phone error (MPE)."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from tonemodel.algorithms.path_sums import path_sums
from tonemodel.errors import require


class ScoredLinks(NamedTuple):
    """One utterance's lattice of L links, sorted by source. Links lead to later nodes, from the first to the last."""

    sources: np.ndarray  # (L,)
    targets: np.ndarray  # (L,)
    scores: Tensor  # (L,) scaled acoustic score plus language score
    accuracies: np.ndarray  # (L,) the right phones, minus the inserted ones
    reference: np.ndarray  # the links of the transcript's path


class LatticeLoss(nn.Module, ABC):
    """A loss over all the paths of a lattice.

    Args:
        scale: a path's posterior is proportional to exp(scale × its score). Below 1, more paths take part.
    """

    def __init__(self, scale: float = 1.0) -> None:
        super().__init__()
        require(scale > 0, "loss.scale must be positive.")
        self.scale = scale

    @abstractmethod
    def forward(self, links: ScoredLinks) -> Tensor:
        """The loss of one utterance."""

    def _terms(self, links: ScoredLinks) -> tuple[Tensor, Tensor]:
        """Minus the log posterior of the transcript's path, and the expected number of phone errors."""
        scores = self.scale * links.scores
        sums = path_sums(links.sources, links.targets, scores.detach().double().cpu().numpy(), links.accuracies)
        # The sums have no graph, so a linear term whose value is 0 gives them their (2, L) derivatives.
        jacobian = torch.from_numpy(np.stack([sums.posteriors, sums.posteriors * (sums.means - sums.mean)])).to(scores)
        log_total, accuracy = scores.new_tensor([sums.log_total, sums.mean]) + jacobian @ (scores - scores.detach())
        return log_total - scores[links.reference].sum(), float(links.accuracies[links.reference].sum()) - accuracy


class MMILoss(LatticeLoss):
    """Minus the log posterior of the transcript's path."""

    def forward(self, links: ScoredLinks) -> Tensor:
        return self._terms(links)[0]


class MPELoss(LatticeLoss):
    """The expected number of phone errors: the transcript's accuracy minus the mean accuracy of the paths.

    Args:
        scale: see `LatticeLoss`.
        smoothing: the weight of an added MMI loss (I-smoothing). It helps where the lattice lacks the right phones.
    """

    def __init__(self, scale: float = 1.0, smoothing: float = 0.0) -> None:
        super().__init__(scale)
        require(smoothing >= 0, "loss.smoothing cannot be negative.")
        self.smoothing = smoothing

    def forward(self, links: ScoredLinks) -> Tensor:
        surprise, errors = self._terms(links)
        return errors + self.smoothing * surprise
