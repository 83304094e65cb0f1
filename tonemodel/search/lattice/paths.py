"""Paths through a lattice: the best one, the N best, and the posteriors of links and of tones."""

import heapq
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tonemodel.algorithms.path_sums import path_sums
from tonemodel.clock import to_frame
from tonemodel.formats.intervals import Interval, tidy
from tonemodel.formats.lattice import NULL, Label, Lattice
from tonemodel.formats.nbest import Hypothesis
from tonemodel.kernels import kernel
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.mandarin.pinyin import parse_any_syllable
from tonemodel.languages.registry import language_of

_NUMBERED = re.compile(r"[^\d#]+\d+")  # a tonal syllable of any language


@kernel
def _sweep(sources: np.ndarray, targets: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A forward pass from the first link's source: each node's best score, and the best link into it."""
    count = sources[0] + 1
    for target in targets:
        count = max(count, target + 1)
    totals, arrivals = np.full(count, -math.inf), np.full(count, -1)
    totals[sources[0]] = 0.0
    for link in range(len(scores)):
        score = totals[sources[link]] + scores[link]
        if score > totals[targets[link]]:
            totals[targets[link]], arrivals[targets[link]] = score, link
    return totals, arrivals


def forward(lattice: Lattice, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(N,) the best score from the start to each node, and (N,) the best link into it; -1 at the start."""
    return _sweep(lattice.sources, lattice.targets, scores)


def backward(lattice: Lattice, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(N,) the best score from each node to the end, and (N,) the best link out of it; -1 at the end."""
    totals, links = _sweep(lattice.targets[::-1].copy(), lattice.sources[::-1].copy(), scores[::-1].copy())
    return totals, np.where(links < 0, -1, len(scores) - 1 - links)


def through(lattice: Lattice) -> np.ndarray:
    """(L,) the score of the best path through each link, relative to the best of all."""
    scores = lattice.scores
    before, after = forward(lattice, scores)[0], backward(lattice, scores)[0]
    return before[lattice.sources] + scores + after[lattice.targets] - before[-1]


def link_posteriors(lattice: Lattice) -> np.ndarray:
    """(L,) the posterior probability of each link (Lei 2006, equation 7.11)."""
    return path_sums(lattice.sources, lattice.targets, lattice.scores).posteriors


def pruned(lattice: Lattice, beam: float, max_links: int) -> Lattice:
    """Prune to the links on paths within `beam` of the best, keeping at most about `max_links`."""
    behind = -through(lattice)
    if len(behind) > max_links:
        beam = min(beam, np.partition(behind, max_links)[max_links])
    lattice = lattice.with_links(behind <= beam + 1e-6)
    whole = np.isfinite(through(lattice))  # rounding can remove part of a path that lies just on the beam
    return lattice if whole.all() else lattice.with_links(whole)


def best_path(lattice: Lattice, scores: np.ndarray | None = None) -> list[int]:
    """The links of the best path, under the lattice's own scores unless (L,) others are given."""
    arrivals = forward(lattice, lattice.scores if scores is None else scores)[1]
    path = [int(arrivals[-1])]
    while (link := arrivals[lattice.sources[path[-1]]]) >= 0:
        path.append(int(link))
    return path[::-1]


def best_paths(lattice: Lattice, count: int) -> Iterator[list[int]]:
    """The best path of each of the `count` best word sequences, by A* search."""
    scores = lattice.scores
    remaining = backward(lattice, scores)[0]
    losses = (remaining[lattice.sources] - scores - remaining[lattice.targets]).tolist()
    firsts, targets = lattice.sources.searchsorted(np.arange(len(remaining) + 1)).tolist(), lattice.targets.tolist()
    words = [(label.word,) * label.spoken for label in lattice.labels]
    # Among equal scores the later node goes first, so that ties do not spread the search over the whole lattice.
    queue: list[tuple[float, int, tuple[str, ...], tuple[int, ...]]] = [(0.0, 0, (), ())]
    seen = set()
    while queue and count:
        loss, place, said, path = heapq.heappop(queue)
        if (place, said) in seen:
            continue
        seen.add((place, said))
        if -place == len(remaining) - 1:
            count -= 1
            yield list(path)
        for link in range(firsts[-place], firsts[1 - place]):
            longer = said + words[lattice.said[link]], (*path, link)
            heapq.heappush(queue, (round(loss + losses[link], 7), -targets[link], *longer))


def hypothesis(lattice: Lattice, path: Sequence[int]) -> Hypothesis:
    """A path's words, with its acoustic score scaled and the word penalty counted as language score."""
    links = list(path)
    acoustic = lattice.acoustic_scale * lattice.acoustic[links].sum()
    words = tuple(label.word for link in links if (label := lattice.labels[lattice.said[link]]).spoken)
    return Hypothesis(words, float(acoustic), float(lattice.scores[links].sum() - acoustic))


def word_intervals(lattice: Lattice, path: Sequence[int]) -> list[Interval]:
    starts, ends = (lattice.times[nodes[list(path)]].tolist() for nodes in (lattice.sources, lattice.targets))
    labels = (lattice.labels[lattice.said[link]] for link in path)
    return [Interval(a, b, label.word) for a, b, label in zip(starts, ends, labels, strict=True) if label.spoken]


def syllable_intervals(lattice: Lattice, path: Sequence[int]) -> list[Interval]:
    """The timed syllables of a path. The parts of its labels must be syllables or pauses."""
    labels = ((lattice.labels[lattice.said[link]], float(lattice.times[lattice.sources[link]])) for link in path)
    return [syllable for label, start in labels for syllable in syllables_of(label, start)]


def syllables_of(label: Label, start: float) -> list[Interval]:
    syllables = []
    for part, seconds in label.parts * label.spoken:
        if _NUMBERED.fullmatch(part) or parse_any_syllable(part):
            syllables.append(Interval(start, tidy(start + seconds), part))
        start = tidy(start + seconds)
    return syllables


def distinct_links(lattice: Lattice, contexts: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The best link for each distinct label and time span, best first; and (L,) each link's index among those.

    Links also differ if their sources differ in `contexts` (N,).
    """
    times = np.unique(lattice.times, return_inverse=True)[1]
    starts = times if contexts is None else times * (contexts.max() + 1) + contexts
    keys = (starts[lattice.sources] * len(times) + times[lattice.targets]) * len(lattice.labels) + lattice.said
    order = np.argsort(-through(lattice), kind="stable")
    distinct, firsts = np.unique(keys[order], return_index=True)
    return order[np.sort(firsts)], firsts.argsort().argsort()[distinct.searchsorted(keys)]


def frame_tone_posteriors(lattice: Lattice, inventory: Inventory) -> np.ndarray:
    """(T, 1 + Y) the posterior of no tone and of each tone at each frame (equation 7.8)."""
    (links, kinds), language = distinct_links(lattice), language_of(inventory)
    changes = np.zeros((to_frame(lattice.times.max()) + 1, 1 + len(inventory.tones)))
    for link, share in zip(links.tolist(), np.bincount(kinds, link_posteriors(lattice)).tolist(), strict=True):
        for start, end, syllable in syllables_of(
            lattice.labels[lattice.said[link]], float(lattice.times[lattice.sources[link]])
        ):
            tone = (0, *inventory.tones).index((language.parse(syllable) or ("", 0))[1])
            changes[min(to_frame(start), len(changes) - 1), tone] += share
            changes[min(to_frame(end), len(changes) - 1), tone] -= share
    posteriors = changes.cumsum(0)[:-1].clip(0, 1)
    posteriors[:, 0] = (1 - posteriors[:, 1:].sum(1)).clip(0)
    return posteriors.astype(np.float32)


def joined(lattices: Sequence[Lattice]) -> Lattice:
    """Concatenate lattices, each starting in the node where the one before it ends."""
    if len(lattices) == 1:
        return lattices[0]
    nodes = np.cumsum([0, *(len(lattice.times) - 1 for lattice in lattices)])
    labels = np.cumsum([0, *(len(lattice.labels) for lattice in lattices)])
    return replace(
        lattices[0],
        times=np.concatenate([*(lattice.times[:-1] for lattice in lattices), lattices[-1].times[-1:]]),
        sources=np.concatenate([lattice.sources + first for lattice, first in zip(lattices, nodes, strict=False)]),
        targets=np.concatenate([lattice.targets + first for lattice, first in zip(lattices, nodes, strict=False)]),
        said=np.concatenate([lattice.said + first for lattice, first in zip(lattices, labels, strict=False)]),
        acoustic=np.concatenate([lattice.acoustic for lattice in lattices]),
        language=np.concatenate([lattice.language for lattice in lattices]),
        labels=[label for lattice in lattices for label in lattice.labels],
    )


def side_by_side(hypotheses: Sequence[Hypothesis], timings: Sequence[Sequence[tuple[Label, float, float]]]) -> Lattice:
    """An N-best list as a lattice with a path for each hypothesis, given its words' labels, starts and ends."""
    times, links, last = [0.0], [], sum(2 * len(words) for words in timings) + 1
    for (_, acoustic, language), words in zip(hypotheses, timings, strict=True):
        node = 0
        for label, start, end in words:
            links += [(node, len(times), Label(NULL), 0.0, 0.0), (len(times), len(times) + 1, label, 0.0, 0.0)]
            times += start, end
            node = len(times) - 1
        links.append((node, last, Label(NULL), acoustic, language))
    return Lattice.from_links([*times, max(times)], links)
