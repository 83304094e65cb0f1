"""Decoding what libsndfile cannot read, with FFmpeg through PyAV: M4A, AAC, WebM, AMR, video and shorten."""

import os
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, groupby
from pathlib import Path
from typing import IO

import av
import desphere
from av.container import InputContainer

from tonemodel.errors import TonemodelError, file_error

MAX_DECODED_BYTES = 4 << 30  # as 16-bit samples: 6 hours of stereo at 48 kHz
MAX_SHORTEN_SAMPLES = 1 << 26  # per channel, of µ-law shorten, which is decoded in memory: over 2 hours at 8 kHz

# FFmpeg gets an open file and never its name. Only formats that hold their own audio are allowed, and no protocol,
# so a playlist cannot make it open another file or a URL.
_FORMATS = (
    "aac ac3 aiff amr ape asf au avi caf dsf dss dts eac3 flac flv loas matroska mov mp3 mpc mpc8 mpeg mpegts mxf "
    "nistsphere ogg rm shn tak tta w64 wav wv"
)
_OPTIONS = {"format_whitelist": _FORMATS.replace(" ", ","), "protocol_whitelist": "none"}
_UNTIMED = ("nistsphere", "shn")  # their timestamps count bytes, not samples
_SPLICED = ("mpeg", "mpegts", "ogg")  # their timestamps may jump, as between two programmes
_SHORTEST_GAP = 0.05  # seconds; less is rounding or a codec's delay
_BAD_PACKETS = 2  # a stream that was cut out of a longer one has a broken packet at each end


def decode_container(file: IO[bytes], path: Path, output: IO[bytes]) -> None:
    """Write the main audio track of `file` to `output` as a 16-bit AU or WAV file. `path` names it in errors."""
    head = file.read(1024)
    file.seek(0)
    try:
        if head.startswith(b"NIST_1A") and b"law,embedded-shorten" in head:
            output.write(_mu_law_shorten(file.read(), path))
        else:
            with _open(file) as container:
                _write_samples(container, path, output)
    except TonemodelError:
        raise
    except (av.FFmpegError, desphere.DesphereError, ValueError):
        cause = "the file is damaged or is not audio that can be read. Convert it to WAV or FLAC."
        raise file_error(path, cause) from None
    if not output.tell():
        raise file_error(path, "the file has a header but no samples")


def container_header(file: IO[bytes]) -> tuple[int, float] | None:
    """The channels and seconds of the main audio track, with 0 for an unknown length. None without such a track."""
    with suppress(av.FFmpegError, ValueError, IndexError, AttributeError), _open(file) as container:
        track = _main_track(container)
        ticks = track.duration and track.time_base and track.duration * track.time_base * av.time_base
        return track.channels, float(ticks or container.duration or 0) / av.time_base
    return None


def _open(file: IO[bytes]) -> InputContainer:
    return av.open(file, "r", container_options=_OPTIONS, metadata_errors="replace")


def _main_track(container: InputContainer) -> av.AudioStream:
    best = container.streams.best("audio")
    return best if isinstance(best, av.AudioStream) else container.streams.audio[0]


def _mu_law_shorten(data: bytes, path: Path) -> bytes:
    """A WAV file from the coding of the LDC's telephone corpora, which FFmpeg lacks."""
    count = re.search(rb"sample_count -i (\d+)", data[:1024])
    if count and int(count[1]) > MAX_SHORTEN_SAMPLES:
        raise file_error(path, f"it unpacks to more than {MAX_SHORTEN_SAMPLES} samples. Convert it with sph2pipe.")
    return desphere.transcode_bytes(data)


def _write_samples(container: InputContainer, path: Path, output: IO[bytes]) -> None:
    """Write each frame at its own time, with silence in the gaps, so that a video's subtitles fit the samples."""
    origin, written = (container.start_time or 0) / av.time_base, 0
    is_timed = container.format.name not in _UNTIMED
    may_jump = container.format.name in _SPLICED
    for frame in _as_the_first(_frames(container, path)):
        channels, gap = frame.layout.nb_channels, 0
        if not written:
            output.write(struct.pack("<4s5I", b"dns.", 24, 0xFFFFFFFF, 3, frame.rate, channels))
        if is_timed and frame.time_base and frame.time is not None and not (may_jump and written):
            late = round((frame.time - origin) * frame.rate) - written
            gap = late if late > _SHORTEST_GAP * frame.rate else 0
        written += gap + frame.samples
        if 2 * channels * written > MAX_DECODED_BYTES:
            raise file_error(path, f"the audio unpacks to more than {MAX_DECODED_BYTES >> 30} GiB. Cut it into parts.")
        if gap:
            output.seek(2 * channels * gap, os.SEEK_CUR)
        output.write(memoryview(frame.planes[0])[: 2 * channels * frame.samples])


def _frames(container: InputContainer, path: Path) -> Iterator[av.AudioFrame]:
    if not container.streams.audio:
        raise file_error(path, "the file has no audio track")
    bad = 0
    for packet in container.demux(_main_track(container)):
        try:
            yield from (frame for frame in packet.decode() if isinstance(frame, av.AudioFrame))
        except av.FFmpegError:
            if (bad := bad + 1) > _BAD_PACKETS:
                raise


def _as_the_first(frames: Iterator[av.AudioFrame]) -> Iterator[av.AudioFrame]:
    """The frames as interleaved 16-bit samples, at the rate and with the channels of the first, which may change."""
    if (first := next(frames, None)) is None:
        return
    for _, alike in groupby(chain([first], frames), lambda frame: (frame.format.name, frame.layout.name, frame.rate)):
        resampler = av.AudioResampler("s16", first.layout, first.rate)
        for frame in chain(alike, [None]):
            yield from resampler.resample(frame)
