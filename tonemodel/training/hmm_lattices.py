"""MMI, MPE and fMPE training of HMMs, on lattices that the current model decodes."""

import numpy as np
import torch
from torch import Tensor

from tonemodel.losses.lattice import LatticeLoss, ScoredLinks
from tonemodel.models.base import Model
from tonemodel.models.hmm.batches import TranscribedBatch
from tonemodel.search.lattice.states import LinkAligner, Segments
from tonemodel.training.hmm_search import CompetitorSearch, ReferencePath

_LATTICE_BEAM = 8.0
_LEAST_GRADIENT = 1e-3  # with respect to a frame's scaled score in a state; smaller ones are not passed on
_LARGEST_GRADIENT = 0.1  # of a Gaussian's parameter; without it, a frequent Gaussian or an outlier can diverge


class CompetingLattices(CompetitorSearch):
    """Gives a lattice loss each utterance's lattice, with the transcript's path as one more link from start to end.

    Args:
        model: an HMM.
        loss: of one lattice.
        margin: see `CompetitorSearch`. With MMI, this is boosted MMI.
        ranks: DDP averages the gradients of the ranks, so each rank's loss is multiplied by their number.
        offsets: if not 0, the features' offsets are trained with this many Gaussians (fMPE), and the HMM is fixed.
    """

    def __init__(self, model: Model, loss: LatticeLoss, margin: float = 0.0, ranks: int = 1, offsets: int = 0) -> None:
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
