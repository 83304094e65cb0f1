"""A training batch of a CTC model as one augmented sequence, which is made on the CPU without the model."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from tonemodel.features.augmentation.batch import FeatureBatch
from tonemodel.features.augmentation.citation_forms import impose_citation_forms
from tonemodel.features.augmentation.random import chance
from tonemodel.features.augmentation.utterances import Augmentation
from tonemodel.models.ctc.labels import ANY, STEP
from tonemodel.models.ctc.targets import CTCBatch
from tonemodel.models.neural.excerpts import excerpts
from tonemodel.models.neural.inputs import AcousticInputs
from tonemodel.models.neural.trunk import padded_sequence
from tonemodel.models.speech import Speech

_CITATION_ISOLATED = 0.4  # the share of isolated words that get synthetic contours


class TrainingSequence(NamedTuple):
    """B excerpts with S syllables, separated by silence, in N steps."""

    inputs: Tensor  # (N × STEP, columns) from log-mel and pitch
    sources: Tensor  # (N × STEP,) the frame of the batch whose pretrained states each frame takes, or -1 for none
    ranges: Tensor  # (B, 2) steps
    counts: Tensor  # (B,) syllables
    readings: Tensor  # (S, R, 2)
    spans: Tensor  # (S, 2) frames; empty if the times are not known

    def to(self, device: Any) -> "TrainingSequence":
        """Move the inputs. The indices stay on the CPU, as in `Speech`."""
        return self._replace(inputs=self.inputs.to(device))


class SequenceBatch(NamedTuple):
    speech: Speech  # it holds the pretrained states
    sequence: TrainingSequence


@dataclass
class CTCAugmenter:
    """Voices and channels are simulated on log-mel and pitch. The pretrained states only follow the tempo.

    They are masked in a share `stream_dropout` of the excerpts, and wherever a synthetic contour has changed a tone.
    Such an excerpt trains the tones alone. Excerpts are at most `gap` frames apart.
    """

    acoustic: AcousticInputs
    augmentation: Augmentation | None
    stream_dropout: float
    gap: int

    def __call__(self, batch: CTCBatch) -> SequenceBatch:
        with torch.autocast("cpu", enabled=False):
            return SequenceBatch(batch.speech, self._sequence(batch))

    def _sequence(self, batch: CTCBatch) -> TrainingSequence:
        speech, readings, counts = batch.speech, batch.readings.cpu().clone(), batch.counts.cpu()
        features: FeatureBatch = self.acoustic.batch(speech.frames, speech.lengths)
        spans, sources, changed = (
            speech.spans,
            torch.arange(len(speech.frames)),
            torch.zeros(len(readings), dtype=torch.bool),
        )
        if self.augmentation:
            cut = excerpts(features, speech, _CITATION_ISOLATED)
            features, spans, sources = cut.batch, cut.spans, cut.sources
            log_pitch, creak = features.log_pitch, torch.zeros_like(features.log_pitch)
            if len(spans):
                counts = cut.counts
                log_pitch, creak, tones = impose_citation_forms(features, spans, readings[:, 0, 1], cut.citation)
                changed, imposed = tones != readings[:, 0, 1], cut.citation.repeat_interleave(counts)
                readings[imposed, :, 1] = tones[imposed, None]
            features = self.augmentation(features, log_pitch, creak)

        masked = chance(self.stream_dropout, len(counts))
        masked[torch.repeat_interleave(counts)[changed]] = True
        if self.acoustic.has_other:
            readings[masked.repeat_interleave(counts), :, 0] = ANY
        sources = sources.masked_fill(masked.repeat_interleave(features.lengths), -1)

        inputs, rows = padded_sequence(self.acoustic(features), features.lengths, self.gap, least_gap=2 * STEP)
        ends = features.lengths.cumsum(0)
        return TrainingSequence(
            inputs,
            torch.full((len(inputs),), -1).index_copy_(0, rows, sources),
            torch.stack([rows[ends - features.lengths] // STEP, rows[ends - 1] // STEP + 1], dim=1),
            counts,
            readings,
            torch.stack([rows[spans[:, 0]], rows[spans[:, 1] - 1] + 1], dim=1),
        )
