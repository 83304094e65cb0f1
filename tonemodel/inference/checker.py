"""Finds which syllables of a text were said, and how well the pitch of each fits the tones that the text admits."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import compress
from pathlib import Path
from typing import Literal, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from tonemodel.alignment.base import ForcedAligner, words_to_align
from tonemodel.alignment.result import Alignment, Mismatch
from tonemodel.alignment.spotting import LEAST_FIT, Spotter, fits
from tonemodel.alignment.variants import align_with_variants
from tonemodel.clock import to_frame
from tonemodel.corpus.records import Syllable, Utterance, Word
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, require
from tonemodel.features.augmentation.citation_forms import WORD_SYLLABLES
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.store import FeatureStore
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.predictor import joint_features
from tonemodel.inference.recording import PITCH
from tonemodel.languages.language import Language
from tonemodel.languages.mandarin.admissible import admissible_tones
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.registry import require_mandarin
from tonemodel.languages.words import SpokenWord
from tonemodel.models.ctc.analysis import CTCAnalysis
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.models.speech import Speech, fits_audio

NO_SPEECH = "no speech was found"
OTHER_TEXT = "the transcript does not seem to match the audio"
NO_PITCH = "there is no pitch to go by, as in a whisper or a noise"

_NEUTRAL = torch.tensor(MANDARIN.tones) == MANDARIN.neutral_tone
_BONUSES = torch.tensor([0.0, 0.3, 0.5, 0.0, 3.5])  # they offset the excess false alarms of tones 2, 3 and 5 on dev
_SLOPE, _OFFSET = 0.8, 0.58  # Platt scaling, fitted on dev with simulated mistakes and right tones weighted equally
_NEUTRAL_IN_WORD = 8.0  # it offsets that tone's rarity in both models' training words
_SPECTRUM_WEIGHT = 0.5  # of the encoder in the tone that is heard in a sentence
_CLEAR_FIT = -6.0  # few syllables of another text reach it
_LEAST_VOICED = 3  # frames
_WORD_PAUSE = 25  # frames of silence that part two isolated words

Verdict = Literal["ok", "wrong", "unsure", "missing"]


class CheckedSyllable(NamedTuple):
    """The verdict on one syllable of the text.

    It is `missing` if nothing or another syllable was said in its place, and `unsure` if its pitch does not decide.
    """

    start: float  # seconds; a syllable that was left out starts and ends where it should have been
    end: float
    syllable: str  # the text's pinyin, such as "hao3"
    heard: int | None  # the likeliest tone, 1 to 5; for a wrong syllable, the likeliest of the wrong ones
    score: float | None  # the probability that the tone is right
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

    The shipped `tone_encoder` hears which syllables were said, and times them unless their times come from elsewhere.
    Isolated words of one or two syllables go to `by_word`, if there is one, whose evidence is added to the encoder's.
    """

    def __init__(self, members: Sequence[Checkpoint], by_word: Sequence[Checkpoint], threshold: float) -> None:
        for member in (*members, *by_word):
            require(member.model.has_tones, f"this {member.name} model has no tones to check.")
            require_mandarin(member.inventory, "check")
        self.members, self.by_word, self.threshold = members, by_word, threshold
        self.listener = Checkpoint.load("tone_encoder")
        self.listener.to(str(members[0].model.device))
        self.encoder = cast(Ensemble, self.listener.model)

    def check_samples(
        self, samples: np.ndarray, words: Sequence[SpokenWord], aligner: ForcedAligner | None
    ) -> CheckedRecording:
        """Check one recording, from its mono samples at 16 kHz."""
        features = cache(partial(Recipe.compute, samples=samples, extracted={}))
        alignment = align_with_variants(aligner, features(aligner.recipe), words) if aligner else None
        return self._checked(features, words, alignment)

    def check(
        self, utterances: Iterable[Utterance], pronouncer: Language, skipped: Skipped, folder: Path
    ) -> Iterator[tuple[Utterance, CheckedRecording]]:
        """Check a corpus, with the feature cache in `folder`. Times are used if given. Failures go to `skipped`."""
        recipes = dict.fromkeys([*(one.recipe for one in (self.listener, *self.members, *self.by_word)), PITCH])
        stores = [FeatureStore(recipe, folder, also=self.listener.recipe) for recipe in recipes]
        for utterance, frames in joint_features(stores, utterances, skipped, "Checking"):
            features = dict(zip(recipes, frames, strict=True)).__getitem__
            try:
                if not utterance.words:
                    words, alignment = words_to_align(utterance.text, utterance.pinyin, pronouncer), None
                elif fits_audio(utterance, len(frames[0]), skipped):
                    words, alignment = pronouncer.marked_words(utterance.text or ""), Alignment(utterance.words, 1.0)
                else:
                    continue
                yield utterance, self._checked(features, words, alignment)
            except TonemodelError as error:
                skipped.add(utterance.id, utterance.audio.path, str(error))

    @torch.no_grad()
    def _checked(
        self, features: Callable[[Recipe], np.ndarray], words: Sequence[SpokenWord], alignment: Alignment | None
    ) -> CheckedRecording:
        frames, pitch = features(self.listener.recipe), np.nan_to_num(features(PITCH)[:, 0])
        spotter = Spotter(self.encoder, self.listener.recipe, frames)
        alignment = alignment or align_with_variants(spotter, frames, words)
        syllables = [syllable for word in alignment.words for syllable in word.syllables]
        said, voiced, problem = _evidence(spotter.analysis, syllables, pitch)
        checks = [
            CheckedSyllable(s.start, s.end, s.pinyin, None, None, "unsure" if is_said else "missing")
            for s, is_said in zip(syllables, said, strict=True)
        ]
        if voiced.any():
            tones = admissible_tones([(syllable.base, syllable.tone) for syllable in syllables], words)
            timed = [number for number, s in enumerate(syllables) if s.start < s.end]
            admissible = torch.tensor([[tone in tones[number] for tone in MANDARIN.tones] for number in timed])
            verdicts = self._verdicts(features, spotter.analysis, alignment.words, admissible)
            for number, verdict in compress(zip(timed, verdicts, strict=True), voiced[timed]):
                checks[number] = CheckedSyllable(*checks[number][:3], *verdict)
        unknown = tuple(word.text for word in words if not word.readings and word.marker is None)
        mismatches = alignment.mismatches if said.any() else ()
        return CheckedRecording(checks, alignment.words, pitch, mismatches, unknown, problem)

    def _verdicts(
        self, features: Callable[[Recipe], np.ndarray], analysis: CTCAnalysis, words: Sequence[Word], admissible: Tensor
    ) -> Iterator[tuple[int, float, Verdict]]:
        """The tone heard, the score and the verdict of each syllable that has a duration."""
        words = [replace(word, syllables=tuple(s for s in word.syllables if s.start < s.end)) for word in words]
        expected = torch.tensor([syllable.tone - 1 for word in words for syllable in word.syllables])

        def speech(member: Checkpoint) -> Speech:
            return Speech.from_words([features(member.recipe)], [words], member.inventory).to(member.model.device)

        def mean(members: Sequence[Checkpoint], shape: Callable[[Speech], Speech]) -> Tensor:
            each = [one.model.given_expected(shape(speech(one)), expected).float().cpu() for one in members]
            return torch.stack(each).mean(0)

        isolated = _by_word(speech(self.listener))
        by_spectrum = self.encoder.calibrated(analysis.scores(isolated.spans), isolated).cpu()  # without its bigram
        if self.by_word and isolated.counts.max() <= WORD_SYLLABLES:
            posteriors = likeliest = (
                mean(self.by_word, _by_word) + by_spectrum + _NEUTRAL_IN_WORD * (admissible & _NEUTRAL)
            )
            admissible[isolated.utterance_edges.all(1) & (admissible & _NEUTRAL).any(1)] = True  # it has no form alone
            scores = log_odds(posteriors, admissible).sigmoid()
        else:  # here the encoder knows the words, so it has no say in the score
            posteriors = mean(self.members, lambda whole: whole)
            scores = (_SLOPE * log_odds(posteriors + _BONUSES, admissible) + _OFFSET).sigmoid()
            likeliest = posteriors + _SPECTRUM_WEIGHT * by_spectrum
        wrong = (scores < self.threshold)[:, None]
        heard = torch.where(wrong, posteriors.masked_fill(admissible | _NEUTRAL, -torch.inf), likeliest)
        for tone, score, own in zip(heard.argmax(1).tolist(), scores.tolist(), admissible.tolist(), strict=True):
            yield tone + 1, score, "wrong" if score < self.threshold else "ok" if own[tone] else "unsure"


def log_odds(posteriors: Tensor, admissible: Tensor) -> Tensor:
    """(S,) of the admissible tones against the other full tones, from (S, Y) log posteriors and booleans.

    Where the neutral tone is not admissible, it counts for neither side, since native speakers reduce many syllables.
    """
    right = posteriors.masked_fill(~admissible, -torch.inf).logsumexp(1)
    return right - posteriors.masked_fill(admissible | _NEUTRAL, -torch.inf).logsumexp(1)


def _evidence(
    analysis: CTCAnalysis, syllables: Sequence[Syllable], pitch: np.ndarray
) -> tuple[np.ndarray, np.ndarray, str | None]:
    """(S,) whether each syllable was said, (S,) whether with a pitch, and any problem of the whole recording."""
    fit, none = fits(analysis, syllables), np.zeros(len(syllables), bool)
    spans = torch.tensor([[to_frame(s.start), to_frame(s.end)] for s in syllables]).clamp(0, len(pitch))
    said, clear, counts = fit >= LEAST_FIT, (fit >= _CLEAR_FIT).sum(), np.r_[0, (pitch > 0).cumsum()]
    voiced = said & torch.isin(spans[:, 0], analysis.voiced(spans[torch.from_numpy(said)])[:, 0]).numpy()
    voiced &= np.diff(counts[spans.numpy()])[:, 0] >= _LEAST_VOICED
    found, lacks_pitch = analysis.chosen_spikes().sum(), 3 * voiced.sum() < max(said.sum(), 1)
    if lacks_pitch and 2 * (fit >= _CLEAR_FIT / 2).sum() >= max(said.sum(), 1) and not (pitch > 0).mean() > 0.2:
        return said, none, NO_PITCH
    if lacks_pitch and not len(analysis.find().spans):
        return none, none, NO_SPEECH
    if found > WORD_SYLLABLES + 1 and 3 * clear < min(found, len(syllables)):
        return none, none, OTHER_TEXT
    return said, voiced, None


def _by_word(speech: Speech) -> Speech:
    """One utterance as several, cut in the middle of its long pauses."""
    (firsts,) = torch.where(speech.spans[1:, 0] - speech.spans[:-1, 1] >= _WORD_PAUSE)
    cuts, zero = (speech.spans[firsts, 1] + speech.spans[firsts + 1, 0]) // 2, torch.zeros(1, dtype=torch.long)
    lengths = cuts.diff(prepend=zero, append=speech.lengths)
    return replace(speech, lengths=lengths, counts=(firsts + 1).diff(prepend=zero, append=speech.counts))
