"""Reading audio files of any rate, channel count and sample type as mono samples."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import av
import numpy as np
import soxr

from tonemodel.clock import FRAME_RATE, SAMPLE_RATE, frame_count
from tonemodel.errors import file_error, require
from tonemodel.formats.channels import ChannelMixer
from tonemodel.formats.containers import Track
from tonemodel.formats.media import open_media
from tonemodel.formats.telephone import RATE as TELEPHONE_RATE
from tonemodel.formats.telephone import Call

MAX_SECONDS = 6 * 3600  # of one utterance; a longer recording can be read in segments

_END_TOLERANCE = 0.5  # seconds by which a segment may end after its recording, as in Kaldi


@dataclass(frozen=True, slots=True)
class AudioSource:
    """A recording, or the segment of it from `start` to `end` seconds."""

    path: Path
    start: float = 0.0
    end: float | None = None  # None: to the end of the recording
    channel: int | None = None  # counted from 0; None mixes all channels down, or takes the loudest if they cancel
    command: str | None = None  # a shell command that prints the audio; `path` then only names the recording
    call: Call | None = None  # a simulated telephone call that the audio passes through
    speed: float = 1.0  # the factor by which it is sped up, which also scales its frequencies
    tempo: float = 1.0  # a further factor, which keeps them


def read_audio(source: AudioSource, sample_rate: int = SAMPLE_RATE) -> np.ndarray:
    """Mono float32 samples `[n]` at `sample_rate`, full scale 1, with as many frames as the original has."""
    if source.call:
        spoken = read_audio(replace(source, call=None), TELEPHONE_RATE)
        return resample(source.call.transmit(spoken), TELEPHONE_RATE, sample_rate)
    if source.tempo != 1:
        return at_tempo(read_audio(replace(source, tempo=1.0), sample_rate), sample_rate, source.tempo)
    if source.speed != 1:
        original = read_audio(replace(source, speed=1.0), sample_rate)
        return resample(original, round(sample_rate * source.speed), sample_rate)
    with open_media(source.path, source.command) as track:
        _check_track(source, track)
        rate, mixer = track.rate, ChannelMixer(track.channels)
        stream = None if rate == sample_rate else soxr.ResampleStream(rate, sample_rate, 1)
        output, read, lowest, highest = bytearray(), 0, np.inf, -np.inf
        for block in track.whole() if not source.start and source.end is None else track.part(*_span(source, track)):
            if (read := read + len(block)) > MAX_SECONDS * rate:
                cause = f"the audio is longer than {MAX_SECONDS // 3600} hours. Cut it into parts."
                raise file_error(source.path, cause)
            if not np.isfinite(block).all():
                raise file_error(source.path, "the audio holds samples that are NaN or infinite")
            is_mixed = source.channel is None and track.channels > 1
            mono = mixer.mix(block) if is_mixed else np.ascontiguousarray(block[:, source.channel or 0])
            lowest, highest = mono.min(initial=lowest), mono.max(initial=highest)
            output += (mono if stream is None else stream.resample_chunk(mono)).data
    if not read:
        raise file_error(source.path, "the file has a header but no samples")
    if (channel := mixer.replacement()) is not None:
        del output
        return read_audio(replace(source, channel=channel), sample_rate)
    if stream is not None:
        output += stream.resample_chunk(np.zeros(0, np.float32), last=True).tobytes() + bytes(8)
    samples = np.frombuffer(output, np.float32, resampled_length(read, rate, sample_rate))
    if lowest == highest:  # silence with a DC offset, as in A-law: remove the ripple that resampling adds
        samples[:] = lowest
    return samples


def at_tempo(samples: np.ndarray, sample_rate: int, factor: float) -> np.ndarray:
    """Mono samples so many times faster, with their pitch kept, by FFmpeg's `atempo`."""
    graph, length, parts = av.filter.Graph(), max(round(len(samples) / factor), 1), []
    source = graph.add_abuffer(format="flt", sample_rate=sample_rate, layout="mono")
    steps = [factor] if factor >= 0.5 else [factor ** (1 / 3)] * 3  # the filter goes no lower
    graph.link_nodes(source, *(graph.add("atempo", str(step)) for step in steps), graph.add("abuffersink")).configure()
    frame = av.AudioFrame.from_ndarray(np.pad(samples, (0, sample_rate))[None], format="flt", layout="mono")
    frame.sample_rate = sample_rate
    graph.push(frame)
    graph.push(None)
    with suppress(EOFError):
        while True:
            parts.append(cast(av.AudioFrame, graph.pull()).to_ndarray()[0])
    return np.concatenate(parts)[:length]


def check_channel(channel: object, key: str) -> None:
    """Raise an error unless the setting `key` is a channel's number or None."""
    require(channel is None or (type(channel) is int and channel >= 0), f"{key} must be null, 0, 1, ...")


def resample(samples: np.ndarray, from_rate: int, to_rate: int) -> np.ndarray:
    """Mono samples `[n]` at another rate, as float32 and with the same number of frames."""
    require(from_rate > 0 and to_rate > 0, f"a sample rate must be positive, not {min(from_rate, to_rate)}")
    samples = np.ascontiguousarray(samples, np.float32)
    if from_rate == to_rate or not len(samples):
        return samples
    length = resampled_length(len(samples), from_rate, to_rate)
    resampled = soxr.resample(samples, from_rate, to_rate)[:length]
    return np.pad(resampled, (0, length - len(resampled)))


def audio_seconds(source: AudioSource) -> float:
    """The duration of `audio_length`."""
    samples, sample_rate = audio_length(source)
    return samples / sample_rate


def audio_length(source: AudioSource) -> tuple[int, int]:
    """The number of samples that the source has, and their rate. All but PCM and FLAC must be decoded for it."""
    with open_media(source.path, source.command) as track:
        _check_track(source, track)
        first, stop = _span(source, track)
        return stop - first, track.rate


def resampled_length(length: int, from_rate: int, to_rate: int) -> int:
    """The number of samples at another rate, rounded up unless that would begin one more frame."""
    return min(-(-length * to_rate // from_rate), frame_count(length, from_rate) * to_rate // FRAME_RATE)


def _check_track(source: AudioSource, track: Track) -> None:
    if track.rate < 1000:
        raise file_error(source.path, f"the header is damaged: it gives a sample rate of {track.rate} Hz")
    if source.channel is not None and not 0 <= source.channel < track.channels:
        raise file_error(source.path, f"there is no channel {source.channel}: it has {track.channels}, counted from 0")


def _span(source: AudioSource, track: Track) -> tuple[int, int]:
    """The first sample of the segment and the one after its last."""
    if not (length := track.length()):
        raise file_error(source.path, "the file has a header but no samples")
    seconds = length / track.rate
    end = seconds if source.end is None else source.end
    if 0 <= source.start < end <= seconds + _END_TOLERANCE:
        first, stop = round(source.start * track.rate), min(round(end * track.rate), length)
        if first < stop:
            return first, stop
    raise file_error(source.path, f"the segment from {source.start:g} to {end:g} s is not within its {seconds:g} s")
