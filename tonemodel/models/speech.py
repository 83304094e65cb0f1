"""`Speech`: a model's input for a batch of utterances. It holds no tone labels."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from tonemodel.clock import to_frame, to_seconds
from tonemodel.corpus.records import Utterance, Word
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, require
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.registry import default_inventory, language_of
from tonemodel.models.checks import Pinyin, checked_frames, checked_pauses, checked_spans, checked_tones, pinyin_table
from tonemodel.ragged import ragged_indices
from tonemodel.settings import is_list
from tonemodel.transfers import sent

PAUSE_FRAMES = 5
"""A gap of this many frames between two syllables is a pause."""


@dataclass
class Speech:
    """A batch of B concatenated utterances, with T frames and S syllables in all. `from_tensors` builds one.

    As in a `PackedSequence`, only `frames` moves to the model's device. The other tensors stay on the CPU.

    Args:
        frames: (T, D) features, NaN where a value is missing.
        lengths: (B,) frames per utterance.
        counts: (B,) syllables per utterance.
        spans: (S, 2) each syllable's first row of `frames`, and one past its last. No span is empty.
        initials: (S,) indices into the `onsets` of the model's inventory.
        finals: (S,) indices into its `rimes`.
        word_edges: (S, 2) whether the syllable begins its word, and whether it ends it.
        pause_after: (S,) whether a pause follows the syllable. If None, a gap of 5 frames or more is a pause.
        has_pinyin: False if `initials` and `finals` are only placeholders.
        has_words: False if `word_edges` is only a placeholder.

    >>> import torch, tonemodel
    >>> spans = torch.tensor([[0, 20], [20, 45]])
    >>> speech = tonemodel.Speech.from_tensors([torch.zeros(50, 1)], [spans], pinyin=[["ni", "hao"]])
    >>> speech.durations.tolist()
    [20, 25]
    """

    frames: Tensor
    lengths: Tensor
    counts: Tensor
    spans: Tensor
    initials: Tensor
    finals: Tensor
    word_edges: Tensor
    _: KW_ONLY
    pause_after: Tensor | None = None
    has_pinyin: bool = True
    has_words: bool = True

    @classmethod
    def from_tensors(
        cls,
        frames: Sequence[Tensor],
        spans: Sequence[Tensor],
        pinyin: Sequence[Pinyin] | None = None,
        pauses: Sequence[Tensor | Sequence[bool]] | None = None,
        inventory: Inventory | None = None,
    ) -> Self:
        """Join utterances, keeping the gradients of their frames. Each argument has one item per utterance.

        Args:
            frames: (T, D) features, one row per 10 ms, with NaN where a value is missing.
            spans: (S, 2) integers: each syllable's first frame, and one past its last.
            pinyin: its S syllables, as `["ni", "hao", "ma"]` or `"ni hao ma"`, or grouped into words, as
                `[["ni", "hao"], ["ma"]]`. Tone digits and marks are allowed, but never reach the model.
            pauses: (S,) whether a pause follows each syllable. By default, a gap of 5 frames or more is a pause.
            inventory: the model's, which says how `pinyin` is read. Mandarin's by default.
        """
        require(len(frames), "frames is empty. Give a list with one (frames, columns) tensor per utterance.")
        for name, given in ("spans", spans), ("pinyin", pinyin), ("pauses", pauses):
            if given is not None and (isinstance(given, str) or len(given) != len(frames)):
                raise TonemodelError(
                    f"{name} must be a list with one item per utterance, and frames has {len(frames)}."
                )
        features = checked_frames(frames)
        rows = [checked_spans(one, len(features[number]), number) for number, one in enumerate(spans)]
        lengths, counts = (torch.tensor([len(one) for one in side]) for side in (features, rows))
        require(counts.sum(), "spans holds no syllables.")
        table, has_words = pinyin_table(pinyin, counts.tolist(), language_of(inventory or default_inventory()))
        return cls(
            torch.cat(features),
            lengths,
            counts,
            torch.cat(rows) + (lengths.cumsum(0) - lengths).repeat_interleave(counts)[:, None],
            table[:, 0],
            table[:, 1],
            table[:, 2:] > 0,
            pause_after=None if pauses is None else checked_pauses(pauses, counts.tolist()),
            has_pinyin=pinyin is not None,
            has_words=has_words,
        )

    @classmethod
    def from_words(
        cls, features: Sequence[np.ndarray], words: Sequence[Sequence[Word]], inventory: Inventory | None = None
    ) -> Self:
        """Join utterances, given each one's (frames, D) features and timed words. The inventory is as above."""
        inventory = inventory or default_inventory()
        tables = [syllable_table(own, len(frames), inventory) for frames, own in zip(features, words, strict=True)]
        return cls.from_tables(features, tables)

    @classmethod
    def from_tables(cls, features: Sequence[np.ndarray], tables: Sequence[np.ndarray]) -> Self:
        """Join utterances, given each one's features and `syllable_table`."""
        lengths = torch.tensor([len(frames) for frames in features])
        counts = torch.tensor([len(table) for table in tables])
        table = torch.from_numpy(np.concatenate(tables)).long()
        offsets = (lengths.cumsum(0) - lengths).repeat_interleave(counts)
        frames = torch.from_numpy(
            np.concatenate(features) if len(features) > 1 else np.require(features[0], requirements="W")
        )
        return cls(frames, lengths, counts, table[:, :2] + offsets[:, None], table[:, 2], table[:, 3], table[:, 4:] > 0)

    def to(self, *args: object, **kwargs: object) -> Self:
        """Move or cast the frames, as `Tensor.to` does."""
        if len(args) == 1 and isinstance(args[0], torch.device) and not kwargs:  # as Lightning moves each batch
            return replace(self, frames=sent(self.frames, args[0]))
        return replace(self, frames=self.frames.to(*args, **kwargs))  # type: ignore[call-overload]

    @property
    def durations(self) -> Tensor:
        """(S,) frames per syllable."""
        return self.spans[:, 1] - self.spans[:, 0]

    def bases(self, inventory: Inventory) -> list[str]:
        """The pinyin of the S syllables, without tones."""
        require(self.has_pinyin, "this model needs each syllable's pinyin. Give it to Speech.from_tensors.")
        return list(map(inventory.join, self.initials.tolist(), self.finals.tolist()))

    @property
    def places(self) -> tuple[Tensor, Tensor]:
        """For each syllable, (S,) the index of its utterance and (S,) its position in that utterance."""
        return ragged_indices(self.counts)

    @property
    def utterance_edges(self) -> Tensor:
        """(S, 2) whether the syllable begins its utterance, and whether it ends it."""
        utterance, place = self.places
        return torch.stack([place == 0, place == self.counts[utterance] - 1], dim=1)

    @property
    def pauses(self) -> Tensor:
        """(S, 2) whether a pause or the utterance's edge comes before the syllable, and whether one follows."""
        gap = self.spans[:, 0] - self.spans[:, 1].roll(1) >= PAUSE_FRAMES
        if self.pause_after is not None:
            gap = self.pause_after.roll(1)
        return torch.stack([gap, gap.roll(-1)], dim=1) | self.utterance_edges

    def utterances(self) -> Iterator[tuple[Tensor, Tensor]]:
        """Each utterance's (T, D) frames, and its (S, 2) spans in them."""
        offsets = (self.lengths.cumsum(0) - self.lengths).repeat_interleave(self.counts)
        spans = (self.spans - offsets[:, None]).split(self.counts.tolist())
        return zip(self.frames.split(self.lengths.tolist()), spans, strict=True)

    def widened(self, before: int, after: int) -> Self:
        """The same speech with every span extended by `before` and `after` frames, within its utterance."""
        ends = self.lengths.cumsum(0).repeat_interleave(self.counts)
        starts = ends - self.lengths.repeat_interleave(self.counts)
        spans = self.spans + torch.tensor([-before, after])
        return replace(self, spans=spans.clamp(starts[:, None], ends[:, None]))


@dataclass
class SpeakerSpeech(Speech):
    """Training speech with statistics of its speakers, for `word_prosody` with `per_speaker`."""

    speaker_sums: Tensor  # (B, ...) for each utterance, the sum of `descriptor_sums` over all its speaker's utterances


class LabelledSpeech(NamedTuple):
    """A training batch for syllable scorers."""

    speech: Speech
    tones: Tensor  # (S,) classes, which count from 0 for tone 1

    @classmethod
    def of(cls, batch: Any, inventory: Inventory) -> Self:
        """Check a (speech, tones) pair."""
        require(
            is_list(batch) and len(batch) == 2 and isinstance(batch[0], Speech),
            f"a batch must be a (speech, tones) pair that begins with a Speech, and this is a {type(batch).__name__}.",
        )
        return cls(batch[0], checked_tones(batch[1], len(batch[0].spans), inventory))


def syllable_table(words: Sequence[Word], frames: int, inventory: Inventory) -> np.ndarray:
    """(S, 6) per syllable: first frame, one past the last, initial, final, begins its word, ends its word."""
    rows = []
    for word in words:
        for place, syllable in enumerate(word.syllables):
            start = min(max(to_frame(syllable.start), 0), frames - 1)
            stop = min(max(to_frame(syllable.end), start + 1), frames)
            edges = place == 0, place == len(word.syllables) - 1
            rows.append((start, stop, *inventory.indices(syllable.base), *edges))
    return np.array(rows, dtype=np.int32).reshape(-1, 6)


def fits_audio(utterance: Utterance, frames: int, skipped: Skipped) -> bool:
    """Whether the utterance has syllables and they all begin within its audio. If not, it is skipped."""
    if not utterance.words:
        skipped.add(utterance.id, utterance.audio.path, "it has no syllables")
        return False
    last = max(syllable.start for syllable in utterance.syllables)
    if to_frame(last) > frames:
        reason = f"a syllable starts at {last:.2f} s, and the audio ends at {to_seconds(frames):.2f} s"
        skipped.add(utterance.id, utterance.audio.path, reason)
        return False
    return True
