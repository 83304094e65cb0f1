"""`tone_ctc`: recognises tonal syllables from a pretrained encoder's states, log-mel and pitch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.algorithms.statistics import Statistics
from tonemodel.errors import TonemodelError, require
from tonemodel.features.augmentation.random import chance, runs
from tonemodel.features.augmentation.utterances import Augmentation
from tonemodel.features.columns import Streams, stream_columns
from tonemodel.features.extractors.pretrained.networks import Layers
from tonemodel.features.waveform import blocks
from tonemodel.languages.mandarin.pinyin import BASES, TONES
from tonemodel.models.base import Head, SyllableScorer
from tonemodel.models.ctc.acoustics import CTCAcoustics
from tonemodel.models.ctc.analysis import CTCAnalysis
from tonemodel.models.ctc.companion import Companion
from tonemodel.models.ctc.head import CTCHead
from tonemodel.models.ctc.labels import ANY, STEP, CTCPosteriors, unit_labels
from tonemodel.models.ctc.loss import CTCResult, ctc_loss
from tonemodel.models.ctc.sequence import CTCAugmenter, SequenceBatch, TrainingSequence
from tonemodel.models.ctc.spikes import Spikes
from tonemodel.models.ctc.targets import CTCBatch, likeliest_tones, log_weights
from tonemodel.models.neural.excerpts import WORD_SYLLABLES
from tonemodel.models.neural.inputs import AcousticInputs
from tonemodel.models.neural.network import BOUNDARY_JITTER, Network
from tonemodel.models.neural.pretrained_input import PRETRAINED, PretrainedInput, frame_sources
from tonemodel.models.neural.segmentation import frame_classes, tone_shares
from tonemodel.models.neural.trunk import ROUND_STEPS, Trunk, round_up
from tonemodel.models.speech import LabelledSpeech, Speech

_BLOCK = 6000  # frames at a time, so that a long recording needs little memory
_MASK_STEPS = 3  # the mean length of a time mask
_SPAN_WEIGHT, _FRAME_WEIGHT = 0.5, 0.7  # of those heads' losses; that of CTC is 1 per syllable


class ToneCTC(SyllableScorer):
    """A convolutional trunk over steps of 40 ms, with a CTC head, a span head and a frame head.

    The CTC head needs only transcripts. The other two learn from syllable times, if the training data has any: they
    classify a span's tone, and find the boundaries around a CTC spike.

    Args:
        streams: those of `tone_encoder`, and optionally `pretrained`.
        width: of the trunk's states.
        hidden: the width inside each block.
        dilations: one block each, which looks so many steps back and ahead.
        dropout: of the pretrained states, inside the blocks and in the span head.
        augment: whether to train on random excerpts with simulated tempos, voices and channels.
        time_mask: the share of steps whose pretrained states are masked in training.
        stream_dropout: the share of excerpts that are trained on log-mel and pitch alone.
        other_reading_weight: the weight of an admissible reading in the losses, where the label has 1.
        ctc_share: of the CTC head in a span's tone scores.
        frame_share: of the frame head. The rest is the span head's.
        companion: the settings of a frozen `tone_encoder` that takes part in the tone scores of spans.
            `scripts/recipes/pack_checkpoint.py` adds one, with its weights, to a trained model.
    """

    has_ctc = True
    passes = ("statistics",)
    frame_labels = unit_labels()
    column_tones = (0, *TONES * len(BASES))
    frame_step = STEP
    has_times: Tensor  # whether training has seen syllable times

    def __init__(
        self,
        streams: Streams,
        width: int = 256,
        hidden: int = 384,
        dilations: Sequence[int] = (1, 2, 1, 4, 1),
        dropout: float = 0.15,
        augment: bool = True,
        time_mask: float = 0.1,
        stream_dropout: float = 0.08,
        other_reading_weight: float = 0.1,
        ctc_share: float = 0.3,
        frame_share: float = 0.3,
        companion: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        require(min(width, hidden, *dilations) >= 1, "model.width, hidden and dilations start at 1.")
        require(
            all(0 <= share < 1 for share in (dropout, time_mask, stream_dropout)),
            "model.dropout, time_mask and stream_dropout must be at least 0 and below 1.",
        )
        require(0 <= other_reading_weight <= 1, "model.other_reading_weight must lie between 0 and 1.")
        require(
            min(ctc_share, frame_share) >= 0 and ctc_share + frame_share <= 1,
            "model.ctc_share and frame_share cannot be negative, or add up to more than 1.",
        )
        self.acoustic = AcousticInputs(streams, "tone_ctc", others=(PRETRAINED,))
        self.augmentation = Augmentation(streams["log_mel"]) if augment else None
        self.time_mask, self.stream_dropout, self.other_reading_weight = time_mask, stream_dropout, other_reading_weight
        self.ctc_share, self.frame_share, self.reach = ctc_share, frame_share, STEP * sum(dilations)
        self.pretrained_columns = stream_columns(streams).get(PRETRAINED)
        self.pretrained = PretrainedInput(streams[PRETRAINED], width, dropout) if PRETRAINED in streams else None
        self.network = Network(Trunk(self.acoustic.width, width, hidden, dilations, dropout), width, dropout)
        self.ctc_head = CTCHead(width)
        self.companion = None if companion is None else Companion(streams, companion, other=PRETRAINED)
        self.register_buffer("has_times", torch.tensor(False))

    def forward(self, speech: Speech) -> Tensor:
        return torch.cat([self.analyse(frames).scores(spans) for frames, spans in speech.utterances()])

    def frame_posteriors(self, frames: Tensor) -> Tensor:
        """One utterance, (T, D) → (⌈T / 4⌉, K) log posteriors of the blank and of each tonal syllable."""
        return self.ctc_posteriors(frames).matrix()

    def ctc_posteriors(self, frames: Tensor) -> CTCPosteriors:
        return self.ctc_head(self._states(frames))

    def analyse(self, frames: Tensor) -> CTCAnalysis:
        analysis = self._own_analysis(frames, with_pretrained=True)
        if not (companion := self.companion):
            return analysis
        # The tones of an isolated word are classified better without the pretrained states.
        isolated = bool(analysis.spikes.likely.sum() <= WORD_SYLLABLES)
        own = self._own_analysis(frames, with_pretrained=False) if isolated else analysis
        theirs = cache(partial(companion.analyse, frames))

        def combine(spans: Tensor, _: Tensor) -> Tensor:
            return companion.mix(own.scores(spans), theirs().scores(spans), self.temperature, isolated)

        return replace(analysis, combine=combine)

    def acoustics(self) -> CTCAcoustics:
        @torch.no_grad()
        def candidates(frames: np.ndarray) -> tuple[Spikes, np.ndarray, np.ndarray]:
            analysis = self.analyse(torch.from_numpy(frames).to(self.device))
            spikes = analysis.spikes
            return spikes, analysis.spans(spikes.anchors[spikes.likely]), analysis.spans(spikes.anchors)

        return CTCAcoustics(candidates)

    def attach_encoder(self, stream: str, layers: Layers) -> None:
        if not (self.pretrained and stream == PRETRAINED):
            raise TonemodelError(f"tone_ctc fine-tunes only the stream '{PRETRAINED}', not '{stream}'.")
        self.pretrained.top = layers
        for parameter in layers.parameters():
            parameter.requires_grad_(parameter.ndim == 2)  # Muon trains only matrices

    def detach_encoder(self) -> dict[str, Layers]:
        if not (self.pretrained and self.pretrained.top):
            return {}
        layers, self.pretrained.top = self.pretrained.top, None
        return {PRETRAINED: layers}

    def encoder_parameters(self) -> list[nn.Parameter]:
        return list(self.pretrained.top.parameters()) if self.pretrained and self.pretrained.top else []

    def summarize(self, batch: CTCBatch | LabelledSpeech, stage: str) -> Statistics:
        statistics = {"spans": torch.tensor([len(batch[0].spans)], device=self.device)}
        if self.pretrained:
            statistics |= self.pretrained.summarize(self._pretrained_states(batch[0].frames, batch[0].lengths.tolist()))
        return statistics

    def update(self, statistics: Statistics, stage: str) -> dict[str, float]:
        self.has_times.copy_(statistics["spans"][0] > 0)
        if self.pretrained:
            self.pretrained.update(statistics)
        return {}

    def augmenter(self) -> CTCAugmenter:
        return CTCAugmenter(self.acoustic, self.augmentation, self.stream_dropout, self.reach)

    def losses(self, batch: CTCBatch | SequenceBatch) -> list[Head | Tensor]:
        speech, sequence = batch if isinstance(batch, SequenceBatch) else self.augmenter()(batch)
        extra = None
        if self.pretrained:
            steps = len(sequence.sources) // STEP
            masked = runs(chance(self.time_mask, steps), steps, _MASK_STEPS).repeat_interleave(STEP)
            encoded = self._pretrained_states(speech.frames, speech.lengths.tolist())
            extra = self.pretrained(encoded, sequence.sources.masked_fill(masked, -1))
        states = self.network(sequence.inputs, extra)
        posteriors, weights = self.ctc_head(states), log_weights(sequence.readings, self.other_reading_weight)
        windows = _middle_steps(sequence.spans) if len(sequence.spans) else None
        ctc = ctc_loss(posteriors, sequence.ranges, sequence.counts, sequence.readings, weights, windows)
        loss = ctc.loss / len(sequence.readings)
        if windows is not None:
            self.has_times.fill_(True)
            return [*self._timed_heads(states, sequence, weights), loss]
        unused = sum(parameter.sum() for parameter in self.network.parameters())  # DDP needs a gradient for each
        return [_emitted_tones(posteriors.tones, ctc, sequence.readings, weights), loss + 0 * unused]

    def _own_analysis(self, frames: Tensor, with_pretrained: bool) -> CTCAnalysis:
        states = self._states(frames, with_pretrained)
        classes = self.network.frame_scores(states)[: len(frames)].float().log_softmax(1) if self.has_times else None

        def combine(spans: Tensor, by_ctc: Tensor) -> Tensor:
            if classes is None:
                return by_ctc
            by_span, by_frame = self.network.span_scores(states, spans).float(), tone_shares(classes, spans)
            return by_span + self.ctc_share * (by_ctc - by_span) + self.frame_share * (by_frame - by_span)

        return CTCAnalysis(len(frames), self.ctc_head(states), classes, combine, partial(self.acoustic.voiced, frames))

    def _timed_heads(self, states: Tensor, sequence: TrainingSequence, weights: Tensor) -> list[Head]:
        spans = sequence.spans
        scores = self.network.span_scores(states, spans + BOUNDARY_JITTER * torch.randn(spans.shape))
        tones = likeliest_tones(scores, sequence.readings, weights)
        classes = frame_classes(spans, tones, len(sequence.inputs))
        return [Head(scores, tones, _SPAN_WEIGHT), Head(self.network.frame_scores(states), classes, _FRAME_WEIGHT)]

    def _pretrained_states(self, frames: Tensor, lengths: list[int]) -> Tensor:
        return self.pretrained.encode(frames[:, self.pretrained_columns], lengths) if self.pretrained else frames

    def _states(self, frames: Tensor, with_pretrained: bool = True) -> Tensor:
        """One utterance's (⌈T / 4⌉, width) states, computed in blocks. Silence is assumed beyond both ends."""
        encoded, parts = self._pretrained_states(frames, [frames.shape[0]]), []
        for start, stop in blocks(round_up(frames.shape[0], STEP), _BLOCK):
            first, length = start - self.reach, stop - start + 2 * self.reach
            length = round_up(length, STEP * (ROUND_STEPS if self.training else 32))
            sources = frame_sources(first, length, frames.shape[0])
            inputs, offset = self.acoustic.around(frames, first, stop + self.reach)
            inputs = F.pad(inputs, (0, 0, offset - first, first + length - offset - inputs.shape[0]))
            states = self.network(
                inputs, self.pretrained(encoded, sources) if self.pretrained and with_pretrained else None
            )
            parts.append(states[self.reach // STEP :][: (stop - start) // STEP])
        return torch.cat(parts)


def _middle_steps(spans: Tensor) -> Tensor:
    """(S, 2) the steps that overlap the middle third of each span. Spikes there are good anchors for boundaries."""
    third = (spans[:, 1] - spans[:, 0]) // 3
    return torch.stack([(spans[:, 0] + third) // STEP, (spans[:, 1] - third - 1) // STEP + 1], dim=1)


def _emitted_tones(tones: Tensor, ctc: CTCResult, readings: Tensor, weights: Tensor) -> Head:
    """The tone scores of the steps at which CTC emits each syllable, for training without times."""
    shares, syllables = ctc.occupancy()[:, None] + 1e-9, ctc.syllables.to(tones.device)
    terms = torch.cat([shares, shares * tones[ctc.steps]], dim=1)
    sums = terms.new_zeros(len(readings), terms.shape[1]).index_add(0, syllables, terms)
    known = readings[:, 0, 1] != ANY
    scores = (sums[:, 1:] / sums[:, :1].clamp_min(1e-9))[known]
    return Head(scores, likeliest_tones(scores, readings[known], weights[known]), _SPAN_WEIGHT)
