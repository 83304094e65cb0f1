"""Decoding a file's main audio track with FFmpeg, through PyAV: all of its samples, each at its own time."""

import mmap
import re
from collections.abc import Hashable, Iterator
from itertools import chain, groupby, pairwise
from pathlib import Path
from typing import IO, cast

import av
import numpy as np
from av.container import InputContainer

from tonemodel.errors import file_error
from tonemodel.formats.spool import FileView, is_spooled, spooled
from tonemodel.formats.wav import Samples, wav_samples
from tonemodel.progress import note

MAX_DECODED_BYTES = 8 << 30  # of a temporary file, as float32: 6 hours of stereo at 48 kHz

# FFmpeg gets an open file and never its name. Only formats that hold their own audio are allowed, and no protocol,
# so a playlist cannot make it open another file or a URL.
_FORMATS = (
    "aac ac3 aiff amr ape asf au avi caf dsf dss dts eac3 flac flv ircam loas matroska mov mp3 mpc mpc8 mpeg mpegts "
    "mxf nistsphere ogg rm shn tak tta voc w64 wav wv"
)
SAFE_OPTIONS = {"format_whitelist": _FORMATS.replace(" ", ","), "protocol_whitelist": "none"}
_WAV_OPTIONS = {"ignore_length": "1", "max_probe_packets": "1", "max_size": "65536"}
_G721 = "@\0\0\0"  # in a WAV file; FFmpeg makes noise of it
_PLAIN = ("aiff", "au", "flac", "nistsphere", "w64", "wav")  # with PCM or FLAC, seeking is exact to the sample
_MEASURED = ("aiff", "ape", "au", "matroska", "mov", "nistsphere", "ogg", "tta", "wv")  # they store their duration
_BARE = ("aac", "ac3", "eac3", "mp3")  # they have no timestamps, so what is lost would shift all that follows
_UNTIMED = ("nistsphere", "shn")  # their timestamps count bytes, not samples
_SPLICED = ("mpeg", "mpegts")  # their clock may start anew, as between two programmes
_SHORTEST_GAP, _LONGEST_GAP = 0.05, 600  # seconds; less is rounding or a codec's delay, and more is a new clock
_TOLERANCE = 0.25  # seconds by which a stored duration may be too long
_MAX_CHANNELS = 64
_LONGEST_FRAME = 2900  # bytes of an MP3 frame; a longer packet holds something else too
_BLOCK = 1 << 20  # bytes
_BEGINNINGS = {  # of each of several files that were joined. FFmpeg would take the first one's header for all.
    "ogg": re.compile(rb"(?s)(?:OggS\0\x02\0{8}.{12}\x01.{1,256}?(?=OggS))+"),
    "mp3": re.compile(rb"(?s)ID3[\2-\4]\0[\0\x40\x80][\0-\7][\0-\x7f]{3}|\xff[\xe2-\xfb]..\0{9,32}(?:Xing|Info)"),
    "wav": re.compile(rb"(?s)RIFF....WAVE"),
}


class Track:
    """Gives float32 blocks `[n, channels]`. PCM and FLAC are read in place, and the rest through a temporary file."""

    def __init__(self, file: FileView, path: Path, key: Hashable) -> None:
        self._file, self._path, self._key, self._flaw = file, path, ("decoded", key), ""
        self._stream, wav = self._open(file)
        self.container, codec = cast(InputContainer, self._stream.container), self._stream.codec_context
        self.rate, self.channels, self._layout = codec.sample_rate, codec.channels, codec.layout
        self._format = self.container.format.name.partition(",")[0]
        self._length = 0  # known only if the track can be read in place
        if self._format in _PLAIN and codec.name.startswith(("pcm_", "flac")) and not (wav and wav.is_joined):
            codec.options["err_detect"] = "crccheck+explode"
            width = (codec.name != "flac") * (codec.bit_rate or 0) // (8 * self.rate)
            length = (wav.stop - wav.start) // width if wav and width else round(_seconds(self._stream) * self.rate)
            self._length = length if length * width <= file.size else 0

    def length(self) -> int:
        """The number of samples in each channel."""
        return self._length or self._decoded().size // (4 * self.channels)

    def seconds(self) -> float:
        """The duration, without decoding a video that stores its own."""
        return (self._format in ("matroska", "mov") and _seconds(self._stream)) or self.length() / self.rate

    def whole(self) -> Iterator[np.ndarray]:
        if is_spooled(self._key):  # it has been decoded for its length or for a segment
            yield from self.part(0, self.length())
        else:
            yield from self._blocks(self._in_place(0, self._length) if self._length else self._on_time())
        if self._flaw:
            note(f"{self._path} {self._flaw}. The audio that is left was read.")

    def part(self, first: int, stop: int) -> Iterator[np.ndarray]:
        """The same samples as `whole` has from `first` to before `stop`."""
        if self._length:
            return self.whole() if stop - first == self._length else self._blocks(self._in_place(first, stop))
        file, width = self._decoded(), 4 * self.channels
        step = _BLOCK // width
        return self._blocks(file.at(at * width, min(step, stop - at) * width) for at in range(first, stop, step))

    def _open(self, file: FileView, format: str | None = None) -> tuple[av.AudioStream, Samples | None]:
        options = SAFE_OPTIONS
        if wav := wav_samples(file):
            file, options = FileView(file.spool, file.start, wav.stop), SAFE_OPTIONS | _WAV_OPTIONS
            self._flaw = "is cut off" if wav.is_cut_off else self._flaw
        container = av.open(cast(IO[bytes], file), "r", format, container_options=options, metadata_errors="replace")
        if not container.streams.audio:
            raise file_error(self._path, "the file has no audio track")
        best = container.streams.best("audio")
        stream = best if isinstance(best, av.AudioStream) else container.streams.audio[0]
        codec = stream.codec_context
        if not (codec and codec.sample_rate and 0 < codec.channels <= _MAX_CHANNELS) or codec.codec_tag == _G721:
            raise ValueError("no decoder")
        codec.thread_count = 1
        return stream, wav

    def _blocks(self, pieces: Iterator[bytes | memoryview]) -> Iterator[np.ndarray]:
        block = bytearray()
        for piece in pieces:
            block += piece
            if len(block) >= _BLOCK:
                yield np.frombuffer(block, np.float32).reshape(-1, self.channels)
                block = bytearray()
        yield np.frombuffer(block, np.float32).reshape(-1, self.channels)

    def _decoded(self) -> FileView:
        def write(output: IO[bytes]) -> None:
            for block in self.whole():
                output.write(block.data)
                if output.tell() > MAX_DECODED_BYTES:
                    cause = f"the audio unpacks to more than {MAX_DECODED_BYTES >> 30} GiB. Convert it to FLAC."
                    raise file_error(self._path, cause)

        return spooled(self._key, write)

    def _in_place(self, first: int, stop: int) -> Iterator[memoryview]:
        """Every sample must be where the header and its timestamp say."""
        width = 4 * self.channels
        if first:
            self.container.seek(first, stream=self._stream)
        for frame in self._converted(self.container.decode(self._stream)):
            at = first if frame.time is None else round(frame.time * self.rate)
            if at > first or (first == self._length and frame.samples):
                break
            piece = memoryview(frame.planes[0])[(first - at) * width : min(frame.samples, stop - at) * width]
            yield piece
            if (first := first + len(piece) // width) == stop < self._length:
                return
        else:
            if first == stop:
                return
        cause = f"at {first / self.rate:g} s of the {self._length / self.rate:g} s that its header gives"
        raise file_error(self._path, f"the file is damaged, cut off or joined {cause}. Copy or convert it again.")

    def _on_time(self) -> Iterator[bytes | memoryview]:
        """Each joined file in turn, with silence in the gaps, so that transcripts and subtitles fit the samples."""
        for stream in self._joined():
            origin, written = (cast(InputContainer, stream.container).start_time or 0) / av.time_base, 0
            for frame in self._converted(self._frames(stream)):
                if self._format not in _UNTIMED and frame.time_base and frame.time is not None:
                    late = frame.time - origin - written / self.rate
                    if late < -1 or (self._format in _SPLICED and not -_SHORTEST_GAP < late < _LONGEST_GAP):
                        origin += late
                    elif late > _SHORTEST_GAP:
                        gap = round(late * self.rate)
                        yield from (bytes(4 * self.channels * min(gap - n, 4096)) for n in range(0, gap, 4096))
                        if written and self._format == "ogg":
                            self._flaw = "is damaged"
                        written += gap
                yield memoryview(frame.planes[0])[: 4 * self.channels * frame.samples]
                written += frame.samples
            missing = round(_seconds(stream) * self.rate) - written
            if self._format in _MEASURED or (self._format == "mp3" and stream.start_time):  # only with a length header
                self._flaw = self._flaw or "is cut off" * (missing > _TOLERANCE * self.rate)
            if stream.codec_context.name == "vorbis" and 0 < missing < _SHORTEST_GAP * self.rate:
                yield bytes(4 * self.channels * missing)  # FFmpeg trims too much from a stream of one page

    def _joined(self) -> Iterator[av.AudioStream]:
        starts = {0}
        if self._format in _BEGINNINGS:
            with mmap.mmap(self._file.spool.file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                starts.update(match.start() for match in _BEGINNINGS[self._format].finditer(data))
                last = data[data.rfind(b"OggS\0") :] if self._format == "ogg" else b""
            if last and (len(last) < 27 or not last[5] & 4 or len(last) < 27 + last[26] + sum(last[27:][: last[26]])):
                self._flaw = "is cut off"  # its last page is incomplete, or does not end a stream
        if len(starts) == 1:
            yield self._stream
            return
        for start, stop in pairwise([*sorted(starts), self._file.size]):
            try:
                stream, _ = self._open(FileView(self._file.spool, start, stop - start), self._format)
            except (av.FFmpegError, ValueError):
                if self._format == "mp3":  # a tag, with no audio before the next beginning
                    continue
                raise
            with stream.container:
                yield stream

    def _frames(self, stream: av.AudioStream) -> Iterator[av.AudioFrame]:
        good = bad = lost = since = end = 0
        allowed = _TOLERANCE * (stream.bit_rate or 64_000) / 8  # bytes
        for packet in cast(InputContainer, stream.container).demux(stream):
            end = packet.pos + packet.size if packet.pos else end
            is_broken = self._format == "mp3" and packet.size > _LONGEST_FRAME
            try:
                yield from packet.decode()
                good, since = good + 1, since + 1
            except av.FFmpegError:
                bad, is_broken = bad + 1, True
            if is_broken and good > 1:
                lost, since = lost + packet.size, 0
            if is_broken or (packet.is_corrupt and self._format not in _PLAIN):
                self._flaw = "is damaged"
            if self._format in _BARE and since > 20 and lost > allowed:
                raise ValueError("audio is lost in the middle")
        if self._format == "aac" and lost and self._file.size - end > allowed:  # its reader drops what is not a frame
            raise ValueError("audio is lost in the middle")
        if bad > 2 + good // 100:  # a stream that was cut out of a longer one has a broken packet at each end
            raise ValueError("too many broken packets")

    def _converted(self, frames: Iterator[av.AudioFrame]) -> Iterator[av.AudioFrame]:
        """The frames as interleaved float32 at the track's rate and with its channels, which a stream may change."""
        for _, alike in groupby(frames, lambda frame: (frame.format.name, frame.layout.nb_channels, frame.rate)):
            resampler = av.AudioResampler("flt", self._layout, self.rate)
            for frame in chain(alike, [None]):
                yield from resampler.resample(frame)


def _seconds(stream: av.AudioStream) -> float:
    """The duration that FFmpeg has read or estimated, or 0."""
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    container = cast(InputContainer, stream.container)
    end = (len(container.streams) == 1) * (container.duration or 0) / av.time_base
    if tag := re.fullmatch(r"(\d+):(\d+):(\d+\.\d+)", stream.metadata.get("DURATION", "")):  # of a Matroska track
        end = min(3600 * int(tag[1]) + 60 * int(tag[2]) + float(tag[3]), (container.duration or 0) / av.time_base)
    return end and max(end - (container.start_time or 0) / av.time_base, 0)
