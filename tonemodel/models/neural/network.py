"""One network of the tone encoder: a shared trunk with three heads."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.languages.mandarin.pinyin import FINALS, INITIALS, TONES
from tonemodel.models.neural.segmentation import CLASSES
from tonemodel.models.neural.trunk import STRIDE, Trunk
from tonemodel.models.neural.unet import UNet
from tonemodel.ragged import ragged_indices

BOUNDARY_JITTER = 1.5
"""The frames by which aligners disagree on a boundary. Training adds noise of this size to the spans."""

_POINTS = 4  # the states that the syllable head reads, evenly spread over the span


class Network(nn.Module):
    """Each head reads the trunk's (steps, width) states. Spans are (S, 2), in frames."""

    def __init__(self, trunk: Trunk | UNet, width: int, dropout: float) -> None:
        super().__init__()
        self.trunk = trunk
        self.duration = nn.Parameter(0.3 * torch.randn(1, _POINTS * width))
        self.syllable_head = nn.Sequential(
            nn.Linear(_POINTS * width, width, bias=False),
            nn.ReLU(),
            nn.Dropout(dropout),
            nn.Linear(width, len(TONES), bias=False),
        )
        self.frame_head = nn.Linear(width, STRIDE * CLASSES, bias=False)

    def forward(self, inputs: Tensor, extra: Tensor | None = None) -> Tensor:
        """(steps × STRIDE, inputs) frames, on any device → states."""
        return self.trunk(inputs.to(self.duration), extra)

    def span_scores(self, states: Tensor, spans: Tensor) -> Tensor:
        """(S, 5) the logits of each span's tone."""
        count = spans.shape[0]
        if self.training:
            spans = F.pad(spans, (0, 0, 0, -count % 64))  # for the same reason as ROUND_STEPS
        durations = (spans[:, 1:] - spans[:, :1]).clamp_min(1)
        points = spans[:, :1] + durations * (torch.arange(_POINTS) + 0.5) / _POINTS
        pooled = F.embedding((points / STRIDE).long().clamp(0, states.shape[0] - 1).to(states.device), states).flatten(
            1
        )
        return self.syllable_head(pooled + (durations / 20).log().to(pooled) * self.duration.to(pooled))[:count]

    def frame_scores(self, states: Tensor) -> Tensor:
        """(frames, CLASSES) the logits of each frame's tone and position in its syllable."""
        return self.frame_head(states).view(-1, CLASSES)


class IdentityNetwork(Network):
    """A network with one more head, which classifies a syllable's initial and final as an auxiliary task."""

    def __init__(self, trunk: Trunk | UNet, width: int, dropout: float) -> None:
        super().__init__(trunk, width, dropout)
        self.identity_head = nn.Linear(width, len(INITIALS) + len(FINALS), bias=False)

    def identity_scores(self, states: Tensor, spans: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For every step within a span: the span's index, and the logits of its initial and of its final."""
        syllable, steps = syllable_steps(spans)
        names = self.identity_head(states)[steps]
        return syllable, names[:, : len(INITIALS)], names[:, len(INITIALS) :]

    def mean_identity_scores(self, states: Tensor, spans: Tensor) -> Tensor:
        """(S, initials + finals) the means of those logits over each span."""
        syllable, steps = syllable_steps(spans)
        scores = self.identity_head(states)[steps] / syllable.bincount()[syllable, None].to(states)
        return scores.new_zeros(len(spans), scores.shape[1]).index_add_(0, syllable.to(states.device), scores)


def syllable_steps(spans: Tensor) -> tuple[Tensor, Tensor]:
    """For every step within one of the (S, 2) spans: the span's index, and the step's."""
    syllable, place = ragged_indices((spans[:, 1] - spans[:, 0] + STRIDE - 1) // STRIDE)
    return syllable, spans[syllable, 0] // STRIDE + place
