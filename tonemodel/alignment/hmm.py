"""Forced alignment of one recording with its text."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tonemodel.algorithms.trellis import LazyScores
from tonemodel.algorithms.viterbi import Scores
from tonemodel.alignment.base import Alignment, ForcedAligner
from tonemodel.alignment.confidence import confidence
from tonemodel.alignment.tails import with_tails
from tonemodel.clock import to_seconds
from tonemodel.corpus.records import Phone, Syllable, Word
from tonemodel.errors import require
from tonemodel.features.recipe import Recipe
from tonemodel.features.transforms.normalisation import SpeechNorm
from tonemodel.models.hmm.transcript import Slot, Transcript, spoken_slots, timed_slots
from tonemodel.models.interfaces import Alignable
from tonemodel.phonology.words import SpokenWord

FIRST_BEAM = 250.0  # enough for a text that matches; below the confidence SURE, the search is repeated with BEAM
SURE = 0.9
BEAM = 600.0
LONG_BEAM = 3000.0  # beyond LONG_FRAMES, where the text or the audio may lack a whole sentence
LONG_FRAMES = 3000


class HMMAligner(ForcedAligner):
    """Viterbi alignment with an HMM. Only a toneless HMM chooses among readings, so pitch never decides a label."""

    def __init__(self, model: Alignable, recipe: Recipe, fingerprint: str) -> None:
        super().__init__(recipe, fingerprint)
        self.model = model
        first, *_ = recipe.streams.values()
        self._has_level = any(isinstance(step, SpeechNorm) for step in first.steps)  # which needs one in column 0

    @property
    def chooses_readings(self) -> bool:
        return not self.model.table.tonal

    @property
    def parallel(self) -> bool:
        return self.model.device.type == "cpu"

    def align_frames(self, frames: np.ndarray, words: Sequence[SpokenWord]) -> Alignment:
        slots = spoken_slots(words, alternatives=self.chooses_readings)
        transcript, nodes, sure = self._checked_search(frames, slots)
        extended = with_tails(nodes, transcript.owners[nodes, 0], frames[:, 0]) if self._has_level else nodes
        syllables = self._syllables(transcript, extended)
        timed = (Word(word.text, tuple(next(syllables) for _ in word.readings)) for word in words if word.readings)
        return Alignment(tuple(timed), sure)

    def time_syllables(self, frames: np.ndarray, slots: Sequence[Slot]) -> list[Syllable]:
        return list(self._syllables(*self._search(frames, slots)))

    def add_phones(self, frames: np.ndarray, words: Sequence[Word]) -> tuple[Word, ...]:
        found = self._syllables(*self._search(frames, timed_slots(words)))
        return tuple(
            Word(word.text, tuple(_with_phones(syllable, next(found).phones) for syllable in word.syllables))
            for word in words
        )

    def _scores(self, frames: np.ndarray, slots: Sequence[Slot]) -> LazyScores:
        check_length(self.model, slots, len(frames))
        require(not (frames == frames[0]).all(), "the audio is silent")
        return self.model.lazy_scores(self.model.compensate(frames))

    def _search(self, frames: np.ndarray, slots: Sequence[Slot]) -> tuple[Transcript, np.ndarray]:
        return forced_path(self.model, slots, self._scores(frames, slots), len(frames))

    def _checked_search(self, frames: np.ndarray, slots: Sequence[Slot]) -> tuple[Transcript, np.ndarray, float]:
        """The graph, the path and its confidence. A narrow beam is tried first."""
        scores = self._scores(frames, slots)
        if len(frames) <= LONG_FRAMES:
            transcript = self.model.transcript(slots)
            nodes = self.model.align(transcript, scores, FIRST_BEAM).nodes
            if len(nodes) and (sure := confidence(self.model, scores, transcript, nodes)) >= SURE:
                return transcript, nodes, sure
        transcript, nodes = forced_path(self.model, slots, scores, len(frames))
        return transcript, nodes, confidence(self.model, scores, transcript, nodes)

    def _syllables(self, transcript: Transcript, nodes: np.ndarray) -> Iterator[Syllable]:
        table, owners = self.model.table, transcript.owners[nodes]
        edges = [0, *(np.flatnonzero(np.diff(owners, axis=0).any(1)) + 1).tolist(), len(nodes)]
        phones: list[Phone] = []
        for start, stop in pairwise(edges):
            slot, reading, place = owners[start].tolist()
            if reading >= 0:
                base, tone = transcript.slots[slot].readings[reading]
                units = table.spell(base, tone)
                phones.append(Phone(table.units[units[place]].phone, to_seconds(start), to_seconds(stop)))
                if place == len(units) - 1:
                    yield Syllable(base, tone, phones[0].start, phones[-1].end, tuple(phones))
                    phones = []


def forced_path(model: Alignable, slots: Sequence[Slot], scores: Scores, frames: int) -> tuple[Transcript, np.ndarray]:
    """The graph of the slots, and (frames,) the nodes on the best path through it."""
    transcript = model.transcript(slots)
    nodes = model.align(transcript, scores, BEAM if frames <= LONG_FRAMES else LONG_BEAM).nodes
    require(len(nodes), "no path through the transcript fits the audio")
    return transcript, nodes


def check_length(model: Alignable, slots: Sequence[Slot], frames: int) -> None:
    """Raise an error if the transcript has more states than the audio has frames."""
    table = model.table
    shortest = table.length // 2 + 1 if model.skip else table.length
    spoken = [slot.readings[0] for slot in slots if slot.readings]
    needed = shortest * sum(len(table.spell(*reading)) for reading in spoken)
    require(
        frames >= needed,
        f"its {len(spoken)} syllables need at least {to_seconds(needed):.2f} s, and the audio lasts "
        f"{to_seconds(frames):.2f} s",
    )


def _with_phones(syllable: Syllable, phones: Sequence[Phone]) -> Syllable:
    """The syllable with the phones, cut or stretched to its own times."""
    inner = (min(max(phone.start, syllable.start), syllable.end) for phone in phones[1:])
    spans = pairwise([syllable.start, *inner, syllable.end])
    return replace(syllable, phones=tuple(Phone(p.label, *span) for p, span in zip(phones, spans, strict=True)))
