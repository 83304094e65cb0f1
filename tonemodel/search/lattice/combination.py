"""The posteriors of several systems' lattices of one utterance, as a weighted sum."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tonemodel.algorithms.path_sums import path_sums
from tonemodel.formats.lattice import NULL, Label, Lattice
from tonemodel.search.lattice.paths import link_posteriors


class Voting(NamedTuple):
    """For each system, the factor on its paths' scores before they become posteriors, and its relative weight."""

    scales: tuple[float, ...] = (1.0,)
    weights: tuple[float, ...] = (1.0,)

    def posteriors(self, lattices: Sequence[Lattice]) -> np.ndarray:
        """The posteriors of all the lattices' links in turn, each times its system's share of the weights."""
        return np.concatenate([share * link_posteriors(lattice) for lattice, share in self._scaled(lattices)])

    def union(self, lattices: Sequence[Lattice]) -> Lattice:
        """One lattice with the paths of all, whose scores are the logs of their weighted posteriors."""
        times, links, last = [0.0], [], 1 + sum(len(lattice.times) for lattice in lattices)
        for lattice, share in self._scaled(lattices):
            first, acoustic = len(times), lattice.acoustic_scale * lattice.acoustic
            times += lattice.times.tolist()
            total = path_sums(lattice.sources, lattice.targets, lattice.scores).log_total
            links += [(0, first, Label(NULL), -total, math.log(share)), (len(times) - 1, last, Label(NULL), 0.0, 0.0)]
            labels = [lattice.labels[said] for said in lattice.said]
            ends = first + lattice.sources, first + lattice.targets
            links += zip(*ends, labels, acoustic, lattice.scores - acoustic, strict=True)
        return Lattice.from_links([*times, max(times)], links)

    def _scaled(self, lattices: Sequence[Lattice]) -> Iterator[tuple[Lattice, float]]:
        """Each lattice with its scores scaled, and its share of the weights."""
        for one, scale, weight in zip(lattices, self.scales, self.weights, strict=True):
            acoustic, language, penalty = scale * one.acoustic, scale * one.language, scale * one.word_penalty
            yield replace(one, acoustic=acoustic, language=language, word_penalty=penalty), weight / sum(self.weights)
