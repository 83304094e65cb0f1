"""A change of the tones' prior for words that are spoken in isolation.

Such words are mostly synthetic in training, so a network's own prior for them is not that of real speakers.
"""

import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.models.neural.inputs import REACH
from tonemodel.models.neural.segmentation import PARTS


def isolation(confidence: Tensor, word: int, phrase: int) -> Tensor:
    """(T,) pitch confidence → (T,) 1 where at most `word` frames within REACH are voiced, and 0 from `phrase`."""
    sums = F.pad((confidence > 0.5).long(), (REACH + 1, REACH)).cumsum(0)
    voiced = sums[2 * REACH + 1 :] - sums[: -2 * REACH - 1]
    return ((phrase - voiced) / (phrase - word)).clamp(0, 1)


def biased_classes(classes: Tensor, bias: Tensor) -> Tensor:
    """(T, classes) log posteriors after adding the (T, tones) `bias` to each tone. The pause keeps its probability."""
    tones = classes[:, 1:].unflatten(1, (-1, PARTS)) + bias[:, :, None]
    total = classes[:, 1:].logsumexp(1, keepdim=True)
    return torch.cat([classes[:, :1], tones.flatten(1).log_softmax(1) + total], dim=1)
