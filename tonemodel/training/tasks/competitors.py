"""The discriminative losses of HMMs, in which each transcript competes with what the current model decodes.

MCE takes the best hypothesis. MMI, MPE and fMPE take a lattice.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tonemodel.clock import to_frame
from tonemodel.errors import require
from tonemodel.losses.lattice import LatticeLoss, ScoredLinks
from tonemodel.models.base import Head
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.batches import TranscribedBatch
from tonemodel.search.decoder.beam import Pruning
from tonemodel.search.decoder.one_pass import Decoder
from tonemodel.search.lattice.paths import best_path, syllable_intervals
from tonemodel.search.lattice.states import LinkAligner, Segments

_LATTICE_BEAM = 8.0
_LEAST_GRADIENT = 1e-3  # with respect to a frame's scaled score in a state; smaller ones are not passed on
_LARGEST_GRADIENT = 0.1  # of a Gaussian's parameter; without it, a frequent Gaussian or an outlier can diverge
_PENALTY = -4.0  # for each syllable; it balances a small HMM's insertions and deletions


class ReferencePath(NamedTuple):
    """An utterance that is aligned with its transcript."""

    number: int  # its place in the corpus
    frames: np.ndarray  # (T, D) compensated
    states: np.ndarray  # (T,)
    onsets: np.ndarray  # (T,) whether a syllable starts
    scores: np.ndarray  # (T, states) log likelihoods, minus the margin in the states of the reference's unit


class CompetitorSearch:
    """Decodes training utterances over the syllable loop with the current model.

    The transcript must win by `margin`, in log likelihood, for each frame in which a competitor has another unit.
    The search adds the same margin to competitors, so near misses count as errors too.
    """

    def __init__(self, model: HMM, margin: float, lattice_beam: float) -> None:
        self.model, self.margin = model, margin
        pruning = Pruning(beam=8.0, max_active=1000, lattice_beam=lattice_beam)
        self.decoder = Decoder(model.acoustics(), word_penalty=_PENALTY, pruning=pruning, inventory=model.inventory)
        self.origins = model.origins()
        self.units = np.minimum(self.origins, model.table.silence) // model.table.length  # all pauses are one

    def references(self, batch: TranscribedBatch) -> Iterator[ReferencePath]:
        for (number, frames, transcript, _), occupancy in self.model.aligned(batch.utterances, adapted=True):
            states, slots = self.model.columns(transcript)[occupancy.nodes], transcript.owners[occupancy.nodes, 0]
            scores = self.model.scores(frames) - np.float32(self.margin) * (self.units[states, None] == self.units)
            require(not np.isnan(scores).any(), "the training has diverged. Lower optimizer.lr, and start a new run.")
            yield ReferencePath(number, frames, states, (np.diff(slots, prepend=-1) != 0) & (slots >= 0), scores)

    def transition_scores(self, states: np.ndarray) -> np.ndarray:
        """The scaled score of leaving each frame, along (T,) states or along each column of (T, paths)."""
        acoustics, stays = self.decoder.acoustics, np.diff(states, axis=0, append=-1) == 0
        scores = self.decoder.scale * np.where(stays, acoustics.stay[states], acoustics.leave[states])
        if self.model.skip:
            jumps = np.diff(self.origins[states], axis=0, append=-1) == 2
            jumps &= np.diff(self.units[states], axis=0, append=-1) == 0
            scores[jumps] += self.decoder.scale * acoustics.skip
        return scores


class CompetingHypotheses(CompetitorSearch):
    """Each segment in which the best path and the transcript have different units is a two-class example for MCE."""

    def __init__(self, model: HMM, margin: float = 0.0, ranks: int = 1) -> None:
        super().__init__(model, margin, lattice_beam=0.0)
        self.ranks = ranks
        self.model.start_mce()

    def heads(self, batch: TranscribedBatch) -> list[Head]:
        """Scores of the reference path (class 0) and its competitor, weighted so that the loss counts errors.

        DDP averages the gradients of the ranks, so each rank's count is multiplied by their number.
        """
        with torch.autocast(self.model.device.type, enabled=False):
            segments = [segment for reference in self.references(batch) for segment in self._segments(reference)]
            blank = np.zeros((1, sum(self.model.streams.values())), np.float32), np.zeros((1, 2), int), np.zeros((1, 2))
            parts = segments or [blank]  # every device must take a step
            frames, states, others = (
                torch.from_numpy(np.concatenate(part)).to(self.model.device) for part in zip(*parts, strict=True)
            )
            likelihoods = self.model.emissions.along(frames.repeat_interleave(2, 0), states.flatten()).view(-1, 2)
            owners = torch.repeat_interleave(states.new_tensor([len(part[0]) for part in parts]))
            scores = likelihoods.new_zeros(len(parts), 2).index_add(
                0, owners, self.decoder.scale * likelihoods + others.to(likelihoods)
            )
        return [Head(scores, owners.new_zeros(len(parts)), len(segments) * self.ranks)]

    def _segments(self, path: ReferencePath) -> Iterator[tuple[np.ndarray, ...]]:
        """Each segment's (N, D) frames, (N, 2) states on both paths, and (N, 2) transition and insertion scores."""
        decoder, units, (_, frames, true, onsets, scores) = self.decoder, self.units, path
        lattice = decoder.decode(scores)
        best = best_path(lattice)
        competitor = decoder.states(lattice, best, scores)
        states = np.c_[
            true,
            np.where((competitor < 0) | (np.minimum(units[true], units[competitor]) == units.max()), true, competitor),
        ]

        others = self.transition_scores(states)
        others[onsets, 0] += decoder.penalty
        others[[to_frame(syllable.start) for syllable in syllable_intervals(lattice, best)], 1] += decoder.penalty
        others[:, 0] -= decoder.scale * self.margin * (units[states[:, 0]] != units[states[:, 1]])
        apart = states[:, 0] != states[:, 1]
        for start, stop in np.flatnonzero(np.diff(apart, prepend=False, append=False)).reshape(-1, 2):
            reference, decoded = (_without_repeats(own) for own in units[states[max(start - 1, 0) : stop + 1]].T)
            if reference != decoded and self.model.table.garbage not in true[start:stop]:
                yield frames[start:stop], states[start:stop], others[start:stop]


class CompetingLattices(CompetitorSearch):
    """Gives a lattice loss each utterance's lattice, with the transcript's path as one more link from start to end.

    Args:
        loss: of one lattice.
        margin: see `CompetitorSearch`. With MMI, this is boosted MMI.
        ranks: DDP averages the gradients of the ranks, so each rank's loss is multiplied by their number.
        offsets: if not 0, the features' offsets are trained with this many Gaussians (fMPE), and the HMM is fixed.
    """

    def __init__(self, model: HMM, loss: LatticeLoss, margin: float = 0.0, ranks: int = 1, offsets: int = 0) -> None:
        super().__init__(model, margin, _LATTICE_BEAM)
        self.loss, self.ranks, self.offsets = loss, ranks, offsets
        self.aligner = LinkAligner(self.decoder.acoustics)
        table = self.model.table
        self.phones = table.tie("unit", contexts=False)[self.origins] // table.length
        self.phones[self.origins >= table.silence] = -1
        if offsets:
            self.model.start_feature_training(offsets)
        else:
            self.model.start_mce(_LARGEST_GRADIENT)

    def losses(self, batch: TranscribedBatch) -> list[Tensor]:
        """The sum of the utterances' losses. Its value comes from the search, and its gradient from the densities."""
        model, original = self.model, {one.number: one.frames for one in batch.utterances}
        with torch.autocast(model.device.type, enabled=False):
            blank = np.zeros((1, sum(model.streams.values())), np.float32)  # every device must take a step
            total, parts = 0.0, [(self._features(blank, blank), np.zeros(1, int), np.zeros(1))]
            for reference in self.references(batch):
                loss, times, states, gradient = self._frame_gradients(reference)
                features = self._features(original[reference.number], reference.frames)
                total += loss
                parts.append((features[torch.from_numpy(times).to(model.device)], states, gradient))
            rows, *columns = zip(*parts, strict=True)
            in_states, weights = (torch.from_numpy(np.concatenate(column)) for column in columns)
            likelihoods = model.emissions.along(torch.cat(rows), in_states.to(model.device))
            linear = self.decoder.scale * likelihoods @ weights.to(likelihoods)
        return [self.ranks * (total + (linear - linear.detach()))]

    def _features(self, original: np.ndarray, compensated: np.ndarray) -> Tensor:
        if self.offsets:
            return self.model.offset_features(original)
        return torch.tensor(compensated, device=self.model.device)

    def _frame_gradients(self, reference: ReferencePath) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The loss, and the (N,) frames and (N,) states whose scaled scores it depends on, with its (N,) gradient."""
        lattice, states = self.decoder.decode(reference.scores), reference.states
        segments = self.aligner(lattice, reference.scores).with_path(states)
        links = ScoredLinks(
            np.r_[0, lattice.sources],
            np.r_[len(lattice.times) - 1, lattice.targets],
            torch.tensor(np.r_[self._reference_score(reference), lattice.scores], requires_grad=True),
            np.r_[phone_accuracies(segments, self.phones, reference.onsets), 0][segments.of_links],
            np.zeros(1, int),
        )
        loss = self.loss(links)
        by_link, spoken = torch.autograd.grad(loss, links.scores)[0].numpy(), segments.of_links >= 0
        by_segment, count = np.bincount(segments.of_links[spoken], by_link[spoken]), len(self.units)
        cells = np.bincount(segments.frames * count + segments.states, by_segment[segments.owners])
        kept = np.flatnonzero(np.abs(cells) > _LEAST_GRADIENT)
        known = ~np.isnan(reference.frames).all(1) & (states != self.model.table.garbage)  # as for a Latin word
        kept = kept[known[kept // count]]
        return loss.item(), kept // count, kept % count, cells[kept]

    def _reference_score(self, reference: ReferencePath) -> float:
        decoder, states = self.decoder, reference.states
        acoustic = decoder.scale * reference.scores[np.arange(len(states)), states].sum(dtype=float)
        pauses = np.count_nonzero(np.diff(self.phones[states] < 0, prepend=False) & (self.phones[states] < 0))
        language = reference.onsets.sum() * (decoder.grammar.priors[-1] + decoder.penalty)
        return acoustic + self.transition_scores(states).sum() + language + pauses * decoder.grammar.priors[0]


def phone_accuracies(segments: Segments, phones: np.ndarray, onsets: np.ndarray) -> np.ndarray:
    """(K,) Povey's approximate accuracy of each segment, given each state's phone.

    The first segment is the reference, over all T frames. `onsets` (T,) marks the starts of its syllables.
    A phone that covers the share e of a reference phone scores 2e - 1 if they are equal, and e - 1 if not. The best
    such overlap counts. Pauses are the phone -1, and score 0.
    """
    said = phones[segments.states]
    begins = (np.diff(said, prepend=-2) != 0) | (np.diff(segments.owners, prepend=-1) != 0)
    begins[: len(onsets)] |= onsets  # a syllable may begin with the last phone of the one before it
    reference, numbers = said[: len(onsets)], np.cumsum(begins[: len(onsets)]) - 1
    overlaps = np.flatnonzero(begins | (np.diff(numbers[segments.frames], prepend=-1) != 0))
    frames = segments.frames[overlaps]
    shares = np.diff(overlaps, append=len(said)) / np.bincount(numbers)[numbers[frames]] * (reference[frames] >= 0)
    scores = shares * (1 + (said[overlaps] == reference[frames])) - 1
    best = np.maximum.reduceat(scores, np.flatnonzero(begins[overlaps]))
    return np.bincount(segments.owners[begins], best * (said[begins] >= 0))


def _without_repeats(values: np.ndarray) -> list[int]:
    return values[np.diff(values, prepend=-1) != 0].tolist()
