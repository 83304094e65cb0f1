"""`hats`: hidden activation temporal patterns, the long-term half of the ICSI features (Lei, 2006, 9.1.3)."""

import torch
from torch import Tensor, nn

from tonemodel.errors import choose, require
from tonemodel.features.columns import Streams, stream_columns
from tonemodel.languages.inventory import Inventory
from tonemodel.models.base import Head
from tonemodel.models.frame.mlp import ACTIVATIONS
from tonemodel.models.frame.scorer import FrameScorer, FrameWindows

_BAND_LOSS_EVERY = 4  # the band networks are small, so they train on every n-th frame only


class HATs(FrameScorer):
    """A small network classifies the trajectory of each critical band, and a merger reads their hidden layers.

    Neighbouring columns of the stream `log_mel` are averaged into `bands` bands, and every other column is a band of
    its own. Both stages train in the same epochs, but the merger's gradient never reaches the band networks.
    """

    pooling: Tensor

    def __init__(
        self,
        streams: Streams,
        targets: str = "initial_final",
        context: int = 25,
        bands: int = 16,
        band_hidden: int = 20,
        hidden: int = 750,
        activation: str = "sigmoid",
        stride: int = 1,
        inventory: Inventory | None = None,
    ) -> None:
        super().__init__(streams, targets, context, stride, inventory=inventory)
        require("log_mel" in streams, "hats needs a feature stream named log_mel.")
        require(1 <= bands <= streams["log_mel"], f"model.bands must lie between 1 and {streams['log_mel']}.")
        require(min(context, band_hidden, hidden) >= 1, "model.context, band_hidden and hidden start at 1.")
        mel, columns = stream_columns(streams)["log_mel"], torch.eye(sum(streams.values()))
        pooled = [group.mean(0, keepdim=True) for group in columns[mel].tensor_split(bands)]
        self.register_buffer("pooling", torch.cat([*pooled, columns[: mel.start], columns[mel.stop :]]).T, False)

        count, classes = self.pooling.shape[1], len(self.labels)
        self.activation = choose("model.activation", activation, ACTIVATIONS)()
        self.band_hidden = BandLinear(count, 2 * context + 1, band_hidden)
        self.band_output = BandLinear(count, band_hidden, classes)
        self.merger = nn.Sequential(nn.Linear(count * band_hidden, hidden), self.activation, nn.Linear(hidden, classes))

    def forward(self, windows: Tensor, step: int = 1) -> Tensor:
        return self._merge(self._activations(windows, step)).unflatten(0, (windows.shape[0], -1))

    def heads(self, batch: FrameWindows) -> list[Head]:
        activations = self._activations(batch.windows, self.stride).index_select(1, batch.scored)
        bands = self.band_output(activations[:, ::_BAND_LOSS_EVERY])
        return [
            Head(self._merge(activations.detach()), batch.targets),
            Head(bands.flatten(0, 1), batch.targets[::_BAND_LOSS_EVERY].repeat(len(bands))),
        ]

    def _activations(self, windows: Tensor, step: int) -> Tensor:
        """(bands, N × L, band_hidden) the hidden activations of the band networks."""
        trajectories = (self.standardise(windows) @ self.pooling).unfold(1, 2 * self.reach + 1, step)
        return self.activation(self.band_hidden(trajectories.permute(2, 0, 1, 3).flatten(1, 2)))

    def _merge(self, activations: Tensor) -> Tensor:
        return self.merger(activations.transpose(0, 1).flatten(1)[None])[0]  # in ONNX a MatMul, which int8 needs


class BandLinear(nn.Module):
    """A linear layer for each band: (bands, N, inputs) → (bands, N, outputs)."""

    def __init__(self, bands: int, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.randn(bands, inputs, outputs) / inputs**0.5)
        self.bias = nn.Parameter(torch.zeros(bands, 1, outputs))

    def forward(self, inputs: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, inputs, self.weight)
