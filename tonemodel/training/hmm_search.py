"""What the discriminative losses of HMMs share: each utterance's reference path, and a search for its competitors."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tonemodel.errors import require
from tonemodel.models.base import Model
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.batches import TranscribedBatch
from tonemodel.search.decoder.beam import Pruning
from tonemodel.search.decoder.one_pass import Decoder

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

    def __init__(self, model: Model, margin: float, lattice_beam: float) -> None:
        assert isinstance(model, HMM)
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
