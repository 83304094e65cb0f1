"""Context-dependent states, tied by back-off or by a decision tree."""

import numpy as np
import torch
from torch import Tensor, nn

from tonemodel.algorithms.mixture import powers
from tonemodel.algorithms.statistics import Statistics
from tonemodel.algorithms.tree import DecisionTree
from tonemodel.features.moments import mean_and_variance
from tonemodel.models.hmm.chains import Transitions
from tonemodel.models.hmm.emissions import Emissions
from tonemodel.models.hmm.states import StateTable


class ContextStates(nn.Module):
    """Adds up to `capacity` context-dependent mixtures to the first stream.

    A root is a context-independent mixture, and `roots` (states,) gives that of each of the table's states. A cell is a
    root with a left and a right phone, and `leaves` holds each cell's mixture. The new states come after the table's:
    one per new mixture and per state with that root, since those states differ in the other streams.
    """

    leaves: Tensor

    def __init__(
        self, table: StateTable, roots: np.ndarray, context: str, sharing: str, capacity: int, min_frames: int
    ) -> None:
        super().__init__()
        self.table, self.roots = table, roots
        self.sharing, self.capacity, self.min_frames = sharing, capacity, min_frames
        self.shape = int(roots.max()) + 1, len(table.phones), len(table.phones)
        self.ranks = np.array([(roots[:state] == root).sum() for state, root in enumerate(roots)])
        self.variants = int(self.ranks.max()) + 1
        self.members = np.zeros((self.shape[0], self.variants), int)  # each root's states, padded with its first
        self.members[roots[self.ranks == 0]] = np.flatnonzero(self.ranks == 0)[:, None]
        self.members[roots, self.ranks] = np.arange(len(roots))

        firsts = self.members[:, 0]
        early = firsts % table.length < table.length // 2
        self.sides = np.c_[early, ~early] if context == "demi" else np.array([[context != "right", context != "left"]])
        self.sides = self.sides & (firsts < table.silence)[:, None]  # (roots, 2) whether each neighbour counts
        self.register_buffer("leaves", self._cell_roots().int())

    @property
    def count(self) -> int:
        """How many of the new mixtures are in use."""
        return max(int(self.leaves.max()) + 1 - self.shape[0], 0)

    def extended(self, tying: np.ndarray) -> np.ndarray:
        """Append rows for the context-dependent states to a (states, streams) tying. Only the first stream is set."""
        spare = np.zeros((self.capacity * self.variants, tying.shape[1]), tying.dtype)
        spare[:, 0] = tying[:, 0].max() + 1 + np.arange(self.capacity).repeat(self.variants)
        return np.r_[tying, spare]

    def states(self, states: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
        """The table's `states` (N,) between the phones `neighbours` (N, 2) → (N,) the model's states."""
        new = self.leaves.cpu().numpy()[self._cells(states, neighbours)] - self.shape[0]
        return np.where(new < 0, states, len(self.roots) + new * self.variants + self.ranks[states])

    def unit_states(self) -> np.ndarray:
        """(units, phones, phones, length) the model's states for each unit, after one phone and before another."""
        states = np.arange(self.table.silence).reshape(-1, 1, 1, self.table.length)
        return self.states(states, np.indices(self.shape[1:]).transpose(1, 2, 0)[:, :, None])

    def origins(self) -> np.ndarray:
        """The context-independent state that each state in use derives from."""
        parents = np.zeros(self.shape[0] + self.count, int)
        parents[self.leaves.cpu().numpy()] = self._cell_roots().numpy()
        return np.r_[np.arange(len(self.roots)), self.members[parents[self.shape[0] :]].ravel()]

    def summarize(
        self, frames: np.ndarray, states: np.ndarray, neighbours: np.ndarray, shares: np.ndarray
    ) -> Statistics:
        """For each cell, the count of the first stream's `frames` (N, D), and their moments as a mixture keeps them."""
        x = torch.from_numpy(frames).double()
        rows = torch.cat([x.new_ones(len(x), 1), ~x.isnan(), powers(x.nan_to_num())[:, 1:]], dim=1)
        cells, places = torch.from_numpy(self._cells(states, neighbours)).unique(return_inverse=True)
        sums = rows.new_zeros(len(cells), rows.shape[1]).index_add_(0, places, rows * torch.from_numpy(shares)[:, None])
        sparse = torch.sparse_coo_tensor(cells[None], sums, (len(self.leaves), rows.shape[1]), check_invariants=False)
        return {"cells": sparse.to(self.leaves.device)}

    @torch.no_grad()
    def update(self, statistics: Statistics, emissions: Emissions, transitions: Transitions) -> None:
        """Assign the new mixtures to cells. Each is copied from its root, and then re-estimated on its own frames."""
        cells, mixtures = statistics["cells"].to_dense().cpu(), emissions.mixtures[0]
        leaves = (
            self._tree(cells, emissions) if self.sharing == "tree" else self._back_off(cells[:, 0].view(self.shape))
        )
        self.leaves.copy_(leaves)
        origins = torch.from_numpy(self.origins()).to(self.leaves.device)
        emissions.tying[: len(origins), 1:] = emissions.tying[origins, 1:]
        transitions.stay_logits[: len(origins)] = transitions.stay_logits[origins]
        for parameter in mixtures.parameters():
            parameter[emissions.tying[: len(origins), 0]] = parameter[emissions.tying[origins, 0]]
        sums = cells.new_zeros(*mixtures.logits.shape, cells.shape[1])
        sums[:, 0].index_add_(0, leaves, cells)
        sums = sums.to(self.leaves.device)
        emissions.update({"occupancy 0": sums[..., 0], "moments 0": sums[..., 1:]})

    def _cell_roots(self) -> Tensor:
        return torch.arange(self.shape[0]).repeat_interleave(self.shape[1] * self.shape[2])

    def _cells(self, states: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
        roots = self.roots[states]
        left, right = np.moveaxis(neighbours * self.sides[roots], -1, 0)
        return (roots * self.shape[1] + left) * self.shape[2] + right

    def _back_off(self, counts: Tensor) -> Tensor:
        """Each cell's mixture. A rare triphone backs off to its right biphone, its left biphone, and then its root."""
        sides, least = torch.from_numpy(self.sides)[:, None, None], float(self.min_frames)
        while True:
            leaves, total = self._cell_roots().view(self.shape), self.shape[0]
            for pooled in None, 1, 2:
                waiting = leaves < self.shape[0]
                if pooled:
                    enough = ((counts * waiting).sum(pooled, keepdim=True) >= least) & sides.all(-1)
                else:
                    enough = (counts >= least) & sides.any(-1)
                numbers = total - 1 + enough.flatten().cumsum(0).view(enough.shape)
                leaves, total = torch.where(waiting & enough, numbers, leaves), total + int(enough.sum())
            if total <= self.shape[0] + self.capacity:
                return leaves.flatten()
            least *= 1.1

    def _tree(self, cells: Tensor, emissions: Emissions) -> Tensor:
        """Each cell's mixture, from a decision tree whose questions are acoustic clusters of neighbouring phones."""
        _, left, right = np.indices(self.shape).reshape(3, -1)
        endings, onsets = (phone_classes(self.table, emissions, 0, place) for place in (self.table.length - 1, 0))
        answers = torch.from_numpy(np.r_[endings[:, left], onsets[:, right]].copy(order="C")).T
        roots, seen = self._cell_roots(), cells[:, 0] > 0
        tree = DecisionTree(self.shape[0], self.shape[0] + self.capacity)
        tree.grow(cells[seen], roots[seen], answers[seen], gaussian_log_likelihood, self.min_frames, 0.0)
        return tree(roots, answers)


def phone_classes(table: StateTable, emissions: Emissions, stream: int, position: int) -> np.ndarray:
    """(classes, phones) every cluster in a Ward hierarchy of the phones' mean frames at one state of their units."""
    from scipy.cluster.hierarchy import linkage

    states = np.r_[np.arange(position, table.silence, table.length), table.silence + 1]
    means = emissions.centres(stream)[emissions.tying[:, stream].cpu()[states]].numpy()
    spread = (emissions.mixtures[stream].log_variances.detach()[:, 0].mean(0) / 2).exp().cpu().numpy()
    points = [means[table.state_phones[states] == phone].mean(0) / spread for phone in range(len(table.phones))]
    classes = list(np.eye(len(points), dtype=bool))
    for first, second, *_ in linkage(points, "ward")[:-1].astype(int):
        classes.append(classes[first] | classes[second])
    return np.array(classes)


def gaussian_log_likelihood(sums: Tensor) -> Tensor:
    """Rows (..., 1 + 3D) of a count and moments → (...) the log likelihood under their Gaussian, up to a constant."""
    counts, values, squares = sums[..., 1:].chunk(3, dim=-1)
    return -0.5 * (counts * mean_and_variance(counts, values, squares, 1e-6)[1].clamp(min=1e-6).log()).sum(-1)
