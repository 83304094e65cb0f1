"""Scores how well each syllable's pitch fits the tones that its text admits."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tonemodel.alignment.base import ForcedAligner, words_to_align
from tonemodel.alignment.result import Mismatch
from tonemodel.alignment.variants import align_with_variants
from tonemodel.corpus.records import Syllable, Utterance, Word
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import require
from tonemodel.features.augmentation.citation_forms import WORD_SYLLABLES
from tonemodel.features.recipe import Recipe
from tonemodel.formats.audio import read_audio
from tonemodel.inference.predictor import Predictor, joint_features
from tonemodel.inference.recording import PITCH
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


Verdict = Literal["ok", "wrong", "unsure", "missing"]


class CheckedSyllable(NamedTuple):
    """The verdict on one syllable of the text.

    It is `missing` if nothing or another syllable was said in its place, and `unsure` if its pitch does not decide.
    """

    start: float  # seconds; a syllable that was left out starts and ends where it should have been
    end: float
    syllable: str  # the text's pinyin, such as "hao3"
    heard: int | None  # the likeliest tone, 1 to 5; for a wrong syllable, the likeliest of the wrong ones
    score: float | None  # the probability that the tone is right, if right and wrong tones are equally common
    verdict: Verdict  # `heard` and `score` are None if it is missing, or has no pitch


@dataclass(frozen=True)
class CheckedRecording:
    syllables: list[CheckedSyllable]
    words: tuple[Word, ...]  # the text, with a `Syllable` for each of those
    pitch: np.ndarray  # Hz per frame, 0 where unvoiced
    mismatches: tuple[Mismatch, ...] = ()  # the passages that the text or the recording lacks
    unknown: tuple[str, ...] = ()  # the words that have no pronunciation, and so no verdict
    problem: str | None = None  # why no syllable is `ok` or `wrong`, if the cause is the whole recording


class ToneChecker:
    """Calls a syllable wrong if its score is below `threshold`. It prints nothing, and threads may share it.

    Recordings of one or two syllables go to `by_word`, if there is one. The `aligner` times the syllables.
    """

    def __init__(
        self, predictor: Predictor, by_word: Predictor | None, threshold: float, aligner: ForcedAligner | None
    ) -> None:
        self.members, self.by_word = predictor.members, (by_word or predictor).members
        for member in (*self.members, *self.by_word):
            require(member.model.has_tones, f"this {member.checkpoint.name} model has no tones to check.")
            require(member.model.inventory.language == MANDARIN.language, "check needs a model of Mandarin.")
        self.threshold, self.aligner = threshold, aligner

    @torch.no_grad()
    def check_samples(self, samples: np.ndarray, text: str, pronouncer: Pronouncer) -> CheckedRecording:
        """Check one recording, from its mono samples at 16 kHz."""
        require(self.aligner, "text= has to be aligned, so aligner= cannot be null.")
        assert self.aligner
        compute = partial(Recipe.compute, samples=samples, extracted={})
        words = words_to_align(text, None, pronouncer)
        alignment = align_with_variants(self.aligner, compute(self.aligner.recipe), words)
        return replace(self._checked(compute, alignment.words, words), mismatches=alignment.mismatches)

    @torch.no_grad()
    def check(
        self, utterances: Iterable[Utterance], pronouncer: Pronouncer, skipped: Skipped
    ) -> Iterator[tuple[Utterance, CheckedRecording]]:
        """Check a corpus, whose features are cached and know each speaker's register. Failures go to `skipped`."""
        members = list(dict.fromkeys([*self.members, *self.by_word]))
        for utterance, features in joint_features(members, utterances, skipped):
            if fits_audio(utterance, len(features[0]), skipped):
                by_recipe = {one.checkpoint.recipe: frames for one, frames in zip(members, features, strict=True)}
                by_recipe[PITCH] = PITCH.compute(read_audio(utterance.audio))
                words = marked_words(utterance.text or "", pronouncer)
                yield utterance, self._checked(by_recipe.__getitem__, utterance.words, words)

    def _checked(
        self, compute: Callable[[Recipe], np.ndarray], timed: tuple[Word, ...], words: Sequence[SpokenWord]
    ) -> CheckedRecording:
        syllables = [syllable for word in timed for syllable in word.syllables]
        members = self.by_word if len(syllables) <= WORD_SYLLABLES else self.members
        each = [_tone_posteriors(one.model, compute(one.checkpoint.recipe), timed) for one in members]
        unknown = tuple(word.text for word in words if not word.readings and word.marker is None)
        verdicts = self._verdicts(syllables, words, torch.stack(each).mean(0))
        return CheckedRecording(verdicts, timed, np.nan_to_num(compute(PITCH)[:, 0]), unknown=unknown)

    def _verdicts(
        self, syllables: Sequence[Syllable], words: Sequence[SpokenWord], posteriors: Tensor
    ) -> list[CheckedSyllable]:
        tones = admissible_tones([(syllable.base, syllable.tone) for syllable in syllables], words)
        admissible = torch.tensor([[tone in own for tone in MANDARIN.tones] for own in tones])
        scores = rightness(posteriors, admissible)
        wrong = scores < self.threshold
        heard = posteriors.masked_fill(wrong[:, None] & (admissible | _NEUTRAL), -torch.inf).argmax(1) + 1
        found = []
        for s, own, tone, score in zip(syllables, tones, heard.tolist(), scores.tolist(), strict=True):
            fits = tone in own or tone == MANDARIN.neutral_tone
            verdict: Verdict = "wrong" if score < self.threshold else "ok" if fits else "unsure"
            found.append(CheckedSyllable(s.start, s.end, s.pinyin, tone, score, verdict))
        return found


def rightness(posteriors: Tensor, admissible: Tensor) -> Tensor:
    """(S,) calibrated scores, from (S, Y) log posteriors and whether each tone is admissible.

    The admissible tones compete with the other full tones. Where the neutral tone is not admissible, it counts
    for neither side, since native speakers reduce many syllables.
    """
    scores = posteriors + _BONUSES
    right = scores.masked_fill(~admissible, -torch.inf).logsumexp(1)
    wrong = scores.masked_fill(admissible | _NEUTRAL, -torch.inf).logsumexp(1)
    return (_SLOPE * (right - wrong) + _OFFSET).sigmoid()


def _tone_posteriors(model: Model, frames: np.ndarray, words: Sequence[Word]) -> Tensor:
    speech = Speech.from_words([frames], [words], model.inventory).to(model.device)
    expected = torch.tensor([syllable.tone - 1 for word in words for syllable in word.syllables])
    return model.given_expected(speech, expected).float().cpu()
