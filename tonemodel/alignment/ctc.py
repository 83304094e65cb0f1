"""Forced alignment with a CTC model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch

from tonemodel.algorithms.viterbi import Graph, viterbi
from tonemodel.alignment.base import ForcedAligner, is_credible
from tonemodel.alignment.result import SyllableTimes
from tonemodel.clock import to_seconds
from tonemodel.corpus.records import Phone, Syllable, Word
from tonemodel.errors import require
from tonemodel.features.recipe import Recipe
from tonemodel.languages.inventory import ANY, Inventory
from tonemodel.languages.words import SpokenWord, TonalSyllable
from tonemodel.models.ctc.analysis import CTCAnalysis
from tonemodel.models.ctc.labels import STEP
from tonemodel.models.ctc.spikes import spaced
from tonemodel.models.hmm.transcript import REACH, Slot, marker_edges, omissions, spoken_slots, with_boundaries
from tonemodel.models.neural.ensemble import Ensemble

_ONSET_SHARE = 0.25
_OTHER_READING = -4.0  # log weight
_UNKNOWN = -3.0  # the log score of a syllable without a label, against the likeliest one
_FILLER = -4.5  # likewise, of a syllable that the text lacks
_MARKER, _OMISSION, _OMITTED_CLAUSE = -2.0, -15.0, -0.3  # log weights, as in the HMM's graph
_FEW = 20  # clauses
_FLOOR = -12.0  # of a step's score, so that one wrong syllable moves no others
_LEAST_APART = 12  # frames; a spike nearer to a syllable is part of it
_CLEAR = 0.6  # the posterior of a base syllable that music and noise seldom reach
_BEAM, _LONG_STEPS = 600.0, 1500  # shorter recordings are searched without pruning

# The confidence falls with the log probability that the transcript loses against the best path, per syllable.
_USUAL_LOSS, _BORDERLINE, _SPREAD = 0.6, 4.5, 0.6
_PRIOR_SYLLABLES = 2  # with the usual loss, so that one syllable is not rejected on little evidence
_STRETCH_STEPS = 750  # a long recording gets the confidence of its worst 30 s

# The columns of the scores that follow the blank's.
_ANY_SOUND, _ANY_SYLLABLE, _BLANK_OR_FILLER, _FIRST_BASE = range(1, 5)
_START = -1


class CTCPath(NamedTuple):
    """The best path through a text. It has no steps if the text does not fit."""

    score: float
    columns: np.ndarray  # (steps,)
    losses: np.ndarray  # (steps,) in log probability, against each step's best column
    readings: dict[int, TonalSyllable]  # of the slots that were said, in order
    centres: np.ndarray  # the middle frame of each of those


class CTCAligner(ForcedAligner):
    """Places each syllable by the posteriors of base syllables, so that tones play no part. It finds no phones."""

    def __init__(self, model: Ensemble, recipe: Recipe, fingerprint: str) -> None:
        super().__init__(model.inventory, recipe, fingerprint)
        self.model = model
        self._last: tuple[np.ndarray, CTCAnalysis] | None = None

    def place(self, frames: np.ndarray, words: Sequence[SpokenWord]) -> SyllableTimes:
        analysis, slots = self._analyse(frames, keep=False), spoken_slots(words, alternatives=True)
        times = _place(analysis, with_boundaries(slots))
        return times if is_credible(times, slots) else _place(analysis, slots)

    def time_syllables(self, frames: np.ndarray, slots: Sequence[Slot]) -> list[Syllable]:
        return align_slots(self._analyse(frames, keep=True), slots)[0]

    def add_phones(self, frames: np.ndarray, words: Sequence[Word]) -> tuple[Word, ...]:
        """Only an estimate, for languages without a shipped HMM: an onset gets a fixed share of its syllable."""
        require(not self.language.has_aligner, "a CTC aligner finds no phones. Use an HMM, such as aligner=aligner.")

        def divided(s: Syllable) -> Syllable:
            onset, rime = self.model.inventory.split(s.base)
            edge = s.start + bool(onset) * _ONSET_SHARE * (s.end - s.start)
            return replace(s, phones=(*[Phone(onset, s.start, edge)] * bool(onset), Phone(rime, edge, s.end)))

        return tuple(Word(word.text, tuple(map(divided, word.syllables))) for word in words)

    @torch.no_grad()
    def _analyse(self, frames: np.ndarray, keep: bool) -> CTCAnalysis:
        """With `keep`, the network runs once for all the hypotheses of an N-best list."""
        last = self._last
        if not (last and last[0] is frames):
            last = frames, self.model.ctc_analysis(torch.from_numpy(frames).to(self.model.device))
        self._last = last if keep else None
        return last[1]


def align_slots(analysis: CTCAnalysis, slots: Sequence[Slot]) -> tuple[list[Syllable], float]:
    """The timed syllables of the slots that have readings, and the confidence that the recording says them."""
    syllables, confidence, _ = _place(analysis, slots)
    return list(filter(None, syllables)), confidence


def _place(analysis: CTCAnalysis, slots: Sequence[Slot]) -> SyllableTimes:
    path, spikes = best_path(analysis, slots), analysis.spikes
    readable = [number for number, slot in enumerate(slots) if slot.readings]
    too_short = f"its {len(readable)} syllables do not fit in {to_seconds(analysis.frames):.2f} s of audio"
    require(len(path.columns), too_short)

    # The spikes that fell to the filler bound the spans of their neighbours. The clear ones are speech.
    others = other_spikes(analysis, path.centres) & (path.columns[spikes.anchors // STEP] == _BLANK_OR_FILLER)
    clear = (1 - np.exp(spikes.blank)) * np.exp(spikes.bases.max(1)) > _CLEAR
    spans = timed_spans(analysis, np.r_[path.centres, spikes.anchors[others]])
    require(len(spans) >= len(path.centres), too_short)
    syllables = {at: Syllable(*one, *span) for (at, one), span in zip(path.readings.items(), spans, strict=False)}
    losses = path.losses * ~np.isin(path.columns, (_ANY_SOUND, _BLANK_OR_FILLER))
    stray = list(compress(spans[len(syllables) :], clear[others]))
    return SyllableTimes(list(map(syllables.get, readable)), _confidence(losses, path.centres // STEP), stray)


def best_path(
    analysis: CTCAnalysis,
    slots: Sequence[Slot],
    filler: float = _FILLER,
    omission: tuple[float, float] = (_OMISSION, 0),
) -> CTCPath:
    """`filler` is the log score of a syllable that the text lacks, and `omission` has the weights of `_text_graph`."""
    matrix = analysis.posteriors.matrix("base_syllables").cpu().numpy()
    blank, likeliest = matrix[:, :1], matrix[:, 1:].max(1, keepdims=True)
    unknown = likeliest + _UNKNOWN
    scores = np.c_[blank, np.maximum(blank, unknown), unknown, np.maximum(blank, likeliest + filler), matrix[:, 1:]]
    scores = np.maximum(scores - matrix.max(1, keepdims=True), _FLOOR)

    graph, owners = _text_graph(slots, analysis.inventory, *omission)
    score, nodes = viterbi(graph, scores, _BEAM if len(scores) > _LONG_STEPS else math.inf)
    steps, columns = np.flatnonzero(owners[nodes, 0] >= 0), graph.columns[nodes]
    readings = {slot: slots[slot].readings[reading] for slot, reading in owners[nodes[steps]].tolist()}
    _, places, counts = np.unique(owners[nodes[steps], 0], return_inverse=True, return_counts=True)
    centres = (np.bincount(places, STEP * steps + STEP / 2) / counts).astype(int)
    return CTCPath(score, columns, -scores[np.arange(len(nodes)), columns], readings, centres)


def other_spikes(analysis: CTCAnalysis, centres: np.ndarray) -> np.ndarray:
    """(K,) whether each spike is likely to be a syllable, and is none of those around the frames `centres`."""
    anchors = analysis.spikes.anchors
    apart = centres.searchsorted(anchors + _LEAST_APART) == centres.searchsorted(anchors - _LEAST_APART)
    return analysis.spikes.likely & apart


def timed_spans(analysis: CTCAnalysis, centres: np.ndarray) -> list[tuple[float, float]]:
    """The times of the syllables around the frames `centres`, in any order; none if they do not fit."""
    order = centres.argsort(kind="stable")
    anchors = spaced(centres[order], analysis.frames)
    if (anchors < 0).any():
        return []
    return [(to_seconds(start), to_seconds(stop)) for start, stop in analysis.spans(anchors)[order.argsort()].tolist()]


def _text_graph(slots: Sequence[Slot], inventory: Inventory, omission: float, each: float) -> tuple[Graph, np.ndarray]:
    """CTC's graph with a node for each reading, and (nodes, 2) each node's slot and reading, or -1 for a blank.

    A word without a pronunciation is an optional node that emits any sound. Leaving out clauses has the log weight
    `omission`, and `each` more for each of the first few.
    """
    columns: list[int] = []
    owners: list[tuple[int, int]] = []
    arcs: list[tuple[int, int, float]] = []

    def add(column: int, sources: Sequence[int], weight: float = 0.0, owner: tuple[int, int] = (-1, -1)) -> int:
        node = len(columns)
        arcs.append((node, node, 0.0))
        arcs.extend((source, node, weight) for source in sources if source == _START or columns[source] != column)
        columns.append(column)
        owners.append(owner)
        return node

    exits = [_START, add(_BLANK_OR_FILLER * any(slot.boundary for slot in slots), [_START])]
    firsts, lasts = marker_edges(slots)
    for number, slot in enumerate(slots):
        if number in firsts:
            bypass = exits
        nodes = [
            add(
                _column(base, inventory),
                exits,
                _MARKER * (number in firsts) + _OTHER_READING * (place > 0),
                (number, place),
            )
            for place, (base, _) in enumerate(slot.readings)
        ] or [add(_ANY_SOUND, exits)]
        exits = [*nodes, add(_BLANK_OR_FILLER * slot.boundary, nodes), *exits[-2:] * (not slot.readings)]
        if number in lasts:
            exits += bypass
    boundaries = [node for node, column in enumerate(columns) if column == _BLANK_OR_FILLER]
    places = {node: place for place, node in enumerate(boundaries)}
    for source, target, weight in omissions(boundaries, omission, _OMITTED_CLAUSE):
        arcs.append((source, target, weight + each * min(places[target] - places[source], _FEW)))
    skip = omission + _OMITTED_CLAUSE * REACH + each * _FEW  # a reading may begin anywhere in a long text
    rows = np.array(arcs + [(boundaries[0], target, skip) for target in boundaries[REACH + 1 :]])
    opening = rows[:, 0] == _START
    starts, ends = np.full((2, len(columns)), -math.inf)
    starts[rows[opening, 1].astype(int)] = rows[opening, 2]
    ends[boundaries] = omission + each * np.arange(len(boundaries))[::-1].clip(max=_FEW)
    ends[[node for node in exits if node != _START]] = 0
    return Graph.from_arcs(columns, rows[~opening], starts, ends), np.array(owners)


def _column(base: str, inventory: Inventory) -> int:
    return _ANY_SYLLABLE if (index := inventory.base_index(base)) == ANY else _FIRST_BASE + index


def _confidence(losses: np.ndarray, syllable_steps: np.ndarray) -> float:
    window = np.ones(min(len(losses), _STRETCH_STEPS))
    counts = np.bincount(syllable_steps, minlength=len(losses))
    loss, count = (np.convolve(values, window, "valid") for values in (losses, counts))
    worst = ((loss + _PRIOR_SYLLABLES * _USUAL_LOSS) / (count + _PRIOR_SYLLABLES)).max()
    return (1 - math.tanh((worst - _BORDERLINE) / _SPREAD / 2)) / 2
