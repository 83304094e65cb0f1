"""What a network is trained on: padded rows of frames, the masks on them, and what is said."""

from typing import NamedTuple

import torch
from torch import Tensor

from tonemodel.features.augmentation.random import chance, runs
from tonemodel.models.ctc.targets import CTCBatch, log_weights
from tonemodel.models.neural.trunk import STRIDE, round_up

_MASK_STEPS = 3  # the mean length of a time mask
_MASKED_BANDS = 12  # the widest of the two frequency masks


class Targets(NamedTuple):
    """What is said in B excerpts with S syllables. Frames and steps are counted on through the rows of a batch."""

    readings: Tensor  # (S, R, 2) each syllable's admissible base syllables and tone classes, which may be ANY
    weights: Tensor  # (S, R) their log weights
    parts: Tensor  # (S, 2) its onset and its rime; empty if they are not known
    spans: Tensor  # (S, 2) its frames; empty if the times are not known
    ranges: Tensor  # (B, 2) the steps of each excerpt
    counts: Tensor  # (B,) its syllables


def padded(batch: CTCBatch, other_reading_weight: float) -> tuple[Tensor, Targets]:
    """A row for each utterance: the (B, T) frames of the speech that fill the rows, and the targets."""
    speech, readings, counts = batch.speech, batch.readings.cpu(), batch.counts.cpu()
    lengths, size = speech.lengths, round_up(int(speech.lengths.max()), 2 * STRIDE)
    starts, firsts = lengths.cumsum(0) - lengths, size * torch.arange(len(lengths))
    targets = Targets(
        readings,
        log_weights(readings, other_reading_weight),
        torch.stack([speech.initials, speech.finals], dim=1)[: len(speech.spans) * speech.has_pinyin],
        speech.spans + (firsts - starts).repeat_interleave(speech.counts)[:, None],
        torch.stack([firsts, firsts + lengths + STRIDE - 1], dim=1) // STRIDE,
        counts,
    )
    return starts[:, None] + torch.arange(size).minimum(lengths[:, None] - 1), targets


def time_masks(share: float, frames: int) -> Tensor:
    """(frames,) true in random runs of whole steps."""
    return runs(chance(share, frames // STRIDE), frames // STRIDE, _MASK_STEPS).repeat_interleave(STRIDE)


def band_masks(inputs: Tensor) -> Tensor:
    """(B, 1, bands) true in two random ranges."""
    centres, widths = torch.rand(2, len(inputs), 2, 1, device=inputs.device)
    distances = (torch.arange(inputs.shape[2], device=inputs.device) - inputs.shape[2] * centres).abs()
    return (distances < _MASKED_BANDS / 2 * widths).any(1, keepdim=True)
