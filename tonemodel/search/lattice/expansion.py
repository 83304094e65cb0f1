"""The longer n-grams of a language model, applied to a lattice that the search made with its bigrams."""

import heapq
from dataclasses import replace

import numpy as np

from tonemodel.formats.arpa import END, START, Ngrams
from tonemodel.formats.lattice import NULL, Lattice

MAX_HISTORIES = 30
"""A node is copied for no more than this many of the word sequences that lead to it, the best ones."""

_WordHistory = tuple[str, ...]


def log_probability(ngrams: Ngrams, history: _WordHistory, word: str) -> float:
    """log P(word | history), backing off as far as need be. The history must be shorter than the longest n-grams."""
    backoff = 0.0
    while history and (*history, word) not in ngrams[len(history)]:
        backoff += ngrams[len(history) - 1].get(history, (0.0, 0.0))[1]
        history = history[1:]
    return backoff + ngrams[len(history)][*history, word][0]


def with_longer_ngrams(lattice: Lattice, ngrams: Ngrams) -> Lattice:
    """Expand the lattice, with a copy of each node for every history that `ngrams` distinguishes.

    Each word's score changes by its n-gram minus its bigram score, which keeps pronunciation and pause scores. The
    links into the last node end the sentence. Copies beyond MAX_HISTORIES lead nowhere, and are left for pruning.
    """
    last = len(lattice.times) - 1
    words = [lattice.labels[said].word for said in lattice.said.tolist()]
    firsts = lattice.sources.searchsorted(np.arange(last + 1)).tolist()
    targets, scores = lattice.targets.tolist(), lattice.scores.tolist()
    best: list[dict[_WordHistory, float]] = [{(START,): 0.0}, *({} for _ in range(last))]  # of the paths to each copy
    rows = []
    for node in range(last):
        for history in heapq.nlargest(MAX_HISTORIES, best[node], key=best[node].__getitem__):
            for link in range(firsts[node], firsts[node + 1]):
                target = targets[link]
                gain, after = (
                    (_gain(ngrams, history, END), ()) if target == last else _extend(ngrams, history, words[link])
                )
                score = best[node][history] + scores[link] + gain
                best[target][after] = max(score, best[target].get(after, score))
                rows.append(((node, history), (target, after), link, gain))

    copies = [(node, history) for node, histories in enumerate(best) for history in sorted(histories)]
    numbers = {copy: number for number, copy in enumerate(copies)}
    numbered = sorted((numbers[source], numbers[target], link, gain) for source, target, link, gain in rows)
    sources, ends, links, gains = map(np.array, zip(*numbered, strict=True))
    expanded = lattice.rewired(np.array([node for node, _ in copies]), links, sources, ends)
    return replace(expanded, language=expanded.language + gains)


def _extend(ngrams: Ngrams, history: _WordHistory, word: str) -> tuple[float, _WordHistory]:
    """The word's n-gram minus bigram score, and the next history, cut to the length that the model can use."""
    if word == NULL:
        return 0.0, history
    after = (*history, word)[1 - len(ngrams) :]
    while len(after) > 1 and after not in ngrams[len(after) - 1]:
        after = after[1:]
    return _gain(ngrams, history, word), after


def _gain(ngrams: Ngrams, history: _WordHistory, word: str) -> float:
    if len(history) < 2 or (word,) not in ngrams[0]:  # some models have no END
        return 0.0
    return log_probability(ngrams, history, word) - log_probability(ngrams, history[-1:], word)
