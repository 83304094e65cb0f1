"""The output layer of a CTC model."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.languages.mandarin.pinyin import BASES, FINALS, INITIALS, TONES
from tonemodel.models.ctc.labels import CTCPosteriors, base_parts


class CTCHead(nn.Module):
    """A base syllable's logit is the sum of its own, its initial's and its final's, so rare ones learn from others."""

    parts: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.sizes = [1, len(TONES), len(BASES), len(INITIALS) + len(FINALS)]
        self.linear = nn.Linear(width, sum(self.sizes), bias=False)
        parts = torch.tensor(base_parts()) + torch.tensor([0, len(INITIALS)])
        self.register_buffer("parts", F.one_hot(parts, self.sizes[-1]).sum(1).float(), persistent=False)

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
