"""The tone encoder's training sequences. They are made on the CPU without the model, so a loader's worker can do it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from tonemodel.features.augmentation.citation_forms import impose_citation_forms
from tonemodel.features.augmentation.utterances import Augmentation
from tonemodel.languages.mandarin.pinyin import TONES
from tonemodel.models.neural.excerpts import excerpts
from tonemodel.models.neural.inputs import AcousticInputs
from tonemodel.models.neural.segmentation import frame_classes
from tonemodel.models.neural.trunk import padded_sequence
from tonemodel.models.speech import LabelledSpeech, Speech

_CITATION_ISOLATED = 0.7  # the share of isolated words that get a synthetic contour
_LOW_FALLS = 0.12  # without these, nearly every short fall in training would be a fourth tone


class EncoderSequence(NamedTuple):
    """A batch with S syllables as one sequence of N frames."""

    inputs: Tensor  # (N, columns)
    sources: Tensor  # (N,) each one's original frame; -1 in silence, and where a synthetic contour has changed a tone
    spans: Tensor  # (S, 2)
    tones: Tensor  # (S,)
    classes: Tensor  # (N,) the `frame_classes`

    def to(self, device: Any) -> "EncoderSequence":
        """Move the inputs and the targets. The indices stay on the CPU, as in `Speech`."""
        return self._replace(
            inputs=self.inputs.to(device), tones=self.tones.to(device), classes=self.classes.to(device)
        )


class EncoderBatch(NamedTuple):
    """A `LabelledSpeech` with a sequence for each network of the ensemble."""

    speech: Speech
    tones: Tensor
    sequences: list[EncoderSequence]


@dataclass
class EncoderAugmenter:
    acoustic: AcousticInputs
    augmentation: Augmentation | None
    gap: int  # the most frames between two excerpts
    networks: int

    def __call__(self, batch: LabelledSpeech) -> EncoderBatch:
        speech, tones = batch
        with torch.autocast("cpu", enabled=False):
            return EncoderBatch(speech, tones, [self._sequence(speech, tones.cpu()) for _ in range(self.networks)])

    def _sequence(self, speech: Speech, tones: Tensor) -> EncoderSequence:
        features, spans = self.acoustic.batch(speech.frames, speech.lengths), speech.spans
        sources = torch.arange(len(speech.frames))
        if self.augmentation:
            features, spans, counts, selected, sources = excerpts(features, speech, _citation_shares(speech, tones))
            forms = impose_citation_forms(features, spans, tones, selected, _LOW_FALLS)
            changed = torch.repeat_interleave(counts)[forms.tones != tones].bincount(minlength=len(counts)) > 0
            sources = sources.masked_fill(changed.repeat_interleave(features.lengths), -1)
            features, tones = self.augmentation(features, forms.log_pitch, forms.creak), forms.tones
        inputs, rows = padded_sequence(self.acoustic(features), features.lengths, self.gap)
        sources = torch.full((len(inputs),), -1).index_copy_(0, rows, sources)
        spans = torch.stack([rows[spans[:, 0]], rows[spans[:, 1] - 1] + 1], dim=1)
        return EncoderSequence(inputs, sources, spans, tones, frame_classes(spans, tones, len(inputs)))


def _citation_shares(speech: Speech, tones: Tensor) -> Tensor:
    """(B,) how often each utterance gets a synthetic contour, if it is an isolated word.

    A word that ends in a third tone never does. Its creak and its drop in level would remain under the new tone, and
    the network would learn to ignore these cues.
    """
    owner = torch.repeat_interleave(speech.counts)
    final_third = (owner.diff(append=torch.tensor([-1])) != 0) & (tones == TONES.index(3))
    return torch.full(speech.counts.shape, _CITATION_ISOLATED).index_fill_(0, owner[final_third], 0)
