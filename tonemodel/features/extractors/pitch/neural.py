"""The `neural` pitch tracker: the shipped `PitchNetwork` as an extractor."""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from tonemodel.features.extractors.module import ModuleExtractor
from tonemodel.features.extractors.pitch.base import Tracker
from tonemodel.features.extractors.pitch.network import WEIGHTS, PitchNetwork


@dataclass(frozen=True)
class Neural(Tracker, ModuleExtractor):
    """Runs `PitchNetwork` on one CPU thread, or in batches on a GPU. The level and a DC offset have no effect."""

    name = "neural"

    @property
    def cache_key(self) -> dict[str, Any]:
        return {**super().cache_key, "weights": _digest(WEIGHTS)}

    def module(self) -> nn.Module:
        return _InRange(PitchNetwork.pretrained(WEIGHTS), self)

    def cache_module(self, device: str) -> nn.Module:
        return _InRange(_network(WEIGHTS), self) if device == "cpu" else super().cache_module(device)


class _InRange(nn.Module):
    """The network with a tracker's range. Its columns are Hz and confidence."""

    def __init__(self, network: PitchNetwork, tracker: Tracker) -> None:
        super().__init__()
        self.network, self.range = network, (float(tracker.low_hz), float(tracker.high_hz))

    def forward(self, samples: Tensor, lengths: Tensor | None = None) -> Tensor:
        return torch.stack(self.network(samples, lengths, *self.range), 2)


@cache
def _digest(path: Path) -> str:
    return hashlib.blake2b(path.read_bytes(), digest_size=8).hexdigest()


@cache
def _network(path: Path) -> PitchNetwork:
    """One network for all threads and trackers on the CPU. It keeps no state between calls."""
    return PitchNetwork.pretrained(path)
