"""The layer that reads a pretrained encoder's states, and the encoder's top layers if they are fine-tuned."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.features.extractors.pretrained.networks import Layers
from tonemodel.features.extractors.pretrained.pieces import PIECE_ROWS, pieces
from tonemodel.features.moments import mean_and_variance
from tonemodel.models.neural.trunk import STRIDE, TiledDropout, round_up
from tonemodel.ragged import batches

PRETRAINED = "pretrained"
"""The name of the stream."""

_BATCH_ROWS = 4 * PIECE_ROWS


class PretrainedInput(nn.Module):
    """Standardises the encoder's rows in `columns`, and projects the two of each step to the trunk's width."""

    mean: Tensor
    scale: Tensor

    def __init__(self, columns: slice, width: int, dropout: float) -> None:
        super().__init__()
        self.columns, self.dropout, size = columns, TiledDropout(dropout), columns.stop - columns.start
        self.project = nn.Linear(STRIDE // Pretrained.step * size, width, bias=False)
        self.offset = nn.Parameter(0.1 * torch.randn(1, width))  # also tells the trunk that the stream is present
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("scale", torch.ones(size))

    def forward(self, values: Tensor, silent: Tensor) -> Tensor:
        """(B, T, D) frames → (B, N, width). A row is missing if it begins with NaN, or if (B, T) `silent` is true.

        A step with one row takes it twice, and a step with none gives zeros.
        """
        stream, (count, frames), total = values[..., self.columns], silent.shape, round_up(silent.shape[1], STRIDE)
        rows = torch.arange(total, device=values.device).view(-1, STRIDE)[:, :: Pretrained.step]  # (N, 2)
        missing = F.pad(silent | stream[..., 0].isnan(), (0, total - frames), value=True)[:, rows]  # (B, N, 2)
        rows = torch.where(missing, rows.flip(1), rows).clamp(max=frames - 1)
        rows = rows + frames * torch.arange(count, device=values.device)[:, None, None]
        absent = missing.all(2, keepdim=True)
        inputs = stream.flatten(0, 1).index_select(0, rows.flatten())
        inputs = inputs.masked_fill_(absent.expand_as(rows).reshape(-1, 1), 0)
        inputs = torch.addcmul(-self.mean * self.scale, inputs, self.scale)
        inputs = self.dropout(inputs.view(count, -1, self.project.in_features))
        return (self.project(inputs) + self.offset) * ~absent

    def standardise(self, moments: Tensor) -> None:
        """Set the mean and the scale from (3, columns) counts, sums and sums of squares."""
        mean, variance = mean_and_variance(*moments)
        self.mean.copy_(mean)
        self.scale.copy_(variance.clamp_min(1e-4).rsqrt())


def through_layers(layers: Layers, streams: Sequence[Tensor]) -> list[Tensor]:
    """Each recording's (T, columns) stream after the fine-tuned layers."""
    recordings = [frames[:: Pretrained.step] for frames in streams]
    work = [(rows[start:stop], kept) for rows in recordings for start, stop, kept in pieces(len(rows))]
    outputs: dict[int, Tensor] = {}
    for batch in batches([len(rows) for rows, _ in work], _BATCH_ROWS):
        states = layers([work[index][0] for index in batch], [len(layers.layers)])
        outputs |= {index: own[work[index][1]] for index, own in zip(batch, states, strict=True)}
    joined = torch.cat([outputs[index] for index in range(len(work))]).split([len(rows) for rows in recordings])
    return [rows.repeat_interleave(Pretrained.step, 0)[: len(own)] for rows, own in zip(joined, streams, strict=True)]
