"""The baseline of Cao, Zhang, Huang and Xu (2004), section 6.1: an HMM for each tone in its context."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from tonemodel.algorithms.statistics import Statistics
from tonemodel.algorithms.tone_chain import tone_marginals
from tonemodel.algorithms.viterbi import Occupancy, forward_backward
from tonemodel.errors import require
from tonemodel.features.columns import Streams
from tonemodel.features.moments import mean_and_variance
from tonemodel.languages.inventory import Inventory
from tonemodel.models.base import SyllableScorer
from tonemodel.models.hmm.chains import Transitions, at_least, chain_scores, log_prior, parallel_chains
from tonemodel.models.hmm.emissions import Emissions
from tonemodel.models.hmm.flat_start import spread
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.models.trajectory.contexts import TonePatterns

_FRAMES_PER_COMPONENT = 50


class ToneHMM(SyllableScorer):
    """A left-to-right HMM over the whole syllable for each leaf of the tone-context tree, trained by Baum-Welch.

    All streams share one mixture. `configs/model/tone_hmm.yaml` explains each argument.
    """

    needs_float64 = True
    differentiable = False
    tone_prior: Tensor

    def __init__(
        self,
        streams: Streams,
        states: int = 3,
        components: int = 4,
        leaves: int = 28,
        min_leaf_syllables: int = 300,
        questions: Sequence[str] = ("tones", "position", "phones"),
        em_passes: int = 3,
        acoustic_scale: float = 0.1,
        inventory: Inventory | None = None,
    ) -> None:
        super().__init__(inventory)
        require(min(states, components, em_passes) >= 1, "model.states, components and em_passes start at 1.")
        require(acoustic_scale > 0, "model.acoustic_scale must be positive.")
        self.min_leaf_syllables, self.acoustic_scale = min_leaf_syllables, acoustic_scale
        growth = ("split", "EM") * math.ceil(math.log2(components))
        self.passes = ("tree", "flat start", *growth, *["EM"] * em_passes)

        self.contexts = TonePatterns(leaves, questions, self.inventory)
        self.chains = np.arange(leaves * states).reshape(leaves, states)
        self.emissions = Emissions({"all": sum(streams.values())}, self.chains.reshape(-1, 1), components, {})
        self.transitions = Transitions(self.chains.ravel())
        self.register_buffer("tone_prior", torch.zeros(len(self.inventory.tones)))

    def forward(self, speech: Speech) -> Tensor:
        graph = self.transitions.weigh(parallel_chains(self.chains[: self.contexts.tree.leaf_count]))
        scores = self.emissions.lazy(speech.frames.detach().float().cpu().numpy())
        patterns = torch.from_numpy(np.stack([chain_scores(graph, scores, *span) for span in speech.spans.tolist()]))
        likelihoods = self.contexts.likelihoods(patterns, speech, self.contexts.candidates(speech))
        factors = self.acoustic_scale * likelihoods.to(self.tone_prior) + self.tone_prior[:, None]
        return tone_marginals(factors, begins=speech.pauses[:, 0])

    @torch.no_grad()
    def summarize(self, batch: LabelledSpeech, stage: str) -> Statistics:
        batch = LabelledSpeech.of(batch, self.inventory)
        contexts = self.contexts.contexts(batch.speech, batch.tones)
        spans = [at_least(start, stop, self.chains.shape[1]) for start, stop in batch.speech.spans.tolist()]
        frames = batch.speech.frames.float().cpu()[np.concatenate(spans)]
        lengths = np.array([len(span) for span in spans])
        even = np.concatenate([spread(self.chains[0], length) for length in lengths])
        even += self.chains.shape[1] * np.arange(len(spans)).repeat(lengths)  # a node for each state of each syllable
        if stage == "tree":
            return self._context_statistics(frames, even, contexts, batch.tones)

        # The batch is one long chain, in which each syllable's states are held to its own frames.
        states = self.chains[self.contexts.table[contexts].numpy()].ravel()
        if stage == "flat start":
            occupancy = Occupancy.of_path(0.0, even)
        else:
            windows = np.stack([lengths.cumsum() - lengths, lengths.cumsum()], axis=1).repeat(self.chains.shape[1], 0)
            graph = self.transitions.weigh(parallel_chains(states[None]))
            occupancy = forward_backward(graph, self.emissions.lazy(frames.numpy()), windows=windows)
        kept = occupancy.shares > 1e-3
        visited, shares = states[occupancy.nodes[kept]], occupancy.shares[kept]
        return {
            **self.transitions.summarize(visited, shares, occupancy.stays[kept]),
            **self.emissions.summarize(frames[occupancy.frames[kept]], *map(torch.from_numpy, (visited, shares))),
            "totals": torch.tensor([occupancy.score, len(frames)], dtype=torch.float64, device=self.device),
        }

    @torch.no_grad()
    def update(self, statistics: Statistics, stage: str) -> dict[str, float]:
        if stage == "tree":
            self.contexts.grow(statistics["contexts"].to_dense(), self._log_likelihood, self.min_leaf_syllables, 0.0)
            self.tone_prior.copy_(log_prior(statistics["tones"]))
            return {}
        if stage == "flat start":
            self.emissions.flatten(statistics)
        self.emissions.update(statistics)
        self.transitions.update(statistics)
        if stage == "split":
            self.emissions.split(statistics, _FRAMES_PER_COMPONENT)
        score, frames = statistics["totals"].tolist()
        return {} if stage == "flat start" else {"log_likelihood": score / frames}

    def parameter_count(self) -> int:
        mixtures = self.emissions.mixtures[0]
        used = self.chains[: self.contexts.tree.leaf_count].size
        return int(mixtures.sizes[:used].sum()) * (2 * mixtures.means.shape[-1] + 1) + used + len(self.inventory.tones)

    def _context_statistics(self, frames: Tensor, nodes: np.ndarray, contexts: Tensor, tones: Tensor) -> Statistics:
        """A sparse row per context: its syllables, then for each state the sums of the powers 0, 1 and 2."""
        values = frames.double().nan_to_num()
        moments = torch.cat([~frames.isnan(), values, values**2], dim=1)
        sums = moments.new_zeros(len(contexts) * self.chains.shape[1], moments.shape[1])
        sums = sums.index_add_(0, torch.from_numpy(nodes), moments).view(len(contexts), -1)
        rows = torch.cat([torch.ones_like(sums[:, :1]), sums], dim=1)
        table = torch.sparse_coo_tensor(
            contexts[None], rows, (len(self.contexts.grid), rows.shape[1]), check_invariants=False
        )
        return {
            "contexts": table.to(self.device),
            "tones": tones.bincount(minlength=len(self.inventory.tones)).double().to(self.device),
        }

    def _log_likelihood(self, rows: Tensor) -> Tensor:
        """The log likelihood of the rows under one Gaussian per state fitted to them, up to a constant."""
        counts, sums, squares = rows[..., 1:].unflatten(-1, (self.chains.shape[1], 3, -1)).unbind(-2)
        variances = mean_and_variance(counts, sums, squares)[1]
        return -(counts * variances.clamp(min=1e-8).log()).sum((-2, -1)) / 2
