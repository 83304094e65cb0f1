"""The network, from frames of features to the terms of its loss.

```text
log-mel, pitch ─ inputs ───────┐          ┌ span head       the tone of a syllable whose times are given
log-mel ─ Whisper's encoder ───┼─ trunk ──┼ frame head      a pause, or a tone and a place in its syllable
cached states ─ projection ────┘          ├ identity head   a syllable's onset and rime
                                          └ CTC head        tonal syllables, with no times
```

The two lower branches are optional. A `FrontEnd` makes the frames from the samples: into the cache, or with `augment=`
in each training step, after the modules that change the waveform (`training/waveforms.py`).

B counts recordings, T frames of 10 ms, N steps of 40 ms, and S syllables. Spans are (S, 2) frames, on the CPU.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.languages.inventory import ANY, Inventory
from tonemodel.languages.registry import language_class
from tonemodel.models.base import Head
from tonemodel.models.ctc.head import CTCHead
from tonemodel.models.ctc.loss import CTCResult, ctc_loss
from tonemodel.models.ctc.targets import likeliest_tones
from tonemodel.models.neural import whisper
from tonemodel.models.neural.causal import CausalInputs, CausalTrunk, Memory
from tonemodel.models.neural.inputs import AcousticInputs
from tonemodel.models.neural.pretrained_input import PRETRAINED, PretrainedInput
from tonemodel.models.neural.segmentation import PARTS, frame_classes
from tonemodel.models.neural.settings import Settings
from tonemodel.models.neural.targets import Targets, band_masks
from tonemodel.models.neural.trunk import STRIDE, DilatedTrunk, Trunk
from tonemodel.models.neural.unet import UNet
from tonemodel.ragged import ragged_indices
from tonemodel.transfers import sent

BOUNDARY_JITTER = 1.5
"""The frames by which aligners disagree on a boundary. Training adds noise of this size to the spans."""

_NUCLEUS_WEIGHT = 6.0
_POINTS = 4  # the states that the span head reads, evenly spread over the span


class Network(nn.Module):
    """`forward` gives the states of a batch, and each head reads the (N, width) states of one recording."""

    def __init__(
        self, inputs: AcousticInputs, settings: Settings, inventory: Inventory, encoder: whisper.EncoderSettings | None
    ) -> None:
        super().__init__()
        trunk, width, dropout, tones = _trunk(inputs, settings), settings.width, settings.dropout, len(inventory.tones)
        self.inputs, self.trunk, self.settings = inputs, trunk, settings
        self.delay = trunk.delay if isinstance(trunk, CausalTrunk) else 0  # the steps that a causal one looks ahead
        self.follows_voicing = not language_class(inventory.language).has_aligner  # the network must become one
        # The frames on each side of a step that its state depends on, and the shift in time that changes no state.
        self.reach = max(trunk.reach + inputs.reach, whisper.reach(trunk.reach) if encoder else 0)
        self.period = whisper.ADVANCE if encoder else 2 * STRIDE  # a U-Net takes the steps in pairs
        columns = inputs.columns.get(PRETRAINED)
        self.pretrained = PretrainedInput(columns, width, dropout) if columns else None
        self.encoder = whisper.WhisperInput(encoder, inputs.columns["log_mel"], width, dropout) if encoder else None

        self.duration = nn.Parameter(0.3 * torch.randn(1, _POINTS * width))
        self.span_head = nn.Sequential(
            nn.Linear(_POINTS * width, width, bias=False),
            nn.ReLU(),
            nn.Dropout(dropout),
            nn.Linear(width, tones, bias=False),
        )
        self.frame_head = nn.Linear(width, STRIDE * (1 + tones * PARTS), bias=False)
        self.identity_sizes = [len(inventory.onsets), len(inventory.rimes)]
        if settings.identity_weight:
            self.identity_head = nn.Linear(width, sum(self.identity_sizes), bias=False)
        if settings.ctc_weight:
            self.ctc_head = CTCHead(width, inventory)

    def forward(self, values: Tensor, lengths: Tensor, hidden: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """(B, T, D) padded frames and their (B,) lengths → (B, N, width) states and their (B,) lengths.

        A frame of NaN is a break. It counts as silence, like all that lies beyond a recording's ends, and the speech on
        either side of it is normalised separately. So one row can hold many training excerpts. In training, the two
        pretrained branches do not see the (B, T) `hidden` frames, and a causal trunk does not see their spectrum.
        """
        padding = torch.arange(values.shape[1], device=values.device) >= lengths[:, None]
        silent = padding | values[..., self.inputs.columns["log_mel"].start].isnan()  # (B, T)
        inputs = self.inputs(values, silent).to(self.duration.dtype)  # (B, T, columns)
        if hidden is not None and self.delay:
            bands = self.inputs.bands
            inputs = inputs * ~F.pad(hidden[..., None] | band_masks(inputs[..., :bands]), (0, inputs.shape[2] - bands))
        extra = self.encoder(values, silent, hidden) if self.encoder else None  # (B, N, width)
        if self.pretrained:
            extra = self.pretrained(values, silent if hidden is None else silent | hidden)
        return self.trunk(inputs, extra), (lengths + STRIDE - 1) // STRIDE

    def step(self, values: Tensor, memory: Memory) -> Tensor:
        """For a causal network: the next (B, N × STRIDE, D) frames → (B, N, width) states, which lag by `delay`."""
        assert isinstance(self.inputs, CausalInputs) and isinstance(self.trunk, CausalTrunk)
        return self.trunk.step(self.inputs.step(values, memory), memory)

    def span_scores(self, states: Tensor, spans: Tensor) -> Tensor:
        """(S, tones) the logits of each span's tone, from its duration and a few of its states."""
        count = spans.shape[0]
        if self.training:
            spans = F.pad(spans, (0, 0, 0, -count % 64))  # few shapes then occur, whose kernels are prepared once
        durations = (spans[:, 1:] - spans[:, :1]).clamp_min(1)
        points = spans[:, :1] + durations * (torch.arange(_POINTS) + 0.5) / _POINTS
        steps = (points / STRIDE).long().clamp(0, states.shape[0] - 1)
        pooled = F.embedding(sent(steps, states), states).flatten(1)  # (S, _POINTS × width)
        log_durations = sent((durations / 20).log(), pooled).to(pooled)
        return self.span_head(pooled + log_durations * self.duration.to(pooled))[:count]

    def frame_scores(self, states: Tensor) -> Tensor:
        """(N × STRIDE, 1 + tones × PARTS) the logits of each frame's class in `frame_classes`."""
        return self.frame_head(states).view(-1, self.frame_head.out_features // STRIDE)

    def identity_scores(self, states: Tensor, spans: Tensor) -> tuple[Tensor, Tensor]:
        """For the M steps within the spans: (M, onsets + rimes) logits, and (M,) the index of each one's span."""
        syllable, place = ragged_indices((spans[:, 1] - spans[:, 0] + STRIDE - 1) // STRIDE)
        return self.identity_head(states)[sent(spans[syllable, 0] // STRIDE + place, states)], syllable

    def losses(
        self, values: Tensor, lengths: Tensor, targets: Targets, hidden: Tensor | None = None
    ) -> list[Head | Tensor]:
        """The terms of a batch's loss. The trainer applies `loss=` to each `Head`, and sums them."""
        batch, _ = self(values, lengths, hidden)
        states, spans, settings = batch.flatten(0, 1), targets.spans, self.settings
        terms: list[Head | Tensor] = []

        if len(spans):
            scores = self.span_scores(states, spans + BOUNDARY_JITTER * torch.randn(spans.shape))
            tones = likeliest_tones(scores, targets.readings, targets.weights)
            terms.append(Head(scores, tones, settings.span_weight))
            terms.append(
                Head(
                    self.frame_scores(states), frame_classes(spans, tones, STRIDE * len(states)), settings.frame_weight
                )
            )

        if settings.identity_weight and len(targets.parts):
            scores, syllable = self.identity_scores(states, spans)
            pairs = zip(scores.split(self.identity_sizes, 1), sent(targets.parts[syllable], scores).T, strict=True)
            terms += [Head(logits, classes, settings.identity_weight) for logits, classes in pairs]

        if settings.ctc_weight:
            posteriors, windows = self.ctc_head(states), _middle_steps(spans, self.delay > 0) if len(spans) else None
            if self.follows_voicing and not (len(spans) or self.delay):
                voicing = values[..., self.inputs.columns["confidence"].start]
                posteriors = posteriors._replace(blank=posteriors.blank + F.pad(_nucleus_prior(voicing), (1, 0)))
            ctc = ctc_loss(posteriors, targets.ranges, targets.counts, targets.readings, targets.weights, windows)
            if not len(spans):
                terms.append(Head(*_emitted_tones(posteriors.tones, ctc, targets), settings.span_weight))
                unused = [self.duration, *self.span_head.parameters(), self.frame_head.weight]
                unused += [self.identity_head.weight] if settings.identity_weight else []
                terms += [0 * parameter.sum() for parameter in unused]  # DDP needs a gradient for each
            terms.append(settings.ctc_weight * ctc.loss / len(targets.readings))
        return terms


def _trunk(inputs: AcousticInputs, own: Settings) -> Trunk:
    if own.causal:
        return CausalTrunk(inputs.width, inputs.bands, own.width, own.hidden, own.causal, own.dropout)
    if own.unet:
        return UNet(inputs.width, inputs.bands, own.width, own.hidden, own.unet, own.dropout)
    return DilatedTrunk(inputs.width, own.width, own.hidden, own.dilations, own.dropout)


def _middle_steps(spans: Tensor, late: bool) -> Tensor:
    """(S, 2) the steps that overlap the middle third of each span. Spikes there are good anchors for boundaries.

    A causal network may be half a third `late`, since it has then heard more of the syllable.
    """
    third = (spans[:, 1] - spans[:, 0]) // 3
    return torch.stack([(spans[:, 0] + third) // STRIDE, (spans[:, 1] - third // (1 + late) - 1) // STRIDE + 1], dim=1)


def _nucleus_prior(voicing: Tensor) -> Tensor:
    """(B × N, 1) a log weight that draws spikes into the middle of voiced stretches, from (B, T) values of 0 to 1.

    Without it or the times, a spike may settle on a neighbouring syllable, and the model would align badly.
    """
    steps = F.avg_pool1d(F.pad(voicing.float().nan_to_num()[:, None], (0, -voicing.shape[1] % STRIDE)), STRIDE)
    for _ in range(2):
        steps = F.avg_pool1d(F.pad(steps, (1, 1)), 3, 1)
    return _NUCLEUS_WEIGHT * (steps.reshape(-1, 1) - 1)


def _emitted_tones(tones: Tensor, ctc: CTCResult, targets: Targets) -> tuple[Tensor, Tensor]:
    """The tone scores of the steps at which CTC emits each syllable, and their classes, for training without times."""
    shares, syllables = ctc.occupancy()[:, None] + 1e-9, sent(ctc.syllables, tones)
    terms = torch.cat([shares, shares * tones[sent(ctc.steps, tones)]], dim=1)
    sums = terms.new_zeros(len(targets.readings), terms.shape[1]).index_add(0, syllables, terms)
    (known,) = torch.where(targets.readings[:, 0, 1] != ANY)
    scores = (sums[:, 1:] / sums[:, :1].clamp_min(1e-9))[sent(known, sums)]
    return scores, likeliest_tones(scores, targets.readings[known], targets.weights[known])
