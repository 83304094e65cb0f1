"""`Waveforms`: a padded batch of audio with its labels, as the augmentation modules pass it on."""

from types import SimpleNamespace
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.clock import HOP
from tonemodel.features.augmentation.batch import FeatureBatch
from tonemodel.transfers import sent

_ROUND_FRAMES = 8  # few shapes then occur, whose kernels are prepared once


class Waveforms(SimpleNamespace):
    """B clips, padded to T frames, with S syllables in all.

    Only `samples` is on the device. The rest is small and stays on the CPU, where each random choice is made, so that
    no module waits for the device. It is no dataclass, or Lightning would round its tensors to half precision.
    """

    samples: Tensor  # (B, T × 160) at 16 kHz; the padding may hold anything finite
    lengths: Tensor  # (B,) frames
    log_pitch: Tensor  # (B, T) the tracker's estimate in log Hz, also in unvoiced frames
    confidence: Tensor  # (B, T) 0 in the padding
    targets: Tensor  # (B, T) the classes of a frame network; 0 in silence
    register: Tensor  # (B,) the speaker's mean log pitch, or NaN
    synthetic: Tensor  # (B,) whether the clip has been resynthesised
    owners: Tensor  # (S,) the clip of each syllable, in rising order
    readings: Tensor  # (S, R, 2) its admissible base syllables and tone classes; the label comes first
    table: Tensor  # (S, 6) its `syllable_table`, which begins with its span in the clip; empty without times

    def replace(self, **changes: Tensor) -> Self:
        return type(self)(**vars(self) | changes)

    def to(self, device: Any, **_: Any) -> Self:
        return self.replace(samples=sent(self.samples, torch.device(device)))

    def pin_memory(self) -> Self:
        return self.replace(samples=self.samples.pin_memory())

    @property
    def spans(self) -> Tensor:
        return self.table[:, :2]

    @property
    def counts(self) -> Tensor:
        """(B,) syllables."""
        return self.owners.bincount(minlength=len(self.lengths))

    @property
    def present(self) -> Tensor:
        """(B, T) false in the padding."""
        return torch.arange(self.log_pitch.shape[1]) < self.lengths[:, None]

    def pitch(self) -> FeatureBatch:
        """The pitch of the padded clips, concatenated."""
        count, frames = self.log_pitch.shape
        tracks = self.log_pitch.flatten(), self.confidence.flatten()
        return FeatureBatch(torch.empty(0), *tracks, self.register, torch.full((count,), frames))

    def with_rows(self, rows: Tensor, samples: Tensor) -> Self:
        """A copy in which these clips have other samples."""
        return self.replace(samples=self.samples.index_copy(0, sent(rows, samples), samples))

    def retimed(self, stretch: Tensor) -> tuple[Self, Tensor]:
        """The batch after each frame has grown by its (B, T) factor, and the (B, T' + 1) old time of each new edge.

        The samples are only padded or cut, and the caller must replace those that have changed.
        """
        edges = F.pad(stretch.double().cumsum(1), (1, 0))
        lengths = edges.gather(1, self.lengths[:, None])[:, 0].round().long().clamp_min(1)
        frames = padded_frames(lengths)
        times = inverse(edges, frames + 1).float()
        nearest = ((times[:, :-1] + times[:, 1:]) / 2).long().clamp_max(stretch.shape[1] - 1)
        present, table, owners = torch.arange(frames) < lengths[:, None], self.table.clone(), self.owners
        if len(table):
            starts, stops = edges[owners[:, None], self.spans].round().long().T
            table[:, 0] = starts.minimum(lengths[owners] - 1)
            table[:, 1] = stops.clamp(table[:, 0] + 1, lengths[owners])
        batch = self.replace(
            samples=F.pad(self.samples, (0, frames * HOP - self.samples.shape[1])),
            lengths=lengths,
            log_pitch=self.log_pitch.gather(1, nearest),
            confidence=self.confidence.gather(1, nearest) * present,
            targets=self.targets.gather(1, nearest) * present,
            table=table,
        )
        return batch, times


def padded_frames(lengths: Tensor) -> int:
    """T for clips of these (B,) lengths."""
    return -(-int(lengths.max()) // _ROUND_FRAMES) * _ROUND_FRAMES


def inverse(rising: Tensor, count: int) -> Tensor:
    """(B, count) the fractional indices at which the (B, N) rows reach 0, 1, 2 and so on, extrapolated at the end."""
    wanted = torch.arange(count).to(rising).repeat(len(rising), 1)
    below = (torch.searchsorted(rising, wanted, right=True) - 1).clamp(0, rising.shape[1] - 2)
    return below + (wanted - rising.gather(1, below)) / rising.diff().gather(1, below)
