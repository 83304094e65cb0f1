"""The word lattice, as the decoder makes it and as SLF files hold it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

NULL = "!NULL"
"""The label of a link without a word, such as a pause."""

_FILLERS = ("!", "<", "[", "++")


class Label(NamedTuple):
    """The label of a link: a word and, where they are known, its parts with their durations in seconds."""

    word: str
    parts: tuple[tuple[str, float], ...] = ()

    @property
    def spoken(self) -> bool:
        """False for NULL and for other decoders' sentence marks, silences and noises."""
        return not (self.word.startswith(_FILLERS) or self.word.lower() in ("sil", "sp", "spn"))


def reachable(firsts: Iterable[int], order: Iterable[int], before: Mapping[int, list[int]]) -> set[int]:
    """The nodes that `firsts` lead to. `order` is topological, and `before` has the sources of each node's links."""
    reached = set(firsts)
    for node in order:
        if not reached.isdisjoint(before[node]):
            reached.add(node)
    return reached


@dataclass(frozen=True, eq=False)
class Lattice:
    """A word lattice of N nodes and L links, sorted by source. Links lead to later nodes; the last node is the end.

    A link scores `acoustic_scale × acoustic + language`, plus `word_penalty` unless its word is NULL. All scores
    are natural logarithms, and higher is better.
    """

    times: np.ndarray  # (N,) seconds, NaN where unknown
    sources: np.ndarray  # (L,)
    targets: np.ndarray  # (L,)
    said: np.ndarray  # (L,) indices into `labels`
    acoustic: np.ndarray  # (L,)
    language: np.ndarray  # (L,)
    labels: Sequence[Label]
    acoustic_scale: float = 1.0
    word_penalty: float = 0.0

    @classmethod
    def from_links(
        cls,
        times: Sequence[float] | np.ndarray,
        links: Sequence[tuple[int, int, Label, float, float]],
        acoustic_scale: float = 1.0,
        word_penalty: float = 0.0,
    ) -> Self:
        """Build a lattice from links (source, target, label, acoustic score, language score) in any order."""
        sources, targets, labels, acoustic, language = zip(*sorted(links, key=lambda link: link[0]), strict=True)
        numbers: dict[Label, int] = {}
        said = [numbers.setdefault(label, len(numbers)) for label in labels]
        return cls(
            np.array(times, float),
            np.array(sources),
            np.array(targets),
            np.array(said),
            np.array(acoustic, float),
            np.array(language, float),
            list(numbers),
            acoustic_scale,
            word_penalty,
        )

    @property
    def timed(self) -> bool:
        """Whether every node has a time, and no link runs backwards."""
        return bool(self.times.any() and (self.times[self.targets] >= self.times[self.sources]).all())

    @property
    def words(self) -> np.ndarray:
        """(L,) whether each link gets the word penalty."""
        return np.array([label.word != NULL for label in self.labels])[self.said]

    @property
    def scores(self) -> np.ndarray:
        """(L,) the total score of each link."""
        return self.acoustic_scale * self.acoustic + self.language + self.word_penalty * self.words

    def with_links(self, links: np.ndarray) -> Self:
        """The sub-lattice of the given links (a mask or indices), with the nodes and labels that they use."""
        nodes, ends = np.unique([self.sources[links], self.targets[links]], return_inverse=True)
        labels, said = np.unique(self.said[links], return_inverse=True)
        kept = self.rewired(nodes, links, *ends.reshape(2, -1))
        return replace(kept, said=said, labels=[self.labels[label] for label in labels.tolist()])

    def rewired(self, nodes: np.ndarray, links: np.ndarray, sources: np.ndarray, targets: np.ndarray) -> Self:
        """A lattice of copies of these `nodes` and `links`. `sources` and `targets` are places in `nodes`."""
        said, acoustic, language = self.said[links], self.acoustic[links], self.language[links]
        return replace(
            self,
            times=self.times[nodes],
            sources=sources,
            targets=targets,
            said=said,
            acoustic=acoustic,
            language=language,
        )
