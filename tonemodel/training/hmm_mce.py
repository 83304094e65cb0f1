"""MCE training of HMMs, in which each transcript competes with the decoder's best hypothesis."""

from collections.abc import Iterator

import numpy as np
import torch

from tonemodel.clock import to_frame
from tonemodel.models.base import Head, Model
from tonemodel.models.hmm.batches import TranscribedBatch
from tonemodel.search.lattice.paths import best_path, syllable_intervals
from tonemodel.training.hmm_search import CompetitorSearch, ReferencePath


class CompetingHypotheses(CompetitorSearch):
    """Each segment in which the best path and the transcript have different units is a two-class example for MCE."""

    def __init__(self, model: Model, margin: float = 0.0, ranks: int = 1) -> None:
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


def _without_repeats(values: np.ndarray) -> list[int]:
    return values[np.diff(values, prepend=-1) != 0].tolist()
