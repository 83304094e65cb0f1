"""The layer that reads a pretrained encoder's states, with the encoder's top layers if they are fine-tuned."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.algorithms.statistics import Statistics
from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.features.extractors.pretrained.networks import Layers
from tonemodel.features.extractors.pretrained.pieces import PIECE_ROWS, batches, pieces
from tonemodel.features.moments import mean_and_variance
from tonemodel.models.neural.trunk import ROUND_STEPS, STRIDE

PRETRAINED = "pretrained"
"""The name of the stream."""

_BATCH_ROWS = 4 * PIECE_ROWS


def frame_sources(first: int, length: int, frames: int) -> Tensor:
    """`sources` for `length` frames from `first` on. Those beyond the ends of an utterance of `frames` are masked."""
    sources = torch.arange(first, first + length)
    return sources.masked_fill_((sources < 0) | (sources >= frames), -1)


class PretrainedInput(nn.Module):
    """Standardises the encoder's rows, and projects the two rows of each step to the trunk's width."""

    mean: Tensor
    scale: Tensor

    def __init__(self, columns: int, width: int, dropout: float) -> None:
        super().__init__()
        self.dropout = dropout
        self.top: Layers | None = None
        self.project = nn.Linear(STRIDE // Pretrained.step * columns, width, bias=False)
        self.offset = nn.Parameter(0.1 * torch.randn(1, width))  # also tells the trunk that the stream is present
        self.register_buffer("mean", torch.zeros(columns))
        self.register_buffer("scale", torch.ones(columns))

    def encode(self, stream: Tensor, lengths: list[int]) -> Tensor:
        """The (T, columns) stream of utterances with these lengths, after the fine-tuned layers if there are any."""
        if self.top is None:
            return stream
        utterances = [frames[:: Pretrained.step] for frames in stream.split(lengths)]
        work = [(rows[start:stop], kept) for rows in utterances for start, stop, kept in pieces(len(rows))]
        outputs: dict[int, Tensor] = {}
        for batch in batches([len(rows) for rows, _ in work], _BATCH_ROWS):
            states = self.top([work[index][0] for index in batch], [len(self.top.layers)])
            outputs |= {index: own[work[index][1]] for index, own in zip(batch, states, strict=True)}
        joined = torch.cat([outputs[index] for index in range(len(work))]).split([len(rows) for rows in utterances])
        return torch.cat(
            [rows.repeat_interleave(Pretrained.step, 0)[:n] for rows, n in zip(joined, lengths, strict=True)]
        )

    def forward(self, states: Tensor, sources: Tensor) -> Tensor:
        """(N, width) from (T, columns) `states`. `sources` (N × STRIDE,) has each frame's row, or -1 to mask it."""
        rows = sources.view(-1, STRIDE)[:, :: Pretrained.step].to(states.device)
        present = rows.amax(1, keepdim=True)
        inputs = states.index_select(0, torch.where(rows < 0, present, rows).clamp_min(0).flatten())
        gain = self.scale[None]
        if self.training and self.dropout:  # one mask is used many times, since drawing it is slow
            gain = F.dropout(gain.expand(ROUND_STEPS, -1), self.dropout)
        inputs = torch.addcmul(-self.mean * gain, inputs.view(-1, *gain.shape), gain)
        return (self.project(inputs.view(-1, self.project.in_features)) + self.offset) * (present >= 0)

    def summarize(self, states: Tensor) -> Statistics:
        sample = states[::16].float()
        return {"moments": torch.stack([torch.ones_like(sample).sum(0), sample.sum(0), sample.square().sum(0)])}

    def update(self, statistics: Statistics) -> None:
        mean, variance = mean_and_variance(*statistics["moments"])
        self.mean.copy_(mean)
        self.scale.copy_(variance.clamp_min(1e-4).rsqrt())
