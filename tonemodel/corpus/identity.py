"""Identifies audio by its sound, so that it is recognised under any name, in any format and from any decoder."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from scipy.fft import rfft

from tonemodel.corpus.records import Utterance
from tonemodel.errors import TonemodelError
from tonemodel.files import atomic
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.formats.media import media_identity
from tonemodel.progress import progress

T = TypeVar("T")

# Checkpoints store what these constants give, so they must not change.
_RATE, _BLOCK, _BAND = 4000, 1 << 17, 64  # a block is 33 s, and a band of its spectrum is 2 Hz wide
_BANDS = slice(40, 920)  # 80 to 1,800 Hz
_BITS = 256
_FILE_BLOCKS, _FILE_BLOCK_BYTES = 8, 2048

_DIFFERENT = 24  # bits. Two decoders of one Opus clip differed in up to 10, and two clips of one voice in over 40.
_PIECES = 16  # of a fingerprint. Two that differ in fewer bits share one, and others that match almost always do.
_PADDING = 0.15  # seconds by which decoders differ in the length of one file
_SLACK = 0.25  # seconds by which neighbouring segments may overlap, as padded ones do
_LOSSLESS = (".wav", ".flac", ".aif", ".aiff", ".au", ".caf", ".sph", ".w64")
_NONE = "-"


class Fingerprint(NamedTuple):
    """A hash of the fine structure of a sound's spectrum, which rounding, gain and a small delay hardly change."""

    bits: int
    seconds: float
    energy: float

    @classmethod
    def of(cls, samples: np.ndarray) -> Self | None:
        """From samples at 4 kHz. Digital silence has none."""
        if not len(samples) or samples.min() == samples.max():
            return None
        ripple, energy = np.zeros(_directions().shape[1]), 0.0
        for number, start in enumerate(range(0, len(samples), _BLOCK)):
            block = samples[start : start + _BLOCK]
            rising = np.linspace(0.2, 1, len(block), dtype=np.float32)  # or a reversed sound would be the same
            power = np.square(np.abs(rfft(block * rising, _BLOCK)[:-1]), dtype=float).reshape(-1, _BAND).sum(1)[_BANDS]
            steps = np.diff(power**0.25)
            # What different recordings share, such as a hum, must neither stand out nor add up over the blocks.
            limit = np.quantile(np.abs(steps), 0.9)
            ripple += (-1) ** number * steps.clip(-limit, limit)
            energy += power.sum()
        bits = int.from_bytes(np.packbits(_directions() @ ripple > 0).tobytes())
        return cls(bits, len(samples) / _RATE, float(energy))

    @classmethod
    def parse(cls, text: str) -> Self | None:
        if text == _NONE:
            return None
        bits, seconds, energy = text.split(",")
        return cls(int(bits, 16), float(seconds), float(energy))

    def __str__(self) -> str:
        return f"{self.bits:x},{self.seconds:.3f},{self.energy:.6g}"

    def matches(self, other: "Fingerprint") -> bool:
        return (self.bits ^ other.bits).bit_count() < _DIFFERENT and abs(self.seconds - other.seconds) <= _PADDING

    def pieces(self) -> list[int]:
        width = _BITS // _PIECES
        return [(self.bits >> place * width) % (1 << width) * _PIECES + place for place in range(_PIECES)]


class Span(NamedTuple):
    """A part of a recording. An open end is infinite, and channel None is all of them."""

    start: float
    end: float
    channel: int | None

    @classmethod
    def of(cls, audio: AudioSource) -> Self:
        return cls(audio.start, math.inf if audio.end is None else audio.end, audio.channel)

    def overlaps(self, other: "Span", slack: float = _SLACK) -> bool:
        """Whether the two share more than `slack` seconds, or more than half of the shorter one."""
        shared = min(self.end, other.end) - max(self.start, other.start)
        allowed = min(slack, (self.end - self.start) / 2, (other.end - other.start) / 2)
        return len({self.channel, other.channel} - {None}) < 2 and (shared > allowed or shared == math.inf)


class Clip(NamedTuple):
    """The audio of one utterance. As text, it holds no path, id or transcript."""

    file: str  # a hash of the file's bytes. Earlier releases stored no fingerprints, and unreadable audio has none.
    span: Span
    name: str  # a hash of the utterance's id
    recording: Fingerprint | None = None
    own: Fingerprint | None = None  # of the span alone
    lossless: bool = False

    @classmethod
    def parse(cls, line: str) -> Self:
        file, start, end, channel, name, *sound = line.split()
        span = Span(float(start), float(end), None if channel == "-1" else int(channel))
        if not sound:
            return cls(file, span, name)
        lossless, recording, own = sound[0] == "1", Fingerprint.parse(sound[1]), Fingerprint.parse(sound[-1])
        return cls(file, span, name, recording, own, lossless)

    def __str__(self) -> str:
        start, end, channel = self.span
        sounds = [one or _NONE for one in dict.fromkeys([self.recording, self.own])]
        fields = self.file, start, end, -1 if channel is None else channel, self.name, int(self.lossless), *sounds
        return " ".join(map(str, fields))

    def shares_audio(self, other: "Clip", slack: float = _SLACK) -> bool:
        """Whether the two overlap in one recording, or sound the same, as a segment does in a file of its own."""
        if self.file == other.file and not (self.recording and other.recording):
            return self.span.overlaps(other.span, slack)
        if _match(self.recording, other.recording):
            return self.span.overlaps(other.span, slack)
        return _match(self.own, other.own)

    def is_unchanged(self, other: "Clip") -> bool:
        """Whether the two have the same samples, as far as the decoders of their formats agree."""
        if not (self.own and other.own):
            return self.span == other.span and self.own == other.own
        tolerance = 1e-4 if self.lossless and other.lossless else 0.05
        return self.own.matches(other.own) and math.isclose(self.own.energy, other.own.energy, rel_tol=tolerance)

    def lookups(self) -> list[str | int]:
        """Clips that share audio have one of these in common."""
        return [self.file, *(piece for one in {self.recording, self.own} if one for piece in one.pieces())]


class ClipIndex(Generic[T]):
    """Values, found by the audio of their clips."""

    def __init__(self, entries: Iterable[tuple[Clip, T]]) -> None:
        self._entries = list(entries)
        self._places: dict[str | int, list[int]] = defaultdict(list)
        for place, (clip, _) in enumerate(self._entries):
            for key in clip.lookups():
                self._places[key].append(place)

    def sharing(self, clip: Clip, slack: float = _SLACK) -> Iterator[tuple[Clip, T]]:
        """The entries that share audio with the clip, in their order."""
        places = {place for key in clip.lookups() for place in self._places.get(key, ())}
        return (self._entries[place] for place in sorted(places) if clip.shares_audio(self._entries[place][0], slack))


class Identifier:
    """Gives utterances their clips. With a `cache` folder, a file is decoded again only after it has changed."""

    def __init__(self, cache: Path | None = None, workers: int = 1) -> None:
        self.cache, self.workers = cache, workers
        self._known: dict[AudioSource, tuple[str, Fingerprint | None]] = {}

    def __call__(self, utterances: Sequence[Utterance]) -> list[Clip]:
        sources = [_recording_and_part(utterance.audio) for utterance in utterances]
        # A recording follows its last segment, so that it is read from what was decoded for the segments.
        new = list(dict.fromkeys(one for pair in sources[::-1] for one in pair if one not in self._known))[::-1]
        if new:
            pool = ThreadPoolExecutor(self.workers)
            try:
                found = progress(pool.map(self._identify, new), "Identifying", len(new))
                self._known.update(zip(new, found, strict=True))
            finally:
                pool.shutdown(cancel_futures=True)
        return [
            Clip(
                self._known[whole][0],
                Span.of(part),
                text_hash(utterance.id),
                self._known[whole][1],
                self._known[part][1],
                part.path.suffix.lower() in _LOSSLESS,
            )
            for utterance, (whole, part) in zip(utterances, sources, strict=True)
        ]

    def _identify(self, source: AudioSource) -> tuple[str, Fingerprint | None]:
        entry = self._entry(source)
        with suppress(OSError, ValueError):
            text, _, checksum = entry.read_text(encoding="ascii").rpartition(" ") if entry else ("", "", "")
            if checksum == text_hash(text):
                return text.split()[0], Fingerprint.parse(text.split()[1])
        try:
            file, sound = _file_hash(source), str(Fingerprint.of(read_audio(source, _RATE)) or _NONE)
        except TonemodelError:  # it is reported when its features are needed
            return _file_hash(source), None
        if entry:
            with suppress(OSError), atomic(entry, durable=False) as temporary:  # the features report a full disk
                temporary.write_text(f"{file} {sound} {text_hash(f'{file} {sound}')}", encoding="ascii")
        return file, Fingerprint.parse(sound)

    def _entry(self, source: AudioSource) -> Path | None:
        key = text_hash(repr([media_identity(source.path, source.command), Span.of(source)]))
        return self.cache and self.cache / "fingerprints" / key[:2] / key


def text_hash(text: str) -> str:
    return _hash(text.encode(errors="replace"))


def _recording_and_part(audio: AudioSource) -> tuple[AudioSource, AudioSource]:
    """Both are without any simulated call or change of speed."""
    whole = AudioSource(audio.path, command=audio.command)
    return whole, AudioSource(audio.path, audio.start, audio.end, audio.channel, audio.command)


def _match(one: Fingerprint | None, other: Fingerprint | None) -> bool:
    return bool(one and other and one.matches(other))


@cache
def _directions() -> np.ndarray:
    """(bits, bands - 1) random signs, which are the same with every version of NumPy."""
    count = _BITS * (_BANDS.stop - _BANDS.start - 1)
    bits = np.unpackbits(np.frombuffer(hashlib.shake_128(b"tonemodel").digest(count // 8), np.uint8))
    return bits.reshape(_BITS, -1) * 2.0 - 1


def _file_hash(audio: AudioSource) -> str:
    """A hash of the file's size and of evenly spaced blocks. A command or an unreadable file has that of its name."""
    if audio.command is None:
        with suppress(OSError), audio.path.open("rb", buffering=0) as file:
            size = file.seek(0, 2)
            parts = [str(size).encode()]
            for offset in range(0, size, max(size // _FILE_BLOCKS, _FILE_BLOCK_BYTES)):
                file.seek(offset)
                parts.append(file.read(_FILE_BLOCK_BYTES))
            return _hash(b"".join(parts))
    return text_hash(audio.command or str(audio.path))


def _hash(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=8).hexdigest()
