"""Our own pitch tracker: peaks of the normalised autocorrelation, joined by dynamic programming."""

from dataclasses import dataclass

import numpy as np

from tonemodel.features.pitch.tracker import Tracker


@dataclass(frozen=True)
class Autocorrelation(Tracker):
    """The result depends on neither the level of the recording nor a DC offset."""

    name = "autocorrelation"
    version = 0

    def extract(self, samples: np.ndarray) -> np.ndarray:
        from tonemodel.features.pitch.kernels import track

        return track(samples, self.low_hz, self.high_hz)
