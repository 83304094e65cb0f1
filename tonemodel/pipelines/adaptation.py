"""Adapting an HMM to each speaker or utterance, from hypotheses or from transcripts, before it is decoded."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from copy import copy
from itertools import groupby
from typing import Any, Self

import numpy as np

from tonemodel.alignment.base import spoken_words
from tonemodel.alignment.hmm import check_length, forced_path
from tonemodel.clock import FRAME_RATE
from tonemodel.config.records import AdaptationConfig
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, choose, existing, file_error, require
from tonemodel.formats.kaldi import read_keyed_lines, table_key
from tonemodel.inference.predictor import Predictor
from tonemodel.languages.language import Language
from tonemodel.languages.words import SpokenWord
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.adaptation.methods import Estimator, adapted_scores, estimators
from tonemodel.models.hmm.transcript import spoken_slots
from tonemodel.progress import note
from tonemodel.search.decoder.one_pass import Decoder
from tonemodel.search.decoder.tone_scores import ToneScores
from tonemodel.search.lattice.paths import best_path
from tonemodel.settings import build

ENOUGH_FRAMES = 600 * FRAME_RATE
"""A speaker's further utterances would hardly change the transform, so they get no first pass."""


class Adaptation:
    """Estimates one transform `per` speaker or utterance, in `rounds` rounds of alignment and estimation.

    With `enrolment`, that many of each speaker's first utterances are used with their transcripts, and are not decoded.
    `hypotheses` is a file of ids and texts from another system, which replace the first pass.
    """

    def __init__(self, predictor: Predictor, model: HMM, estimate: Estimator, config: AdaptationConfig) -> None:
        require(config.per == "speaker" or not config.enrolment, "adaptation.enrolment needs adaptation.per=speaker.")
        require(not (config.enrolment and config.hypotheses), "adaptation: give enrolment or hypotheses, not both.")
        self.predictor, self.model, self.estimate = predictor, model, estimate
        self.per, self.enrolment, self.rounds = config.per, config.enrolment, config.rounds
        self.file = existing(config.hypotheses, "adaptation.hypotheses") if config.hypotheses else None
        self.texts = {key: text for key, (_, text) in read_keyed_lines(self.file).items()} if self.file else {}
        self.unusable: set[str] = set()  # the ids that needed a first pass all the same
        self.transforms: dict[Hashable, Any] = {}
        self.enrolled: set[str] = set()

    @classmethod
    def from_settings(cls, predictor: Predictor, config: AdaptationConfig | None) -> Self | None:
        """Build it from the `adaptation` section. Without one, a model uses the method that it was trained for."""
        model, recipe = predictor.model, predictor.checkpoint.recipe
        if not isinstance(model, HMM):
            require(not config, f"adaptation is for HMMs, and {predictor.checkpoint.name} is not one.")
            return None
        if not config:
            if not model.default_adaptation:
                return None
            config = AdaptationConfig(name=model.default_adaptation, options={})
        name = config.name
        if model.default_adaptation == "gender" != name:
            note(f"adaptation={name} starts from the means of all speakers, and leaves those of the genders unused.")
        estimate = build("adaptation", choose("adaptation", name, estimators(model, recipe)), config.options)
        return cls(predictor, model, estimate, config)

    def fit(self, utterances: Sequence[Utterance], decoder: Decoder, pronouncer: Language, skipped: Skipped) -> None:
        """Estimate the transforms. One speaker's frames are held at a time."""
        if self.file and self.texts.keys().isdisjoint(table_key(utterance.id) for utterance in utterances):
            raise file_error(self.file, "it has no hypothesis for any of these utterances. Check data.split.")
        if self.file and not any(word.readings for text in self.texts.values() for word in pronouncer.words(text)):
            raise file_error(self.file, "it has no hanzi and no pinyin with tones, so its texts cannot be aligned.")
        groups = defaultdict(list)
        for utterance in utterances:
            groups[utterance.voice].append(utterance)
        if self.enrolment:
            self.enrolled = {utterance.id for group in groups.values() for utterance in group[: self.enrolment]}
            require(len(self.enrolled) < len(utterances), "adaptation.enrolment leaves no utterance to decode.")
        quick = copy(decoder)
        quick.tones, quick.pruning = ToneScores(), decoder.pruning._replace(lattice_beam=0.0)
        features = self.predictor.features([utterance for group in groups.values() for utterance in group], skipped)
        for key, group in groupby(features, lambda pair: self._key(pair[0])):
            speech = self._chosen(group)
            for _ in range(self.rounds):
                found = []
                for utterance, frames in speech:
                    try:
                        found.append(
                            (self.model.compensate(frames), self._states(utterance, frames, quick, pronouncer))
                        )
                    except TonemodelError as error:
                        skipped.add(utterance.id, utterance.audio.path, str(error))
                if found:
                    self.transforms[key] = self.estimate(*map(np.concatenate, zip(*found, strict=True)))
        if self.unusable:
            count, first = len(self.unusable), min(self.unusable)
            note(f"{self.file}: {count} utterances, such as {first}, have no text that aligns, and got a first pass.")

    def scores(self, utterance: Utterance, frames: np.ndarray) -> np.ndarray:
        """(T, states) log likelihoods of the utterance's features under its transform, if it has one."""
        return adapted_scores(self.model, self.model.compensate(frames), self.transforms.get(self._key(utterance)))

    def _key(self, utterance: Utterance) -> Hashable:
        return utterance.voice if self.per == "speaker" else utterance.id

    def _chosen(self, group: Iterable[tuple[Utterance, np.ndarray]]) -> list[tuple[Utterance, np.ndarray]]:
        chosen, total = [], 0
        for utterance, frames in group:
            if utterance.id in self.enrolled if self.enrolment else total < ENOUGH_FRAMES:
                chosen.append((utterance, frames))
                total += len(frames)
        return chosen

    def _states(self, utterance: Utterance, frames: np.ndarray, decoder: Decoder, pronouncer: Language) -> np.ndarray:
        scores = self.scores(utterance, frames)
        if self.enrolment:
            return self._forced(spoken_words(utterance.text, utterance.pinyin, pronouncer), scores)
        if self.file:
            try:
                return self._forced(spoken_words(self.texts.get(table_key(utterance.id)), None, pronouncer), scores)
            except TonemodelError:
                self.unusable.add(utterance.id)
        lattice = decoder.decode(scores)
        return decoder.states(lattice, best_path(lattice), scores)

    def _forced(self, words: list[SpokenWord], scores: np.ndarray) -> np.ndarray:
        slots = spoken_slots(words, not self.model.table.tonal)
        check_length(self.model, slots, len(scores))
        transcript, nodes = forced_path(self.model, slots, scores, len(scores))
        return self.model.columns(transcript)[nodes]
