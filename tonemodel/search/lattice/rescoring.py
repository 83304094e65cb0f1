"""Tone scores for the links of a lattice (Lei 2006, sections 7.2, 7.6 and 8.4.3)."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import entr

from tonemodel.clock import FRAME_RATE, to_seconds
from tonemodel.corpus.records import Syllable
from tonemodel.formats.lattice import Lattice
from tonemodel.languages.inventory import Inventory
from tonemodel.models.base import Model
from tonemodel.models.interfaces import FrameModel, LeftToneScorer, WordScorer
from tonemodel.search.lattice.paths import distinct_links, frame_tone_posteriors
from tonemodel.search.lattice.segments import LatticeSyllables, Segment, SyllableRuns, Syllables, adjacent, by_left_tone

LEAST_POSTERIOR = 1e-3
"""The floor on a tone's posterior, since some syllables are not spoken with their dictionary tone."""

PRUNED = -1e5
"""The oracle's score for a wrong tone. It is finite so that, if all paths have some, the one with the fewest wins."""


class Weights(NamedTuple):
    acoustic_scale: float
    word_penalty: float
    tone_weight: float

    @property
    def steps(self) -> tuple[float, ...]:
        """The tuner's steps, in the logarithm of a scale or a weight. A tone weight of 0 stays 0."""
        return 0.25, 1.0, 0.6 * bool(self.tone_weight)


class ToneLattice(NamedTuple):
    """A lattice, and (L,) for each link the sum over its syllables of frames × log P(tone | audio) (equation 7.12)."""

    lattice: Lattice
    tones: np.ndarray

    def rescored(self, weights: Weights) -> Lattice:
        """The lattice under these weights, with the tone scores counted as acoustic."""
        scale, penalty, weight = weights
        acoustic = self.lattice.acoustic + weight / scale * self.tones
        return replace(self.lattice, acoustic=acoustic, acoustic_scale=scale, word_penalty=penalty)


@torch.no_grad()
def score_tones(
    lattice: Lattice, frames: np.ndarray, model: Model, min_frames: int = 0, max_entropy: float | None = None
) -> ToneLattice:
    """Score each syllable of `min_frames` or more from the utterance's (T, D) features. Parts must be syllables.

    Each distinct segment is scored once, between the neighbours that it has on the best path through it. Where the
    entropy of a syllable's tones is above `max_entropy`, the lattice's own tone posteriors are used (section 7.6.1).
    """
    by_left = isinstance(model, LeftToneScorer) and model.ditones
    lattice, contexts = by_left_tone(lattice) if by_left else (lattice, None)
    found = LatticeSyllables(lattice, len(frames), model.inventory)
    links, kinds = distinct_links(lattice, contexts)
    words = [found.on_link[link] for link in links.tolist()]
    if not any(words):
        scores = np.empty(0)
    elif isinstance(model, WordScorer):
        scores = _word_scores(model, model.device, frames, words)
    else:
        lefts = [found.before[node] for node in lattice.sources[links].tolist()]
        rights = [found.after[node] for node in lattice.targets[links].tolist()]
        posteriors = _syllable_posteriors(model, by_left, frames, words, lefts, rights)
        segments, tones = zip(*(syllable for word in words for syllable in word), strict=True)
        if max_entropy is not None:
            unsure = entr(np.exp(posteriors)).sum(1, keepdims=True) > max_entropy
            posteriors = np.where(unsure, _lattice_posteriors(lattice, segments, model.inventory), posteriors)
        scores = posteriors[np.arange(len(tones)), np.array(tones) - 1]
    uninformed = 0.0 if isinstance(model, WordScorer) else _uninformed(model.inventory)
    return ToneLattice(lattice, _per_link(lattice, links, words, scores, min_frames, uninformed)[kinds])


def oracle_tones(
    lattice: Lattice, frames: int, reference: Sequence[Syllable], inventory: Inventory, prune: bool = True
) -> ToneLattice:
    """Scores that prune the links with a syllable whose tone is not the reference's at its middle (section 7.2).

    Without `prune`, they are those of a tone model that gives the reference's tone probability 1.
    """
    starts = [syllable.start for syllable in reference]

    def is_right(segment: Segment, tone: int) -> bool:
        middle = to_seconds(segment.start + segment.stop) / 2
        spoken = reference[max(bisect_right(starts, middle) - 1, 0)]
        return spoken.tone == tone and spoken.start <= middle <= spoken.end

    on_link, (links, kinds) = LatticeSyllables(lattice, frames, inventory).on_link, distinct_links(lattice)
    words = [on_link[link] for link in links.tolist()]
    if prune:
        wrong = np.array([sum(not is_right(*syllable) for syllable in word) for word in words])
        return ToneLattice(lattice, PRUNED * wrong[kinds])
    scores = np.array([0.0 if is_right(*syllable) else -math.inf for word in words for syllable in word])
    return ToneLattice(lattice, _per_link(lattice, links, words, scores, 0, _uninformed(inventory))[kinds])


def _uninformed(inventory: Inventory) -> float:
    """The log posterior of a syllable that is too short to classify, or whose tone is unknown."""
    return -math.log(len(inventory.tones))


def _per_link(
    lattice: Lattice, links: np.ndarray, words: list[Syllables], scores: np.ndarray, min_frames: int, uninformed: float
) -> np.ndarray:
    durations = np.array([segment.stop - segment.start for word in words for segment, _ in word])
    scores = np.where(durations < min_frames, uninformed, np.maximum(scores, math.log(LEAST_POSTERIOR)))
    sizes = np.array([len(word) for word in words])
    totals = np.bincount(np.repeat(np.arange(len(words)), sizes), durations * scores, len(words))
    unknown = (sizes == 0) & np.array([label.spoken for label in lattice.labels])[lattice.said[links]]
    seconds = lattice.times[lattice.targets[links]] - lattice.times[lattice.sources[links]]
    return np.where(unknown, FRAME_RATE * seconds * uninformed, totals)


def _lattice_posteriors(lattice: Lattice, segments: Sequence[Segment], inventory: Inventory) -> np.ndarray:
    """(S, Y) the log of the lattice's frame-level tone posteriors, averaged over each segment."""
    frames = frame_tone_posteriors(lattice, inventory)[:, 1:]
    sums = np.pad(frames.cumsum(0, float), ((1, 0), (0, 0)))
    starts, stops = np.array([segment[:2] for segment in segments]).T
    means = (sums[stops.clip(max=len(frames))] - sums[starts.clip(max=len(frames))]) / (stops - starts)[:, None]
    return np.log(means.clip(LEAST_POSTERIOR))


def _syllable_posteriors(
    model: Model,
    by_left: bool,
    frames: np.ndarray,
    words: list[Syllables],
    lefts: Sequence[tuple[Segment, int] | None],
    rights: Sequence[tuple[Segment, int] | None],
) -> np.ndarray:
    """(S, Y) the log posteriors of every syllable's tones. Each segment takes its neighbours from its best path."""
    alone = isinstance(model, FrameModel)  # a frame model takes its context from the frames
    rows: dict[Hashable, int] = {}
    runs: list[list[Segment]] = []
    edges, cells, size = [], [], 0
    for word, before, after in zip(words, lefts, rights, strict=True):
        around = [before or (None, 0), *word, after or (None, 0)]
        for (segment, _), (left, left_tone), (right, _) in zip(word, around, around[2:], strict=False):
            follows = not alone and adjacent(left, segment)
            key = segment[:2] if alone else (segment, follows)
            if key not in rows:
                leads = not alone and adjacent(segment, right)
                runs.append([one for one, used in ((left, follows), (segment, True), (right, leads)) if one and used])
                edges.append((left is None, right is None))
                rows[key], size = size + follows, size + len(runs[-1])
            cells.append((rows[key], left_tone - 1 if follows else len(model.inventory.tones)))
    speech = SyllableRuns.of(frames, runs, edges).to(model.device)
    row, left_tones = torch.tensor(cells).T
    if by_left and isinstance(model, LeftToneScorer):
        return model.given_left_tone(speech)[row, left_tones].cpu().numpy()
    return model.tone_posteriors(speech)[row].float().cpu().numpy()


def _word_scores(model: WordScorer, device: torch.device, frames: np.ndarray, words: list[Syllables]) -> np.ndarray:
    """Each syllable's share of its word's score, which makes the sum over the word that of equation 8.12."""
    places: dict[tuple[tuple[Segment, int], ...], int] = {}
    rows: list[int] = []
    size = 0
    for word in map(tuple, filter(None, words)):
        if word not in places:
            places[word], size = size, size + len(word)
        rows += range(places[word], places[word] + len(word))
    speech = SyllableRuns.of(frames, [[segment for segment, _ in word] for word in places]).to(device)
    tones = torch.tensor([tone - 1 for word in places for _, tone in word])
    return model.word_scores(speech, tones).cpu().numpy()[rows]
