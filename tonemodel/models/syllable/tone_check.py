"""`tone_check`: classifies a syllable's tone by pitch, voicing and loudness, given the tones that the text expects."""

import math

import torch
from torch import Tensor, nn

from tonemodel.errors import require
from tonemodel.features.augmentation.batch import FeatureBatch
from tonemodel.features.augmentation.utterances import Augmentation
from tonemodel.features.columns import Streams
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.registry import require_mandarin
from tonemodel.models.base import Head, SyllableScorer
from tonemodel.models.neural.inputs import AcousticInputs
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.models.syllable.check_inputs import CheckBatch, CheckInputs, WordInputs

_NEIGHBOURS = (-3, -2, -1, 1, 2, 3)


class ToneCheck(SyllableScorer):
    """An MLP over a syllable and three neighbours on each side. It takes neither pinyin nor the shape of the spectrum.

    `given_expected` also takes the text's tones. Those of the neighbours explain how they bend the contour.

    Args:
        streams: those of `tone_encoder`. A few log-mel bands are enough.
        width: of the hidden layers.
        dropout: after each hidden layer.
        moved_share: the share of training syllables that get another syllable's contour, half of them in another tone.
        wrong_text_share: the share of the rest whose text is given another tone. If above 0, a syllable also takes its
            own expected tone, which explains the duration and the level that it keeps when its pitch is wrong.
        voiced_points: how many more pitch values describe the voiced part of a syllable, within the speaker's range.
        isolated: whether it is for words of one or two syllables. It then trains on such words, and ignores the text.
    """

    def __init__(
        self,
        streams: Streams,
        width: int = 256,
        dropout: float = 0.1,
        moved_share: float = 0.5,
        wrong_text_share: float = 0.0,
        voiced_points: int = 0,
        inventory: Inventory | None = None,
        isolated: bool = False,
    ) -> None:
        super().__init__(inventory)
        require_mandarin(self.inventory, "tone_check")
        require(width >= 4, "model.width must be at least 4.")
        require(0 <= dropout < 1 and 0 <= moved_share <= 1, "model.dropout and moved_share must lie between 0 and 1.")
        require(0 <= wrong_text_share < 1, "model.wrong_text_share must be at least 0 and below 1.")
        require(voiced_points >= 0, "model.voiced_points cannot be negative.")
        require(
            not (isolated and (moved_share or wrong_text_share)),
            "model.isolated needs model.moved_share=0 and wrong_text_share=0, as experiment=tone_word has.",
        )
        acoustic, augmentation = AcousticInputs(streams, "tone_check"), Augmentation(streams["log_mel"])
        self.isolated, kind = isolated, WordInputs if isolated else CheckInputs
        self.inputs = kind(acoustic, augmentation, moved_share, wrong_text_share, voiced_points, self.inventory)

        def layers(inputs: int) -> nn.Module:
            hidden = [nn.Linear(inputs, width, bias=False), nn.GELU(), nn.Linear(width, width, bias=False)]
            return nn.Sequential(*hidden, nn.LayerNorm(width, elementwise_affine=False), nn.GELU(), nn.Dropout(dropout))

        self.own = layers(self.inputs.width)
        self.tone_embedding = nn.Embedding(self.inputs.unknown_tone + 1, width // 4)
        self.summary = nn.Linear(width, width // 4, bias=False)
        self.joint = layers(width + (len(_NEIGHBOURS) + (wrong_text_share > 0)) * (width // 4))
        self.output = nn.Linear(width, len(self.inventory.tones), bias=False)

    def forward(self, speech: Speech) -> Tensor:
        return self._unaugmented(speech, torch.full((len(speech.spans),), self.inputs.unknown_tone))

    def given_expected(self, speech: Speech, expected: Tensor) -> Tensor:
        return self.calibrated(self(speech) if self.isolated else self._unaugmented(speech, expected), speech)

    def set_temperature(self, temperature: float) -> None:
        """A model of words keeps its own, since the held-out speech is sentences."""
        super().set_temperature(1.0 if self.isolated else temperature)

    def augmenter(self) -> CheckInputs:
        return self.inputs

    def heads(self, batch: LabelledSpeech | CheckBatch) -> list[Head]:
        if not isinstance(batch, CheckBatch):
            if not self.training:
                return super().heads(batch)
            batch = self.inputs(batch)
        scores = self._scores(*batch[:4])
        if self.inputs.wrong_text_share:
            scores = scores + self._text_prior(batch.claimed.to(self.device))
        return [Head(scores, batch.tones.to(self.device))]

    def _text_prior(self, claimed: Tensor) -> Tensor:
        """(S, Y) the log odds with which a training syllable has its text's tone rather than one of the three others.

        Training adds them and inference does not (logit adjustment), so the scores do not favour the text's tone.
        """
        wrong = self.inputs.moved_share / 2 + (1 - self.inputs.moved_share) * self.inputs.wrong_text_share
        return math.log(3 * (1 - wrong) / wrong) * (
            claimed[:, None] == torch.arange(len(self.inventory.tones), device=self.device)
        )

    def _unaugmented(self, speech: Speech, expected: Tensor) -> Tensor:
        features = FeatureBatch.from_frames(speech.frames, self.inputs.acoustic.columns, speech.lengths)
        utterances = speech.places[0]
        with torch.autocast("cpu", enabled=False):
            descriptors = self.inputs.describe(features, speech.spans, utterances)
        return self._scores(descriptors, utterances, expected, expected)

    def _scores(self, descriptors: Tensor, utterances: Tensor, expected: Tensor, claimed: Tensor) -> Tensor:
        own, utterances = self.own(descriptors.to(self.output.weight)), utterances.to(self.device)
        summary = self.summary(own)

        def told(tones: Tensor) -> Tensor:
            return nn.functional.gelu(summary + self.tone_embedding(tones.to(self.device)))

        places = torch.arange(len(own), device=self.device)[:, None] + torch.tensor(_NEIGHBOURS, device=self.device)
        inside = places.clamp(0, len(own) - 1)
        present = (places == inside) & (utterances[inside] == utterances[:, None])
        parts = [own, (nn.functional.embedding(inside, told(expected)) * present[..., None]).flatten(1)]
        if self.inputs.wrong_text_share:
            parts.append(told(claimed))
        return self.output(self.joint(torch.cat(parts, dim=1)))
