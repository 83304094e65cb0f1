"""Forced alignment of one recording with its text."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tonemodel.algorithms.trellis import LazyScores, scores_along
from tonemodel.algorithms.viterbi import Scores
from tonemodel.alignment.base import ForcedAligner, is_credible
from tonemodel.alignment.confidence import confidence, shortfalls, worst_excess
from tonemodel.alignment.music import find_music, runs, suits
from tonemodel.alignment.renormalisation import renormalised
from tonemodel.alignment.result import SyllableTimes
from tonemodel.alignment.tails import with_tails
from tonemodel.clock import to_frame, to_seconds
from tonemodel.corpus.records import Phone, Syllable, Word
from tonemodel.errors import require
from tonemodel.features.recipe import Recipe
from tonemodel.features.steps.normalisation import SpeechNorm
from tonemodel.languages.words import SpokenWord
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.emissions import with_scores
from tonemodel.models.hmm.transcript import Slot, Transcript, spoken_slots, timed_slots, with_boundaries

FIRST_BEAM = 120.0  # enough for a text that matches
BEAM = 600.0
LONG_BEAM = 3000.0  # beyond LONG_FRAMES, when the whole text is forced
LONG_FRAMES = 3000

_SURE, _EXCESS = 0.9, 160.0  # the first search stands if it has this confidence, and no greater `worst_excess`
_FILLER_SHORTFALL = 6.0  # per frame: the confidence's borderline, plus what the transitions of fast speech cost
_SPEECH_GAIN = 5.75  # in speech the best state beats the garbage state by about 8 per frame, and in noise by less
_MOST_IN_MUSIC = 0.25  # with a greater share of the syllables in it, a steady sound is slow speech


class HMMAligner(ForcedAligner):
    """Viterbi alignment with an HMM. Only a toneless HMM chooses among readings, so pitch never decides a label."""

    def __init__(self, model: HMM, recipe: Recipe, fingerprint: str) -> None:
        super().__init__(model.inventory, recipe, fingerprint)
        self.model = model
        first, *_ = recipe.streams.values()
        self._norm = next((step for step in first.steps if isinstance(step, SpeechNorm)), None)  # column 0 is a level
        self._width, self._finds_music = first.extractor.width, suits(first)
        self.chooses_readings, self.parallel = not model.table.tonal, model.device.type == "cpu"

    def place(self, frames: np.ndarray, words: Sequence[SpokenWord]) -> SyllableTimes:
        slots = spoken_slots(words, alternatives=self.chooses_readings)
        check_length(self.model, slots, len(frames))
        has_markers = any(word.marker for word in words)
        return (
            self._around_music(frames, slots)
            or (None if has_markers or len(frames) > LONG_FRAMES else self._quick(frames, slots))
            or self._with_filler(frames, slots, np.zeros(len(frames), bool))
            or self._forced(frames, slots)
        )

    def time_syllables(self, frames: np.ndarray, slots: Sequence[Slot]) -> list[Syllable]:
        check_length(self.model, slots, len(frames))
        return list(self._syllables(*forced_path(self.model, slots, self._scores(frames), len(frames))).values())

    def add_phones(self, frames: np.ndarray, words: Sequence[Word]) -> tuple[Word, ...]:
        found = iter(self.time_syllables(frames, timed_slots(words)))
        return tuple(
            Word(word.text, tuple(_with_phones(syllable, next(found).phones) for syllable in word.syllables))
            for word in words
        )

    def _scores(self, frames: np.ndarray) -> LazyScores:
        require(not (frames == frames[0]).all(), "the audio is silent")
        return self.model.emissions.lazy(self.model.compensate(frames))

    def _quick(self, frames: np.ndarray, slots: Sequence[Slot]) -> SyllableTimes | None:
        """Force the whole text with a narrow beam. The result stands only if every part of it matches well."""
        scores, transcript = self._scores(frames), self.model.transcript(slots)
        if not len(nodes := self.model.align(transcript, scores, FIRST_BEAM).nodes):
            return None
        counted = shortfalls(self.model, scores, transcript, nodes)
        if (sure := confidence(counted)) < _SURE or worst_excess(counted) > _EXCESS:
            return None
        return SyllableTimes(self._timed(frames, transcript, nodes), sure)

    def _forced(self, frames: np.ndarray, slots: Sequence[Slot]) -> SyllableTimes:
        scores = self._scores(frames)
        transcript, nodes = forced_path(self.model, slots, scores, len(frames))
        sure = confidence(shortfalls(self.model, scores, transcript, nodes))
        return SyllableTimes(self._timed(frames, transcript, nodes), sure)

    def _around_music(self, frames: np.ndarray, slots: Sequence[Slot]) -> SyllableTimes | None:
        """If there is music, search with features that are normalised without it."""
        if not (self._norm and self._finds_music):
            return None
        music = find_music(frames, self._norm)
        if music.all() or not music.any():
            return None
        if not (times := self._with_filler(frames, slots, music)):
            return None
        inside = [music[to_frame((s.start + s.end) / 2)] for s in times.syllables if s]
        return times if sum(inside) <= _MOST_IN_MUSIC * len(inside) else None

    def _with_filler(self, frames: np.ndarray, slots: Sequence[Slot], music: np.ndarray) -> SyllableTimes | None:
        """Search a graph that may leave out clauses, and may give the sound between them to a filler.

        The filler scores a fixed amount below each frame's best state, so it beats only text that would be flagged.
        In music it equals the best state.
        """
        original, frames = frames, renormalised(frames, music, self._norm, self._width) if self._norm else frames
        model, scores, transcript = self.model, self._scores(frames), self.model.transcript(with_boundaries(slots))
        best = model.best_scores(scores)
        filler = best - _FILLER_SHORTFALL * ~music
        if not len(nodes := model.align(transcript, with_scores(scores, model.table.garbage, filler), BEAM).nodes):
            return None
        in_pause = transcript.owners[nodes, 0] < 0
        filled = in_pause & (transcript.graph.columns[nodes] == model.table.garbage)
        rest = ~(filled | (music & in_pause))
        sure = confidence(shortfalls(model, scores._replace(powers=scores.powers[rest]), transcript, nodes[rest]))
        stray = self._speech_spans(frames, scores, best, filled & ~music)
        times = SyllableTimes(self._timed(original, transcript, nodes), sure, stray)
        return times if is_credible(times, slots) else None

    def _speech_spans(
        self, frames: np.ndarray, scores: LazyScores, best: np.ndarray, chosen: np.ndarray
    ) -> list[tuple[float, float]]:
        """The times of the runs of `chosen` frames that are loud and sound like speech."""
        loud = frames[:, 0] > -self._norm.depth / 2 if self._norm else True
        gains = best - scores_along(scores, np.full(len(best), self.model.table.garbage))
        return [(to_seconds(a), to_seconds(b)) for a, b in runs(chosen & loud) if gains[a:b].mean() > _SPEECH_GAIN]

    def _timed(self, frames: np.ndarray, transcript: Transcript, nodes: np.ndarray) -> list[Syllable | None]:
        """The syllable of each slot that has readings, with any tail."""
        if self._norm:
            is_garbage = transcript.graph.columns[nodes] == self.model.table.garbage
            nodes = with_tails(nodes, transcript.owners[nodes, 0], frames[:, 0], is_garbage)
        found = self._syllables(transcript, nodes)
        return [found.get(number) for number, slot in enumerate(transcript.slots) if slot.readings]

    def _syllables(self, transcript: Transcript, nodes: np.ndarray) -> dict[int, Syllable]:
        """The syllables on a path, by their slots."""
        table, owners = self.model.table, transcript.owners[nodes]
        edges = [0, *(np.flatnonzero(np.diff(owners, axis=0).any(1)) + 1).tolist(), len(nodes)]
        phones: list[Phone] = []
        syllables = {}
        for start, stop in pairwise(edges):
            slot, reading, place = owners[start].tolist()
            if reading >= 0:
                base, tone = transcript.slots[slot].readings[reading]
                units = table.spell(base, tone)
                phones.append(Phone(table.units[units[place]].phone, to_seconds(start), to_seconds(stop)))
                if place == len(units) - 1:
                    syllables[slot] = Syllable(base, tone, phones[0].start, phones[-1].end, tuple(phones))
                    phones = []
        return syllables


def forced_path(model: HMM, slots: Sequence[Slot], scores: Scores, frames: int) -> tuple[Transcript, np.ndarray]:
    """The graph of the slots, and (frames,) the nodes on the best path through it."""
    transcript = model.transcript(slots)
    nodes = model.align(transcript, scores, BEAM if frames <= LONG_FRAMES else LONG_BEAM).nodes
    require(len(nodes), "no path through the transcript fits the audio")
    return transcript, nodes


def check_length(model: HMM, slots: Sequence[Slot], frames: int) -> None:
    """Raise an error if the transcript has more states than the audio has frames."""
    table = model.table
    shortest = table.length // 2 + 1 if model.skip else table.length
    spoken = [slot.readings[0] for slot in slots if slot.readings and not slot.marker]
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
