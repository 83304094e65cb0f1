"""The decoded audio as a stream, so that the feature cache holds it for training from the waveform."""

from dataclasses import dataclass

import numpy as np

from tonemodel.clock import HOP
from tonemodel.features.extractors.base import Extractor


@dataclass(frozen=True)
class Samples(Extractor):
    """A row holds the 160 samples of its frame, as float16. The loudest is scaled down to full scale if it is above."""

    name = "samples"
    bulky = True

    @property
    def width(self) -> int:
        return HOP

    def extract(self, samples: np.ndarray) -> np.ndarray:
        scaled = samples / max(samples.max(), -samples.min(), 1)
        return np.pad(scaled, (0, -len(samples) % HOP)).astype(np.float16).reshape(-1, HOP)
