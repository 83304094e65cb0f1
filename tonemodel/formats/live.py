"""Audio from a pipe, as it arrives."""

import re
from collections.abc import Iterator
from io import BufferedReader
from itertools import chain
from types import SimpleNamespace

import av
import numpy as np

from tonemodel.clock import SAMPLE_RATE
from tonemodel.errors import TonemodelError, require
from tonemodel.formats.containers import SAFE_OPTIONS

# FFmpeg's own probe is not used: it takes some raw speech for MP3, and waits for a second of it.
_HEADER = re.compile(rb"RIF[FX]|RF64|riff|fLaC|OggS|ID3|\.snd|FORM|caff|\x1aE\xdf\xa3|#!AMR|NIST_1A|wvpk|FLV\x01")
_SYNC = {"mp3": re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]"), "aac": re.compile(rb"\xff[\xf1\xf9]")}
_HEAD = 4096  # bytes: two frames of any MP3, and less raw audio than a model looks ahead
_WAV = re.compile(rb"(?s)RIFF....WAVEfmt ")
_ROUGH = 0.3  # the mean step between samples: 0.67 for random bytes, and under 0.1 for loud speech


def live_audio(pipe: BufferedReader, sample_rate: int | None, channel: int | None) -> tuple[int, Iterator[np.ndarray]]:
    """The rate, and (samples, channels) chunks. Audio without a header is 16-bit, little-endian and mono."""
    waiting, files = [head := pipe.read(_HEAD)], 0
    require(head, "there is no audio on standard input.")
    require(head[4:8] != b"ftyp", "an MP4 or M4A file cannot be read as a stream. Give its name in place of -.")

    def read(size: int) -> bytes:  # whatever has arrived
        nonlocal files
        data = waiting.pop() if waiting else pipe.read1(size)
        files += len(_WAV.findall(data))
        return data

    bare = None if sample_rate else _bare_frames(head)
    raw, options = not (bare or _HEADER.match(head)), SAFE_OPTIONS | {"probesize": "32", "analyzeduration": "1"}
    require(raw or not sample_rate, "the audio on standard input has its own sample rate, so leave sample_rate out.")
    if raw:
        options |= {"sample_rate": str(sample_rate or SAMPLE_RATE), "format_whitelist": "s16le"}
    elif int.from_bytes(head[4:8], "little") >= 0x7FF00000:  # a recorder's WAV header, which gives about 2 GB
        options |= {"ignore_length": "1"}
    try:
        container = av.open(
            SimpleNamespace(read=read), "r", "s16le" if raw else bare, options, metadata_errors="replace"
        )
        frames = container.decode(audio=0)
        first = next(frames)
    except (av.FFmpegError, IndexError, StopIteration):
        raise TonemodelError("standard input has a header, but no audio that can be read.") from None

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


def _bare_frames(head: bytes) -> str | None:
    """The format of frames that have no header before them. One raw sample may look like a frame's sync word."""
    for name, sync in _SYNC.items():
        frames = av.CodecContext.create(name, "r").parse(head) if sync.match(head) else []
        if frames[1:] and sync.match(bytes(frames[1])):
            return name
    return None


def _checked(chunks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Refuse what is like noise at full scale, as compressed audio and other types of sample are when read as raw."""
    steps, count = 0.0, 0
    for chunk in chunks:
        steps, count = steps + float(np.abs(np.diff(chunk, axis=0)).sum()), count + len(chunk)
        if count >= SAMPLE_RATE // 2 and steps > _ROUGH * count:
            break
        yield chunk
    require(
        steps <= _ROUGH * count,
        "standard input has no known header, and is not raw 16-bit little-endian audio. Give the file's name in place "
        "of -, or convert it: ffmpeg -i FILE -f wav - | tonemodel predict -",
    )
