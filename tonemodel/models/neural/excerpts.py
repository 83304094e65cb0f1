"""Random excerpts of aligned speech, from one syllable to a whole utterance, at random tempos."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tonemodel.features.augmentation.bands import DB
from tonemodel.features.augmentation.batch import FeatureBatch
from tonemodel.features.augmentation.citation_forms import WORD_SYLLABLES
from tonemodel.features.augmentation.random import chance, smooth_noise, uniform
from tonemodel.models.speech import Speech
from tonemodel.ragged import ragged_indices

_CUT_SHARE = 0.25  # the share of utterances that are cut into excerpts
_BACKGROUND_SHARE = 0.2  # the share that also give an excerpt of the background before or after the speech
_CITATION_SHARE = 0.6  # the share of short excerpts that get citation forms
_CITATION_ISOLATED = 0.9  # the same for isolated words, whose real contours come from too few speakers
_MARGIN = 30  # the most frames that are kept beside the syllables


class Excerpt(NamedTuple):
    """Rows `start` to `stop` of the frames. Those outside `first` to `last` are replaced by silence."""

    start: int
    stop: int
    first: int
    last: int
    syllables: int


class ExcerptBatch(NamedTuple):
    """B excerpts with T frames and S syllables, which are in their original order."""

    batch: FeatureBatch
    spans: Tensor  # (S, 2)
    counts: Tensor  # (B,) syllables
    citation: Tensor  # (B,) whether it is to get citation forms
    sources: Tensor  # (T,) the nearest original frame, or -1 in added silence


def excerpts(batch: FeatureBatch, speech: Speech, isolated_share: float | Tensor = _CITATION_ISOLATED) -> ExcerptBatch:
    """Cut a batch into random excerpts, and change their tempo.

    `isolated_share` of the isolated words get `citation`. It is one number, or one for each utterance.
    """
    start, stop, first, last, counts = torch.tensor(_choose(speech)).T
    stretch = uniform(-0.22, 0.25, len(start))
    utterance = torch.bucketize(first.contiguous(), speech.lengths.cumsum(0), right=True)
    alone = speech.counts[utterance] <= WORD_SYLLABLES
    if_alone = torch.as_tensor(isolated_share).expand(len(speech.counts))[utterance]
    drawn = torch.rand(len(start)) < torch.where(alone, if_alone, _CITATION_SHARE)
    citation = (counts > 0) & (counts <= WORD_SYLLABLES) & drawn
    spoken = torch.repeat_interleave(counts).bincount(speech.durations.float(), len(start))
    slowly = (uniform(22, 90, len(start)) * counts**0.5 / spoken).log().clamp(-0.4, 1.4)
    stretch = torch.where(citation | (counts == 1) & (spoken > 22) & chance(0.3, len(start)), slowly, stretch)
    lengths = ((stop - start) * stretch.exp()).ceil().long()
    owner, _ = ragged_indices(lengths)

    # Each new frame covers a randomly varying share of its excerpt, so the tempo changes within syllables too.
    shares = (0.15 * smooth_noise(len(owner), 12)).exp().double()
    shares *= ((stop - start) / shares.new_zeros(len(start)).index_add_(0, owner, shares))[owner]
    centres = shares.cumsum(0) - shares / 2
    offsets = (stop - start).cumsum(0) - stop  # from rows of the frames to the scale of `centres`
    spans = torch.searchsorted(centres, (speech.spans + offsets.repeat_interleave(counts)[:, None]).double())
    spans[:, 0].clamp_(max=len(owner) - 1)
    spans[:, 1].clamp_(min=spans[:, 0] + 1)

    source = centres - offsets[owner] - 0.5
    inside = source.clamp(first[owner], last[owner])
    silent, before, share = (source - inside).abs() > 0.5, inside.long(), inside.frac().float()[:, None]
    frames = torch.column_stack([batch.log_mel, batch.log_pitch, batch.confidence])
    frames = frames.index_select(0, before).lerp_(frames.index_select(0, inside.ceil().long()), share)
    log_mel, confidence = frames[:, :-2] - 60 * DB * silent[:, None], frames[:, -1] * ~silent
    cut = FeatureBatch(log_mel, frames[:, -2], confidence, batch.register[utterance], lengths)
    return ExcerptBatch(cut, spans, counts, citation, inside.round().long().masked_fill(silent, -1))


def _choose(speech: Speech) -> list[Excerpt]:
    random = np.random.default_rng(int(torch.randint(2**62, ())))
    chosen, ends = [], speech.lengths.cumsum(0).tolist()
    for (begin, end), table in zip(pairwise([0, *ends]), speech.spans.split(speech.counts.tolist()), strict=True):
        starts, stops = [*table[:, 0].tolist(), end], [begin, *table[:, 1].tolist()]
        rate = math.exp(random.uniform(math.log(0.1), 0)) if random.random() < _CUT_SHARE else 0
        cuts = 1 + np.flatnonzero(random.random(max(len(table) - 1, 0)) < rate)
        for left, right in pairwise([0, *cuts.tolist(), len(table)] if len(table) else []):
            before, after = (_MARGIN * random.random(2) ** 2).astype(int).tolist()
            first, last = min(stops[left], starts[left]), max(starts[right], stops[right]) - 1
            chosen.append(Excerpt(starts[left] - before, stops[right] + after, first, last, right - left))
        first, stop = (begin, starts[0] - 10) if random.random() < 0.5 else (stops[-1] + 10, end)
        if not len(table):
            chosen.append(Excerpt(begin, end, begin, end - 1, 0))
        elif stop - first >= 10 and random.random() < _BACKGROUND_SHARE:
            chosen.append(Excerpt(first, min(stop, first + 100), first, stop - 1, 0))
    return chosen
