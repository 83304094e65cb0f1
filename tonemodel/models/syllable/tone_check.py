"""`tone_check`: classifies a syllable's tone by pitch, voicing and loudness, given the tones expected around it."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor, nn

from tonemodel.errors import require
from tonemodel.features.augmentation.batch import FeatureBatch
from tonemodel.features.augmentation.citation_forms import impose_citation_forms
from tonemodel.features.augmentation.moved_contours import move_contours
from tonemodel.features.augmentation.random import chance
from tonemodel.features.augmentation.utterances import Augmentation
from tonemodel.features.columns import Streams
from tonemodel.models.base import Head, SyllableScorer
from tonemodel.models.encoder.excerpts import excerpts
from tonemodel.models.encoder.inputs import AcousticInputs
from tonemodel.models.encoder.network import BOUNDARY_JITTER
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.phonology.pinyin import TONES

UNKNOWN_TONE = len(TONES)
"""The class of a neighbour whose tone is not given."""

_POINTS = 14  # the frames that describe a syllable, evenly spread over it
_TIMINGS = 4
_NEIGHBOURS = (-3, -2, -1, 1, 2, 3)
_HIDDEN_SHARE = 0.15  # of the excerpts, which are trained without their neighbours' tones


class CheckBatch(NamedTuple):
    """S syllables of B utterances."""

    descriptors: Tensor  # (S, width)
    utterances: Tensor  # (S,) the index of each one's utterance
    expected: Tensor  # (S,) the classes that its neighbours are told, which are those of the text
    tones: Tensor  # (S,) the classes of the contours


@dataclass
class CheckInputs:
    """Describes each syllable by a fixed number of frames. In training it first changes tones, voices and channels."""

    acoustic: AcousticInputs
    augmentation: Augmentation
    moved_share: float

    @property
    def width(self) -> int:
        return _POINTS * (self.acoustic.width - len(self.augmentation.hz) + 1) + _TIMINGS

    def __call__(self, batch: LabelledSpeech) -> CheckBatch:
        speech, expected = batch.speech, batch.tones.cpu()
        with torch.autocast("cpu", enabled=False):
            cut = excerpts(self.acoustic.batch(speech.frames, speech.lengths), speech)
            utterances = torch.repeat_interleave(cut.counts)
            pitch, tones = move_contours(cut.batch, cut.spans, expected, self.moved_share)
            forms = impose_citation_forms(cut.batch._replace(log_pitch=pitch), cut.spans, tones, cut.citation)
            expected = torch.where(cut.citation[utterances], forms.tones, expected)
            expected = expected.masked_fill(chance(_HIDDEN_SHARE, len(cut.counts))[utterances], UNKNOWN_TONE)
            features = self.augmentation(cut.batch, forms.log_pitch, forms.creak)
            spans = cut.spans + BOUNDARY_JITTER * torch.randn(cut.spans.shape)
            return CheckBatch(self.describe(features, spans, utterances), utterances, expected, forms.tones)

    def describe(self, features: FeatureBatch, spans: Tensor, utterances: Tensor) -> Tensor:
        """(S, width). The spectrum is reduced to its level, so that it cannot reveal the word."""
        inputs, bands = self.acoustic(features), features.log_mel.shape[1]
        inputs = torch.cat([2 * inputs[:, :bands].mean(1, keepdim=True), inputs[:, bands:]], dim=1)
        durations = (spans[:, 1] - spans[:, 0]).clamp_min(1).float()
        rows = (spans[:, :1] + durations[:, None] * (torch.arange(_POINTS) + 0.5) / _POINTS).long()
        ends = features.lengths.cumsum(0)[utterances, None]
        rows = rows.clamp(ends - features.lengths[utterances, None], ends - 1)

        logs, first = (durations / 20).log(), utterances.diff(prepend=torch.tensor([-1])) != 0
        tempo = (utterances.bincount(logs) / utterances.bincount().clamp_min(1))[utterances].float()
        gaps = ((spans[:, 0] - spans[:, 1].roll(1)) / 10).clamp(0, 2).masked_fill(first, 3)
        timings = torch.stack([2 * logs, 2 * tempo, gaps, gaps.roll(-1)], dim=1)
        return torch.cat([inputs[rows].flatten(1), timings], dim=1)


class ToneCheck(SyllableScorer):
    """An MLP over a syllable and three neighbours on each side. It takes neither pinyin nor the shape of the spectrum.

    `given_neighbours` also takes the neighbours' tones, which explain how they bend the contour.

    Args:
        streams: those of `tone_encoder`. A few log-mel bands are enough.
        width: of the hidden layers.
        dropout: after each hidden layer.
        moved_share: the share of training syllables that get another syllable's contour, half of them in another tone.
    """

    def __init__(self, streams: Streams, width: int = 256, dropout: float = 0.1, moved_share: float = 0.5) -> None:
        super().__init__()
        require(width >= 4, "model.width must be at least 4.")
        require(0 <= dropout < 1 and 0 <= moved_share <= 1, "model.dropout and moved_share must lie between 0 and 1.")
        self.inputs = CheckInputs(AcousticInputs(streams, "tone_check"), Augmentation(streams["log_mel"]), moved_share)

        def layers(inputs: int) -> nn.Module:
            hidden = [nn.Linear(inputs, width, bias=False), nn.GELU(), nn.Linear(width, width, bias=False)]
            return nn.Sequential(*hidden, nn.LayerNorm(width, elementwise_affine=False), nn.GELU(), nn.Dropout(dropout))

        self.own = layers(self.inputs.width)
        self.tone_embedding = nn.Embedding(UNKNOWN_TONE + 1, width // 4)
        self.summary = nn.Linear(width, width // 4, bias=False)
        self.joint = layers(width + len(_NEIGHBOURS) * (width // 4))
        self.output = nn.Linear(width, len(TONES), bias=False)

    def forward(self, speech: Speech) -> Tensor:
        return self._unaugmented(speech, torch.full((len(speech.spans),), UNKNOWN_TONE))

    def given_neighbours(self, speech: Speech, expected: Tensor) -> Tensor:
        return self.calibrated(self._unaugmented(speech, expected), speech)

    def augmenter(self) -> CheckInputs:
        return self.inputs

    def heads(self, batch: LabelledSpeech | CheckBatch) -> list[Head]:
        if not isinstance(batch, CheckBatch):
            if not self.training:
                return super().heads(batch)
            batch = self.inputs(batch)
        return [Head(self._scores(*batch[:3]), batch.tones.to(self.device))]

    def _unaugmented(self, speech: Speech, expected: Tensor) -> Tensor:
        features, utterances = self.inputs.acoustic.batch(speech.frames, speech.lengths), speech.places[0]
        with torch.autocast("cpu", enabled=False):
            descriptors = self.inputs.describe(features, speech.spans, utterances)
        return self._scores(descriptors, utterances, expected)

    def _scores(self, descriptors: Tensor, utterances: Tensor, expected: Tensor) -> Tensor:
        own, utterances = self.own(descriptors.to(self.output.weight)), utterances.to(self.device)
        summaries = nn.functional.gelu(self.summary(own) + self.tone_embedding(expected.to(self.device)))
        places = torch.arange(len(own), device=self.device)[:, None] + torch.tensor(_NEIGHBOURS, device=self.device)
        inside = places.clamp(0, len(own) - 1)
        present = (places == inside) & (utterances[inside] == utterances[:, None])
        neighbours = nn.functional.embedding(inside, summaries) * present[..., None]
        return self.output(self.joint(torch.cat([own, neighbours.flatten(1)], dim=1)))
