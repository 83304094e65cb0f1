"""A syllable's moments: the sufficient statistics in which a polynomial trajectory's log likelihood is linear."""

from collections.abc import Iterator
from itertools import chain

import torch
from torch import Tensor

from tonemodel.ragged import ragged_indices
from tonemodel.transfers import sent

TRANSITION_FRAMES = 2


def variance_regions(place: Tensor, length: Tensor, regions: int, paper_regions: bool = True) -> Tensor:
    """The variance region of frame `place` in a syllable of `length` frames (equation 6.1).

    The two frames at either end are transitions with a region each, and the others share the rest evenly.
    With fewer than three regions, the whole syllable is shared evenly.
    Without `paper_regions`, a frame that straddles two steady regions falls in the earlier one instead of the later.
    """
    if regions < 3:
        return place * regions // length
    start = (place - TRANSITION_FRAMES) * (regions - 2)  # in units of 1 / (regions - 2) frames
    point = start + (regions - 3) if paper_regions else start  # the frame's last unit, or its first
    steady = 1 + point // (length - 2 * TRANSITION_FRAMES).clamp(min=1)
    opening, closing = place < TRANSITION_FRAMES, place >= length - TRANSITION_FRAMES
    return steady.masked_fill(closing, regions - 1).masked_fill(opening, 0)


def normalised_time(place: Tensor, length: Tensor, like: Tensor) -> Tensor:
    """The time, from -1 to 1, of frame `place` among `length` frames, with the type and device of `like`."""
    return (2 * place - (length - 1)).to(like) / (length - 1).clamp(min=1).to(like)


def syllable_moments(frames: Tensor, spans: Tensor, order: int, regions: int, paper_regions: bool = True) -> Tensor:
    """(S, C, M, 3R + 3) moments of each syllable, in each of C contours and M variance regions, for order R.

    The last axis holds Σtᵏ (k ≤ 2R), Σf·tᵏ (k ≤ R) and Σf² over the frames where the contour f is not missing.
    Time t runs from -1 to 1 across the syllable. `frames` is (T, C), and `spans` (S, 2) is on the CPU.
    """
    total, spans = int(spans.diff().sum()), sent(spans, frames)
    lengths = spans[:, 1] - spans[:, 0]
    syllable, place = ragged_indices(lengths, total)
    length = lengths.index_select(0, syllable).int()  # 32 bits are enough, and faster
    time = normalised_time(place.int(), length, frames)
    cell = syllable * regions + variance_regions(place.int(), length, regions, paper_regions)

    rows = spans[:, 0].index_select(0, syllable) + place
    f = frames.index_select(0, rows).T.contiguous()  # (C, N)
    present = ~f.isnan()
    f = torch.where(present, f, 0)
    terms = chain(_times_powers(present.to(f.dtype), time, 2 * order), _times_powers(f, time, order), [f * f])
    sums = torch.stack([f.new_zeros(len(f), len(spans) * regions).index_add(1, cell, term) for term in terms], dim=-1)
    return sums.unflatten(1, (len(spans), regions)).transpose(0, 1)


def _times_powers(values: Tensor, time: Tensor, order: int) -> Iterator[Tensor]:
    """Yield `values` × tᵏ for k from 0 to `order`, one at a time to save memory."""
    yield values
    for _ in range(order):
        values = values * time
        yield values
