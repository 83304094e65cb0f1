"""The pitch of samples in memory, in whatever shape the caller has them."""

from numbers import Real
from typing import Any

import numpy as np

from tonemodel.clock import SAMPLE_RATE
from tonemodel.errors import TonemodelError, choose, require
from tonemodel.features.pitch.autocorrelation import Autocorrelation
from tonemodel.features.pitch.swiftf0 import SwiftF0
from tonemodel.features.pitch.tracker import Tracker
from tonemodel.formats.audio import resample

TRACKERS: dict[str, type[Tracker]] = {tracker.name: tracker for tracker in (Autocorrelation, SwiftF0)}
MAX_CHANNELS = 32


def track_pitch(samples: Any, sample_rate: float, tracker: str = "swiftf0") -> np.ndarray:
    """The pitch in Hz of each 10 ms frame, 0 where it is unvoiced: (frames,) float32.

    `samples` is a list, array or tensor of integers or floats on any scale. With two dimensions, the shorter one
    is taken for channels, which are mixed down. `tracker` is "swiftf0" or "autocorrelation".
    """
    extractor = choose("pitch tracker", tracker, TRACKERS)()
    require(
        isinstance(sample_rate, Real) and sample_rate >= 1000 and float(sample_rate).is_integer(),
        f"sample_rate must be a whole number of Hz from 1000 upwards, not {sample_rate!r}",
    )
    mono = _mono(samples)
    if not len(mono):
        return np.zeros(0, np.float32)
    # Without its offset, the recording starts with no step for the resampling filter to ring on.
    mono -= mono.mean(dtype=np.float64)
    raw = extractor.extract(resample(mono, int(sample_rate), SAMPLE_RATE))
    return np.nan_to_num(extractor.finish(raw)[:, 0])


def _mono(samples: Any) -> np.ndarray:
    """A float32 copy, (samples,)."""
    if hasattr(samples, "detach"):
        samples = samples.detach().cpu().float()
    try:
        array = np.asarray(samples)
    except ValueError:
        raise TonemodelError("samples must be an array of numbers, with channels of equal length") from None
    require(array.dtype.kind in "iuf", "samples must be real numbers. To read a file, use soundfile.read(path).")
    require(
        array.ndim == 1 or (array.ndim == 2 and min(array.shape) <= MAX_CHANNELS),
        f"samples must have the shape (samples,), (samples, channels) or (channels, samples), not {array.shape}",
    )
    if not array.size:
        return np.zeros(0, np.float32)
    mono = array.astype(np.float32) if array.ndim == 1 else array.mean(int(np.argmin(array.shape)), np.float32)
    require(np.isfinite([mono.min(), mono.max()]).all(), "samples must not be NaN or infinite")
    return mono
