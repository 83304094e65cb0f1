"""A frozen tone encoder inside a CTC model, whose tone scores are averaged with the model's own."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from tonemodel.features.columns import Streams, stream_columns
from tonemodel.models.analysis import Analysis
from tonemodel.models.neural.tone_encoder import ToneEncoder
from tonemodel.settings import bind

SHARE = 0.3
"""The companion's share in the log posteriors of running speech."""
ISOLATED_SHARE = 0.7
"""Its share in a recording of one word. It has learned citation forms well."""


class Companion(nn.Module):
    """Runs a `ToneEncoder` with these `settings` on all the streams but `other`."""

    columns: Tensor

    def __init__(self, streams: Streams, settings: Mapping[str, Any], other: str) -> None:
        super().__init__()
        own = {name: width for name, width in streams.items() if name != other}
        self.encoder = ToneEncoder(own, **bind(ToneEncoder, settings, "model.companion")).requires_grad_(False)
        columns = [torch.arange(span.start, span.stop) for name, span in stream_columns(streams).items() if name in own]
        self.register_buffer("columns", torch.cat(columns), persistent=False)

    def train(self, mode: bool = True) -> "Companion":
        return super().train(False)

    def analyse(self, frames: Tensor) -> Analysis:
        return self.encoder.analyse(frames[:, self.columns])

    def mix(self, own: Tensor, theirs: Tensor, temperature: Tensor, isolated: bool) -> Tensor:
        """Mix (S, 5) scores, on the scale of the model's `own`. The model has this `temperature`."""
        share = ISOLATED_SHARE if isolated else SHARE
        return own.lerp(theirs * (temperature / self.encoder.temperature), share)
