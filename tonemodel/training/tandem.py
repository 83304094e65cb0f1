"""Fitting the PCA of a frame scorer's tandem features, once its training has ended."""

import numpy as np
import torch

from tonemodel.models.base import Model
from tonemodel.models.frame.scorer import FrameScorer, FrameWindows
from tonemodel.training.examples import Examples

_TANDEM_FRAMES = 50_000  # enough for a covariance of a few hundred columns
_TANDEM_BATCH = 2048


@torch.no_grad()
def fit_tandem(model: Model, examples: Examples) -> None:
    """Fit the PCA of the model's tandem features on an even sample of its training frames."""
    assert isinstance(model, FrameScorer) and isinstance(model, FrameScorer)
    items = np.arange(0, len(examples), max(len(examples) * model.run // _TANDEM_FRAMES, 1))
    batches = map(examples.fetch, np.array_split(items, -(-len(items) * model.run // _TANDEM_BATCH)))
    logits = [model.heads(FrameWindows(*(part.to(model.device) for part in batch)))[0].scores for batch in batches]
    model.fit_tandem(torch.cat(logits).log_softmax(-1))
