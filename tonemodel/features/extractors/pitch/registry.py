"""The pitch trackers by name, and `track_pitch` for samples in memory."""

from typing import Any

import numpy as np

from tonemodel.clock import SAMPLE_RATE
from tonemodel.errors import choose
from tonemodel.features.extractors.pitch.autocorrelation import Autocorrelation
from tonemodel.features.extractors.pitch.base import Tracker
from tonemodel.features.extractors.pitch.neural import Neural
from tonemodel.features.extractors.pitch.octaves import repair_octaves
from tonemodel.features.extractors.pitch.swiftf0 import SwiftF0
from tonemodel.features.samples import as_mono, whole_rate
from tonemodel.formats.audio import resample

TRACKERS: dict[str, type[Tracker]] = {tracker.name: tracker for tracker in (Autocorrelation, Neural, SwiftF0)}
LONGEST_GAP = 3  # unvoiced frames; after a longer gap, an octave jump may be another speaker and is not repaired


def track_pitch(
    samples: Any, sample_rate: float, tracker: str = "neural", *, low_hz: float = 50.0, high_hz: float = 600.0
) -> np.ndarray:
    """The pitch in Hz of each 10 ms frame, 0 where it is unvoiced: (frames,) float32.

    Stretches that the tracker has halved or doubled, as in creaky voice, are repaired.

    Args:
        samples: A list, array or tensor of integers or floats, on any scale. Its shape is (samples,), or
            (samples, channels), which are mixed down.
        sample_rate: In Hz.
        tracker: "neural", "swiftf0" or "autocorrelation".
        low_hz: The lowest pitch to report, at least 47.
        high_hz: The highest pitch to report, at most 1000 and at least 1.5 times `low_hz`. Raise it for children's
            voices and for singing.

    Example:
        >>> samples = np.sin(2 * np.pi * 650 * np.arange(8000) / 16000)
        >>> hz = track_pitch(samples, 16000, high_hz=1000)
        >>> len(hz), round(float(np.median(hz)), -1)
        (50, 650.0)
    """
    extractor = choose("pitch tracker", tracker, TRACKERS)(low_hz=low_hz, high_hz=high_hz)
    rate, mono = whole_rate(sample_rate), as_mono(samples)
    if not len(mono):
        return np.zeros(0, np.float32)
    # A DC offset would be a step at the start of the recording, and make the resampling filter ring.
    mono -= mono.mean(dtype=np.float64)
    raw = extractor.extract(resample(mono, rate, SAMPLE_RATE))
    hz = extractor.finish(raw)[:, 0]
    repaired = repair_octaves(hz, LONGEST_GAP)
    # A repair that would leave the range is not made.
    return np.nan_to_num(np.where((repaired >= low_hz) & (repaired <= high_hz), repaired, hz))
