"""The audio of a run's train, dev and test splits, in a form that a checkpoint can store and share."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from tonemodel.corpus.identity import Clip, ClipIndex
from tonemodel.corpus.records import SPLITS, Utterance

INHERITED = "-"
"""The name of a clip that a model was trained on before it was fine-tuned."""


@dataclass(frozen=True)
class StoredSplit:
    """`tables` has a text for each split, with a line for each utterance's `Clip`."""

    tables: dict[str, str]

    @classmethod
    def of(cls, splits: Mapping[str, Iterable[Clip]], earlier: "StoredSplit | None" = None) -> Self:
        """`earlier` is that of a model that is fine-tuned. Its training recordings still count as trained on."""
        clips = {name: dict.fromkeys(splits[name]) for name in SPLITS}
        if earlier:
            clips["train"] |= {one._replace(name=INHERITED): None for one in earlier.clips("train")}
        return cls({name: "\n".join(map(str, own)) for name, own in clips.items()})

    def clips(self, split: str) -> list[Clip]:
        return [Clip.parse(line) for line in self.tables.get(split, "").splitlines()]

    def trained_on(self, clip: Clip) -> bool:
        """Whether the audio was in the training data, under any id."""
        return any(split == "train" for _, split in self._index.sharing(clip))

    def split_of(self, clip: Clip) -> str | None:
        """The split that has most of the audio. The id decides between copies that are in several."""
        matches = list(self._index.sharing(clip, math.inf))
        same_id = [split for other, split in matches if other.name == clip.name]
        return next(iter(same_id or (split for _, split in matches)), None)

    def applied(self, utterances: Sequence[Utterance], clips: Sequence[Clip]) -> list[Utterance] | None:
        """The utterances with the stored splits, or None if none of their clips is known.

        A corpus's own dev and test splits stay. A new recording joins its speaker or person, or else train.
        """
        found = [self.split_of(clip) for clip in clips]
        if not any(found):
            return None
        known: dict[tuple[str, ...], set[str]] = defaultdict(set)
        for u, split in zip(utterances, found, strict=True):
            for key in (u.person, u.speaker), (u.person,):
                known[key].update([split] if split else [])

        def usual(u: Utterance) -> str:
            return min(known[u.person, u.speaker] or known[u.person,], key=SPLITS.index, default="train")

        return [
            u if u.split in ("dev", "test") else replace(u, split=split or usual(u))
            for u, split in zip(utterances, found, strict=True)
        ]

    @cached_property
    def _index(self) -> ClipIndex[str]:
        return ClipIndex((clip, split) for split in SPLITS for clip in self.clips(split))
