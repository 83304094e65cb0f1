"""Audio from a pipe, as it arrives."""

from collections.abc import Iterator
from io import BufferedReader
from itertools import chain
from types import SimpleNamespace

import av
import numpy as np

from tonemodel.clock import SAMPLE_RATE
from tonemodel.errors import TonemodelError, require

_HEADERS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"OggS", b"ID3", b".snd", b"FORM", b"caff", b"\x1aE\xdf\xa3")


def live_audio(pipe: BufferedReader, sample_rate: int | None, channel: int | None) -> tuple[int, Iterator[np.ndarray]]:
    """The rate, and (samples, channels) chunks. Audio without a header is 16-bit, little-endian and mono."""
    waiting = [head := pipe.read(8)]
    require(head, "there is no audio on standard input.")
    require(head[4:] != b"ftyp", "an MP4 or M4A file cannot be read as a stream. Give its name in place of -.")
    # A reader with no `seek`, which returns whatever has arrived.
    reader = SimpleNamespace(read=lambda size: waiting.pop() if waiting else pipe.read1(size))
    raw, options = not head.startswith(_HEADERS), {"probesize": "32", "analyzeduration": "1"}
    require(raw or not sample_rate, "the audio on standard input has its own sample rate, so leave sample_rate out.")
    endless = int.from_bytes(head[4:], "little") >= 0x7FF00000  # a recorder's WAV header, which gives about 2 GB
    options |= {"sample_rate": str(sample_rate or SAMPLE_RATE)} if raw else {"ignore_length": str(int(endless))}
    try:
        container = av.open(reader, "r", "s16le" if raw else None, options)
        frames = container.decode(audio=0)
        first = next(frames)
    except (av.FFmpegError, IndexError, StopIteration):
        raise TonemodelError("standard input has a header, but no audio that can be read.") from None

    channels = first.layout.nb_channels
    require((channel or 0) < channels, f"there is no channel {channel}: the audio has {channels}, counted from 0.")
    chosen = slice(None) if channel is None else [channel]

    def chunks() -> Iterator[np.ndarray]:
        floats = av.AudioResampler("fltp")
        try:
            with container:
                for frame in chain([first], frames):
                    yield from (one.to_ndarray()[chosen].T for one in floats.resample(frame))
        except av.FFmpegError as error:
            raise TonemodelError(f"the audio on standard input is damaged ({error.strerror}).") from None

    return first.sample_rate, chunks()
