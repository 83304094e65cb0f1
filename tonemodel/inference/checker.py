"""Scores how well each syllable's pitch fits the tones that its text admits."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tonemodel.corpus.records import Syllable, Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import require
from tonemodel.inference.predictor import Predictor, joint_features
from tonemodel.languages.mandarin.admissible import admissible_tones
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.markers import marked_words
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.languages.words import SpokenWord
from tonemodel.models.base import Model
from tonemodel.models.speech import Speech, fits_audio

_NEUTRAL = torch.tensor(MANDARIN.tones) == MANDARIN.neutral_tone
_BONUSES = torch.tensor([0.0, 0.3, 0.5, 0.0, 3.5])  # they offset the excess false alarms of tones 2, 3 and 5 on dev
_SLOPE, _OFFSET = 0.8, 0.58  # Platt scaling, fitted on dev with simulated mistakes and right tones weighted equally


class CheckedSyllable(NamedTuple):
    start: float  # seconds
    end: float
    syllable: str  # the text's pinyin, such as "hao3"
    heard: int  # the likeliest tone, 1 to 5; for a wrong syllable, the likeliest of the wrong ones
    score: float  # the probability that the tone is right, if right and wrong tones are equally common
    verdict: str  # "ok" or "wrong"


class ToneChecker:
    """Calls a syllable wrong if its score under the predictor's models is below `threshold`."""

    def __init__(self, predictor: Predictor, pronouncer: Pronouncer, threshold: float) -> None:
        for member in predictor.members:
            require(member.model.has_tones, f"this {member.checkpoint.name} model has no tones to check.")
            require(member.model.inventory.language == MANDARIN.language, "check needs a model of Mandarin.")
        self.members, self.pronouncer, self.threshold = predictor.members, pronouncer, threshold

    @torch.no_grad()
    def check(
        self, utterances: Iterable[Utterance], skipped: Skipped, unknown: list[str]
    ) -> Iterator[tuple[Utterance, list[CheckedSyllable]]]:
        """Each aligned utterance with the verdicts on its syllables. Words without a reading are added to `unknown`."""
        for utterance, features in joint_features(self.members, utterances, skipped):
            if fits_audio(utterance, len(features[0]), skipped):
                pairs = zip(self.members, features, strict=True)
                posteriors = torch.stack([_tone_posteriors(one.model, frames, utterance) for one, frames in pairs])
                words = marked_words(utterance.text or "", self.pronouncer)
                unknown += [word.text for word in words if not word.readings and word.marker is None]
                yield utterance, self._verdicts(utterance.syllables, words, posteriors.mean(0))

    def _verdicts(
        self, syllables: Sequence[Syllable], words: Sequence[SpokenWord], posteriors: Tensor
    ) -> list[CheckedSyllable]:
        tones = admissible_tones([(syllable.base, syllable.tone) for syllable in syllables], words)
        admissible = torch.tensor([[tone in own for tone in MANDARIN.tones] for own in tones])
        scores = rightness(posteriors, admissible)
        wrong = scores < self.threshold
        heard = posteriors.masked_fill(wrong[:, None] & (admissible | _NEUTRAL), -torch.inf).argmax(1) + 1
        return [
            CheckedSyllable(s.start, s.end, s.pinyin, tone, score, "wrong" if is_wrong else "ok")
            for s, tone, score, is_wrong in zip(syllables, heard.tolist(), scores.tolist(), wrong.tolist(), strict=True)
        ]


def rightness(posteriors: Tensor, admissible: Tensor) -> Tensor:
    """(S,) calibrated scores, from (S, Y) log posteriors and whether each tone is admissible.

    The admissible tones compete with the other full tones. Where the neutral tone is not admissible, it counts
    for neither side, since native speakers reduce many syllables.
    """
    scores = posteriors + _BONUSES
    right = scores.masked_fill(~admissible, -torch.inf).logsumexp(1)
    wrong = scores.masked_fill(admissible | _NEUTRAL, -torch.inf).logsumexp(1)
    return (_SLOPE * (right - wrong) + _OFFSET).sigmoid()


def _tone_posteriors(model: Model, frames: np.ndarray, utterance: Utterance) -> Tensor:
    speech = Speech.from_words([frames], [utterance.words], model.inventory).to(model.device)
    expected = torch.tensor([syllable.tone - 1 for syllable in utterance.syllables])
    return model.given_expected(speech, expected).float().cpu()
