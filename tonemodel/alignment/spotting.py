"""Finding which syllables of a text were said at all, and where."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.special import logsumexp

from tonemodel.alignment.ctc import CTCAligner, best_path, other_spikes, timed_spans
from tonemodel.alignment.result import Alignment, SyllableTimes, assemble
from tonemodel.clock import to_frame, to_seconds
from tonemodel.corpus.records import Syllable
from tonemodel.errors import require
from tonemodel.features.recipe import Recipe
from tonemodel.languages.inventory import ANY
from tonemodel.languages.words import SpokenWord
from tonemodel.models.ctc.analysis import CTCAnalysis
from tonemodel.models.ctc.labels import STEP
from tonemodel.models.hmm.transcript import spoken_slots
from tonemodel.models.neural.ensemble import Ensemble

LEAST_FIT = -10.0
"""The `fits` under which another syllable was said. Accents and slow speech lower them, so it is lenient."""

_OMISSION = -6.0, -4.5  # the log weights of leaving out a run of syllables, and each of them
_FILLER = -8.0  # and of a syllable that the text lacks
_WEAK, _FAINT = 0.1, 0.01  # the probability of a slow syllable's spikes, and the least that is a syllable at all


class Spotter(CTCAligner):
    """Aligns one recording, in which any syllable of the text may be left out. Such a one gets no duration."""

    def __init__(self, model: Ensemble, recipe: Recipe, frames: np.ndarray) -> None:
        super().__init__(model, recipe, "")
        self.analysis = model.ctc_analysis(torch.from_numpy(frames).to(model.device))

    def align_frames(self, frames: np.ndarray, words: Sequence[SpokenWord]) -> Alignment:
        return assemble(words, self.place(frames, words), to_seconds(len(frames)), self.language)

    def place(self, frames: np.ndarray, words: Sequence[SpokenWord]) -> SyllableTimes:
        require(len(frames), "the audio has no samples")
        analysis = self.analysis if len(frames) == self.analysis.frames else self._analyse(frames, keep=True)
        slots = [slot._replace(boundary=not slot.marker) for slot in spoken_slots(words, alternatives=True)]
        path = best_path(analysis, slots, _FILLER, _OMISSION)
        spans, stray = _spans(analysis, path.centres)
        placed = dict(zip(path.readings, zip(path.readings.values(), spans, strict=False), strict=False))

        syllables: list[Syllable | None] = []
        now = spans[0][0] if spans else 0.0
        for number, slot in enumerate(slots):
            if slot.readings:
                reading, (start, now) = placed.get(number, (slot.readings[0], (now, now)))
                syllables.append(None if slot.marker and start == now else Syllable(*reading, start, now))
        return SyllableTimes(syllables, math.exp(path.score) / 2, stray)  # it only has to rank a number's readings


def fits(analysis: CTCAnalysis, syllables: Sequence[Syllable]) -> np.ndarray:
    """(S,) the log probability that each one's base was said within its times, in any tone; -inf if nothing was."""
    blank, bases, _ = (part.numpy(force=True) for part in analysis.posteriors)
    found = np.full(len(syllables), -math.inf)
    for number, syllable in enumerate(syllables):
        steps = slice(to_frame(syllable.start) // STEP, -(-to_frame(syllable.end) // STEP))
        if syllable.start < syllable.end and (mass := np.exp(blank[steps, 1]).sum()) > _FAINT:
            base = analysis.inventory.base_index(syllable.base)
            own = 0 if base == ANY else bases[steps, base]
            found[number] = logsumexp(blank[steps, 1] + own) - math.log(np.clip(mass, _WEAK, 1))
    return found


def _spans(analysis: CTCAnalysis, centres: np.ndarray) -> tuple[list[tuple[float, float]], list[tuple[float, float]]]:
    """The times of the syllables around the frames `centres`, and of those that the text lacks.

    One of those that has no consonant, and directly follows a syllable of the text, is taken for its drawn-out end.
    """
    spikes, inventory = analysis.spikes, analysis.inventory
    others = np.flatnonzero(other_spikes(analysis, centres) & analysis.chosen_spikes())
    found = timed_spans(analysis, np.r_[centres, spikes.anchors[others]])
    spans, stray = found[: len(centres)], []
    ends = {end: number for number, (_, end) in enumerate(spans)}
    for spike, (start, end) in zip(others, found[len(centres) :], strict=False):
        if start in ends and not inventory.split(inventory.bases[spikes.bases[spike].argmax()])[0]:
            spans[ends[start]] = spans[ends[start]][0], end
        else:
            stray.append((start, end))
    return spans, stray
