"""Conversion of in-memory samples of any shape and type to mono float32."""

from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np

from tonemodel.clock import SAMPLE_RATE
from tonemodel.errors import TonemodelError, require
from tonemodel.formats.audio import resample
from tonemodel.formats.channels import loudest_if_cancelled

MAX_CHANNELS = 32


def as_recording(samples: Any, sample_rate: float, channel: int | None = None) -> np.ndarray:
    """Convert samples to (samples,) float32 at 16 kHz, as `read_audio` does for a file.

    Floats have full scale 1. Integers of up to 32 bits have that of their type.
    """
    array, rate = _array(samples), whole_rate(sample_rate)
    mono = as_mono(array, channel)
    if array.dtype.kind in "iu" and array.itemsize <= 4:
        mono /= 2.0 ** (8 * array.itemsize - 1)
        mono -= array.dtype.kind == "u"
    return resample(mono, rate, SAMPLE_RATE)


def as_chunk(samples: Any) -> np.ndarray:
    """A part of a stream as mono float32 at its own rate. Channels are averaged, however short it is."""
    array = _array(samples)
    if array.ndim == 2 and 0 < array.shape[1] <= MAX_CHANNELS:
        return np.mean([as_recording(column, SAMPLE_RATE) for column in array.T], 0)
    return as_recording(array, SAMPLE_RATE)


def as_recordings(recordings: Iterable[Any], sample_rate: float) -> Iterator[np.ndarray]:
    """`as_recording` for each of a list, or for each row of a (batch, samples) array. An error names the place."""
    shape = getattr(recordings, "shape", None)
    require(
        shape is None or (len(shape) > 1 and shape[1] > MAX_CHANNELS),
        "the shape must be (batch, samples). For one recording, pass the list [samples].",
    )
    for place, samples in enumerate(recordings):
        try:
            mono = as_recording(samples, sample_rate)
            require(len(mono), "it has no samples")
        except TonemodelError as error:
            raise TonemodelError(f"recordings[{place}]: {error}") from None
        yield mono


def as_mono(samples: Any, channel: int | None = None) -> np.ndarray:
    """A mono float32 copy on the same scale, (samples,). `(n, samples)` may be a batch, so it needs a `channel`."""
    array = _array(samples)
    if not array.size:
        return np.zeros(0, np.float32)
    columns = array[:, None] if array.ndim == 1 else np.moveaxis(array, int(np.argmin(array.shape)), 1)
    channels = columns.shape[1]
    require(
        channel is not None or channels == 1 or len(columns) == len(array),
        f"samples of the shape {array.shape} may be a batch of {channels} recordings or one with {channels} channels. "
        "Pass one recording at a time. For stereo, pass the shape (samples, channels), as samples.T.",
    )
    require((channel or 0) < channels, f"there is no channel {channel}: the samples have {channels}, counted from 0")
    mono = (
        columns.mean(1, np.float32) if channel is None and channels > 1 else columns[:, channel or 0].astype(np.float32)
    )
    require(np.isfinite([mono.min(), mono.max()]).all(), "samples must not be NaN or infinite")
    if channel is None and channels > 1 and (loudest := loudest_if_cancelled(columns)) is not None:
        return as_mono(array, loudest)
    return mono


def whole_rate(sample_rate: float) -> int:
    """The sample rate as an integer. Raises unless it is a whole number of at least 1000 Hz."""
    require(
        isinstance(sample_rate, Real) and sample_rate >= 1000 and float(sample_rate).is_integer(),
        f"sample_rate must be a whole number of Hz from 1000 upwards, not {sample_rate!r}",
    )
    return int(sample_rate)


def _array(samples: Any) -> np.ndarray:
    is_bytes = isinstance(samples, bytes | bytearray) or (isinstance(samples, memoryview) and samples.format == "B")
    require(not is_bytes, "samples must be numbers, not bytes. For 16-bit audio, pass numpy.frombuffer(data, 'int16').")
    if hasattr(samples, "detach"):
        samples = (samples.float() if samples.is_floating_point() else samples).detach().cpu()
    try:
        array = np.asarray(samples)
    except ValueError:
        raise TonemodelError("samples must be an array of numbers, with channels of equal length") from None
    require(array.dtype.kind in "iuf", "samples must be real numbers. To read a file, use soundfile.read(path).")
    require(
        array.ndim == 1 or (array.ndim == 2 and min(array.shape) <= MAX_CHANNELS),
        f"the shape must be (samples,) or (samples, channels), not {array.shape}. Pass one recording at a time.",
    )
    return array
