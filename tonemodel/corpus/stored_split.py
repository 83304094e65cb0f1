"""The recordings of a run's train, dev and test splits, in a form that a checkpoint can store and share.

A recording is identified by its content, so it is still found after it has been renamed, moved or copied.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

from tonemodel.corpus.records import SPLITS, Utterance
from tonemodel.formats.audio import AudioSource

_BLOCKS, _BLOCK_BYTES = 8, 2048  # of a file, which are read to identify it
_ALL_CHANNELS = -1
_SLACK = 0.25  # seconds by which neighbouring segments may overlap, as padded ones do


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


class _Stretch(NamedTuple):
    """The audio of one utterance."""

    recording: str  # a hash of the content
    start: float
    end: float
    channel: int
    utterance: str  # a hash of the id

    @classmethod
    def of(cls, utterance: Utterance) -> Self:
        start, end, channel = Span.of(utterance.audio)
        name = _hash(utterance.id.encode(errors="replace"))
        return cls(content_hash(utterance.audio), start, end, _ALL_CHANNELS if channel is None else channel, name)

    @property
    def span(self) -> Span:
        return Span(self.start, self.end, None if self.channel == _ALL_CHANNELS else self.channel)


@dataclass(frozen=True)
class StoredSplit:
    """`tables` has a text for each split, with a line for each utterance. It holds no path, id or transcript."""

    tables: dict[str, str]

    @classmethod
    def of(cls, splits: Mapping[str, Iterable[Utterance]], earlier: "StoredSplit | None" = None) -> Self:
        """`earlier` is that of a model that is fine-tuned. Its training recordings still count as trained on."""
        stretches = {name: dict.fromkeys(map(_Stretch.of, splits[name])) for name in SPLITS}
        if earlier:
            stretches["train"] |= {one._replace(utterance="-"): None for one in earlier._stretches("train")}
        return cls({name: "\n".join(" ".join(map(str, one)) for one in own) for name, own in stretches.items()})

    def trained_on(self, utterance: Utterance) -> bool:
        """Whether the utterance's audio was in the training data, under any id."""
        return any(split == "train" for split, _ in self._matches(_Stretch.of(utterance), _SLACK))

    def split_of(self, utterance: Utterance) -> str | None:
        """The split that has most of the utterance's audio. The id decides between copies that are in several."""
        own = _Stretch.of(utterance)
        matches = self._matches(own, math.inf)
        same_id = [split for split, other in matches if other.utterance == own.utterance]
        return next(iter(same_id or (split for split, _ in matches)), None)

    def applied(self, utterances: Sequence[Utterance]) -> list[Utterance] | None:
        """The utterances with the stored splits, or None if none of them is known.

        A corpus's own dev and test splits stay. A new recording joins its speaker's split, or else train.
        """
        found = [self.split_of(utterance) for utterance in utterances]
        if not any(found):
            return None
        by_speaker: dict[str, set[str]] = defaultdict(set)
        for utterance, split in zip(utterances, found, strict=True):
            by_speaker[utterance.speaker].update([split] if split else [])
        usual = {speaker: min(splits, key=SPLITS.index, default="train") for speaker, splits in by_speaker.items()}
        return [
            u if u.split in ("dev", "test") else replace(u, split=split or usual[u.speaker])
            for u, split in zip(utterances, found, strict=True)
        ]

    def _matches(self, stretch: _Stretch, slack: float) -> list[tuple[str, _Stretch]]:
        span, known = stretch.span, self._by_recording.get(stretch.recording, ())
        return [(split, other) for split, other in known if span.overlaps(other.span, slack)]

    @cached_property
    def _by_recording(self) -> dict[str, list[tuple[str, _Stretch]]]:
        found = defaultdict(list)
        for split in SPLITS:
            for stretch in self._stretches(split):
                found[stretch.recording].append((split, stretch))
        return found

    def _stretches(self, split: str) -> Iterable[_Stretch]:
        for recording, start, end, channel, utterance in map(str.split, self.tables[split].splitlines()):
            yield _Stretch(recording, float(start), float(end), int(channel), utterance)


def content_hash(audio: AudioSource) -> str:
    """A hash of the file's size and of evenly spaced blocks. A command or an unreadable file has that of its name."""
    if audio.command is None:
        with suppress(OSError), audio.path.open("rb", buffering=0) as file:
            size = file.seek(0, 2)
            parts = [str(size).encode()]
            for offset in range(0, size, max(size // _BLOCKS, _BLOCK_BYTES)):
                file.seek(offset)
                parts.append(file.read(_BLOCK_BYTES))
            return _hash(b"".join(parts))
    return _hash((audio.command or str(audio.path)).encode(errors="replace"))


def _hash(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=8).hexdigest()
