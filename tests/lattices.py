"""Random lattices, and all their paths the slow way."""

import numpy as np

from tonemodel.formats.lattice import NULL, Label, Lattice
from tonemodel.formats.nbest import ranked, read_candidates


def random_lattice(seed, nodes=8):
    """Words of one or two tonal syllables, and pauses, between nodes 0.2 s apart."""
    random, links = np.random.default_rng(seed), []
    for source in range(nodes - 1):
        for length in 1, *random.integers(1, min(3, nodes - source), size=2).tolist():
            syllables = [f"{random.choice(['ma', 'shi'])}{random.integers(1, 6)}" for _ in range(length)]
            label = Label("".join(syllables), tuple((syllable, 0.2) for syllable in syllables))
            label = Label(NULL, (("sil", 0.2 * length),)) if random.random() < 0.15 else label
            links.append((source, source + length, label, round(random.normal(-50, 10), 3), round(-random.random(), 3)))
    return Lattice.from_links(np.arange(nodes) / 5, links, 0.1, -0.5)


def all_paths(lattice, node=0):
    if node == len(lattice.times) - 1:
        return [[]]
    links = np.flatnonzero(lattice.sources == node).tolist()
    return [[link, *rest] for link in links for rest in all_paths(lattice, lattice.targets[link])]


def labels_along(lattice, path):
    return tuple(lattice.labels[lattice.said[link]] for link in path)


def read_nbest(path):
    """The hypotheses of each utterance."""
    candidates = read_candidates(path)
    return {one.utterance: ranked([own for own in candidates if own.utterance == one.utterance]) for one in candidates}
