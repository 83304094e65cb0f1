"""Runs networks on recordings of any length, and averages what their heads say."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F
from torch.nn.utils.rnn import pad_sequence

from tonemodel.features.augmentation.citation_forms import WORD_SYLLABLES
from tonemodel.features.waveform import blocks
from tonemodel.languages.inventory import Inventory
from tonemodel.models.analysis import Analysis, Found
from tonemodel.models.ctc.labels import CTCPosteriors
from tonemodel.models.neural.bigram import SyllableBigram
from tonemodel.models.neural.isolation import biased_classes
from tonemodel.models.neural.network import Network
from tonemodel.models.neural.onednn import fast_products
from tonemodel.models.neural.segmentation import best_spans, near_voicing, tone_shares, without_beeps
from tonemodel.models.neural.trunk import STRIDE, round_up
from tonemodel.ragged import batches
from tonemodel.transfers import sent

_BLOCK = 6000  # frames at a time, so that a long recording needs little memory
_SPANS = 1024  # and syllables at a time
_GPU_BATCH = 30_000  # frames, with the padding


def encode(network: Network, recordings: Sequence[Tensor], phase: int) -> list[Tensor]:
    """The (N, width) states of each (T, D) recording. Frame t belongs to step (t + phase) // STRIDE.

    A long recording is cut into blocks, which overlap by the network's reach. Short ones share a padded batch.
    """
    margin, work, kept = round_up(network.reach, network.period), [], []
    size = round_up(_BLOCK * (4 if network.encoder else 1), network.period)  # an encoder has wide margins
    for owner, frames in enumerate(recordings):
        for start, stop in blocks(frames.shape[0] + phase, size):
            first = max(start - margin, 0)
            work.append((frames[max(first - phase, 0) : stop + margin], 0 if first else phase))
            kept.append((owner, (start - first) // STRIDE, (stop - start + STRIDE - 1) // STRIDE))
    states: dict[int, Tensor] = {}
    for batch in batches([frames.shape[0] for frames, _ in work], _BLOCK if recordings[0].is_cpu else _GPU_BATCH):
        rows = [F.pad(work[index][0], (0, 0, work[index][1], 0), value=math.nan) for index in batch]
        lengths = sent(torch.cat([torch.full((1,), own.shape[0]) for own in rows]), rows[0])
        with fast_products(rows[0]) if network.encoder else nullcontext():
            found, _ = network(pad_sequence(rows, batch_first=True) if rows[1:] else rows[0][None], lengths)
        states |= {index: found[row].narrow(0, *kept[index][1:]) for row, index in enumerate(batch)}
    parts: list[list[Tensor]] = [[] for _ in recordings]
    for index, (owner, *_) in enumerate(kept):
        parts[owner].append(states[index])
    return [torch.cat(own) for own in parts]


class Member(NamedTuple):
    """One network with its states for a recording, by phase."""

    network: Network
    states: dict[int, Tensor]


@dataclass
class Encoding(Analysis):
    """An ensemble's states for one recording of T frames, and the syllables and tone scores that follow from them."""

    members: list[Member]
    confidence: Tensor  # (T,) the pitch tracker's
    log_pitch: Tensor  # (T,)
    log_mel: Tensor  # (T, bands)
    bias: Tensor | None  # (T, tones) what the prior of isolated words adds to each network's logits
    frame_share: float
    ctc_share: float
    bigram: SyllableBigram
    inventory: Inventory

    @cached_property
    def classes(self) -> Tensor:
        """(T, classes) the log posteriors of the frame heads."""
        return _mean(self._each_classes).log_softmax(1)

    def ctc_posteriors(self) -> CTCPosteriors:
        each = [network.ctc_head(states[0]) for network, states in self.members]
        return CTCPosteriors(*(_mean(parts).log_softmax(1) for parts in zip(*each, strict=True)))

    def voiced(self, spans: Tensor) -> Tensor:
        """Those of the (S, 2) spans that are near voiced speech, and are no beeps."""
        spans = without_beeps(spans, self.log_mel, self.log_pitch)
        return near_voicing(spans, self.confidence.float().cpu(), self.log_pitch.float().cpu())

    def find(self) -> Found:
        return Found(self.voiced(best_spans(self.classes)))

    def scores(self, spans: Tensor, by_ctc: Tensor | None = None) -> Tensor:
        """The weighted mean of the span heads' scores, the frame heads' over each span, and any (S, tones) `by_ctc`."""
        groups = (spans,) if torch.compiler.is_exporting() else spans.split(_SPANS)
        by_span = _mean(
            [
                torch.cat([network.span_scores(own, some + phase) for some in groups])
                for network, states in self.members
                for phase, own in states.items()
            ]
        )
        if self.bias is not None:
            by_span = by_span + self.bias[(spans.sum(1) // 2).clamp(0, self.bias.shape[0] - 1)]
        by_frame = _mean([tone_shares(classes, spans, self.inventory) for classes in self._each_classes])
        scores = by_span.lerp(by_frame, self.frame_share)
        return scores if by_ctc is None else scores + self.ctc_share * (by_ctc - by_span)

    def revised(self, posteriors: Tensor, spans: Tensor) -> Tensor:
        if self.bigram.is_empty or len(spans) <= WORD_SYLLABLES:  # an isolated word goes by its sound
            return posteriors
        each = [
            network.identity_scores(own, spans + phase)
            for network, states in self.members
            for phase, own in states.items()
        ]
        scores, syllable = _mean([scores for scores, _ in each]), each[0][1]
        sums = scores.new_zeros(len(spans), scores.shape[1]).index_add_(0, syllable.to(scores.device), scores)
        return self.bigram(posteriors, sums / syllable.bincount()[:, None].to(sums), spans)

    @cached_property
    def _each_classes(self) -> list[Tensor]:
        frames, each = self.confidence.shape[0], []
        for network, states in self.members:
            scores = [network.frame_scores(own).narrow(0, phase, frames) for phase, own in states.items()]
            classes = _mean(scores).log_softmax(1)
            each.append(classes if self.bias is None else biased_classes(classes, self.bias))
        return each


def _mean(scores: Sequence[Tensor]) -> Tensor:
    return torch.stack(list(scores)).float().mean(0)
