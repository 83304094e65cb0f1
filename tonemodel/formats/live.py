"""Audio from a pipe, as it arrives."""

import re
from collections.abc import Iterator
from io import BufferedReader, BytesIO
from itertools import chain
from types import SimpleNamespace

import av
import numpy as np

from tonemodel.clock import HOP, SAMPLE_RATE
from tonemodel.errors import TonemodelError, require
from tonemodel.formats.containers import SAFE_OPTIONS

# FFmpeg knows a header at once. It gives up after `formatprobesize` bytes; with fewer, it takes raw speech for MP3.
_OPTIONS = SAFE_OPTIONS | {"formatprobesize": "32768", "probesize": "32", "analyzeduration": "1"}
_WAV = re.compile(rb"(?s)RIFF....WAVEfmt ")
_ROUGH = 0.3  # the mean step between samples: 0.67 for random bytes, and under 0.1 for loud speech
_UNREADABLE = (
    "standard input has no audio that can be read as a stream, as M4A cannot, and is not raw 16-bit little-endian "
    "audio. Give the file's name in place of -, or convert it: ffmpeg -i FILE -f wav - | tonemodel predict -"
)


def live_audio(pipe: BufferedReader, sample_rate: int | None, channel: int | None) -> tuple[int, Iterator[np.ndarray]]:
    """The rate, and (samples, channels) chunks. What FFmpeg does not know is 16-bit, little-endian and mono."""
    start, first, files = BytesIO(head := pipe.read(16)), None, len(_WAV.findall(head))

    def read(size: int) -> bytes:  # whatever has arrived
        nonlocal files
        if not (data := start.read(size)):
            files += len(_WAV.findall(data := pipe.read1(size)))
            start.write(b"" if first else data)  # it is read again if it is raw
        return data

    is_endless = int.from_bytes(head[4:8], "little") >= 0x7FF00000  # a recorder's WAV header gives about 2 GB
    as_raw = {"sample_rate": str(sample_rate or SAMPLE_RATE), "format_whitelist": "s16le"}
    for raw, options in (None, {"ignore_length": str(int(is_endless))}), ("s16le", as_raw):
        start.seek(0)
        try:
            container = av.open(SimpleNamespace(read=read), "r", raw, _OPTIONS | options, metadata_errors="replace")
            first = next(frames := container.decode(audio=0))
            break
        except (av.FFmpegError, IndexError, StopIteration):
            require(not (raw or files), _UNREADABLE)
    assert first
    require(raw or not sample_rate, "the audio on standard input has its own sample rate, so leave sample_rate out.")
    rate, channels = first.sample_rate, first.layout.nb_channels
    require((channel or 0) < channels, f"there is no channel {channel}: the audio has {channels}, counted from 0.")
    chosen = slice(None) if channel is None else [channel]

    def chunks() -> Iterator[np.ndarray]:
        floats, joined = av.AudioResampler("fltp"), "standard input holds several recordings. Give them one at a time."
        try:
            with container:
                for frame in chain([first], frames):
                    same = frame.format.name == first.format.name and frame.layout.nb_channels == channels
                    require(same and frame.sample_rate == rate, joined)
                    yield from (one.to_ndarray()[chosen].T for one in floats.resample(frame))
        except av.FFmpegError as error:
            raise TonemodelError(f"the audio on standard input is damaged ({error.strerror}).") from None
        require(files < 2, joined)  # FFmpeg passes over all but the first

    return rate, _checked(chunks()) if raw else chunks()


def _checked(chunks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Refuse what is like noise at full scale, as compressed audio and other types of sample are when read as raw."""
    steps, count = 0.0, 0
    for chunk in chunks:
        steps, count = steps + float(np.abs(np.diff(chunk, axis=0)).sum()), count + len(chunk)
        if count >= SAMPLE_RATE // 2 and steps > _ROUGH * count:
            break
        yield chunk
    require(count >= HOP and steps <= _ROUGH * count, _UNREADABLE)
