"""The output layer of a CTC model."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.languages.inventory import Inventory
from tonemodel.models.ctc.labels import CTCPosteriors, base_parts


class CTCHead(nn.Module):
    """A base syllable's logit is the sum of its own, its onset's and its rime's, so rare ones learn from others."""

    parts: Tensor

    def __init__(self, width: int, inventory: Inventory) -> None:
        super().__init__()
        self.register_buffer("parts", base_parts(inventory), persistent=False)
        self.sizes = [1, len(inventory.tones), *self.parts.shape]
        self.linear = nn.Linear(width, sum(self.sizes), bias=False)

    def forward(self, states: Tensor) -> CTCPosteriors:
        """(N, width) → the posteriors of N steps."""
        blank, tones, bases, parts = self.linear.weight.split(self.sizes)
        logits = F.linear(states, torch.cat([blank, tones, bases + self.parts @ parts])).float()
        blank, tones, bases = logits.split(self.sizes[:3], dim=1)
        if torch.compiler.is_exporting():  # ONNX has no LogSigmoid, and the log of its Sigmoid underflows
            blank = F.pad(blank, (0, 1)).log_softmax(1)
        else:
            blank = F.logsigmoid(torch.cat([blank, -blank], dim=1))
        return CTCPosteriors(blank, bases.log_softmax(1), tones.log_softmax(1))
