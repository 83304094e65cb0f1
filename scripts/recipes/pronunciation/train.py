"""Train the polyphone model.

python scripts/recipes/pronunciation/train.py FOLDER --out checkpoints/polyphones.tsv

FOLDER holds cpp-dev.tsv and aishell3-tones.tsv. Their held-out parts are not used.
"""

import argparse
import gc
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from corpora import PARTS, Labelled, read_aishell3, read_cpp, read_everyday
from scipy import optimize, sparse

from tonemodel.languages.mandarin.g2pm import network
from tonemodel.languages.mandarin.hanzi import sites
from tonemodel.languages.mandarin.polyphones import SHARED, PolyphoneWeights, Site, candidates, choose, cues, votes
from tonemodel.languages.mandarin.sentence import Sentence
from tonemodel.languages.mandarin.tokens import tokenize

CORPUS_WEIGHTS = {"cpp": 2.0, "aishell3": 0.5, "everyday": 1.5, "agreed": 1.0}
USUAL_FACTOR = 3.0  # for everyday examples whose proposal is right, which are commoner in speech than in the file
PRIOR_SCALES = {"shared": 5.0, "character": 0.3, "neighbour": 2.0, "general": 0.5}
"""The standard deviation of the Gaussian prior on each kind of weight."""
SMALLEST_WEIGHT = 0.05


class Example(NamedTuple):
    corpus: str
    part: int
    site: Site
    right: list[str]  # the readings that fit the label

    @property
    def importance(self) -> float:
        usual = self.corpus == "everyday" and self.site.proposal.pinyin in self.right
        return CORPUS_WEIGHTS[self.corpus] * (USUAL_FACTOR if usual else 1)


def labelled_sites(labelled: Labelled) -> Iterator[tuple[Site, str | None]]:
    sentence, at = Sentence(tokenize(labelled.text)), -1
    for index, token in enumerate(sentence.tokens):
        for site in sites(sentence, index) if token.kind == "hanzi" else ():
            at = labelled.text.find(site.written, at + 1)
            yield site, labelled.labels.get(at)


def fitting_tone(site: Site, tone: str) -> list[str]:
    """The candidates that may be spoken with a tone. A speaker's accent must not overrule a listed word."""
    fitting = [name for name in candidates(site) if name[-1] == tone or name[-1] + tone == "32"]
    return [name for name in fitting if len(site.part) == 1 or name == site.proposal.pinyin]


def agreed(site: Site) -> list[str]:
    """The proposal, if g2pM's network has the same reading."""
    logits = network().logits(site.sentence.encoded[site.at], site.character) if candidates(site) else {}
    return [site.proposal.pinyin] if logits and max(logits, key=logits.get) == site.proposal.pinyin else []


def read_examples(folder: Path) -> Iterator[Example]:
    """The everyday texts favour rare readings, so their other polyphones are added where two sources agree."""
    for labelled in read_cpp(folder):
        for site, label in labelled_sites(labelled) if labelled.part else ():
            if label:
                yield Example("cpp", labelled.part, site, [label])
    for labelled in read_aishell3(folder):
        for site, tone in (
            labelled_sites(labelled) if labelled.part and len(labelled.labels) == len(labelled.text) else ()
        ):
            if right := fitting_tone(site, tone):
                yield Example("aishell3", labelled.part, site, right)
    for labelled in read_everyday():
        for site, label in labelled_sites(labelled):
            if right := [label] if label else agreed(site):
                yield Example("everyday" if label else "agreed", labelled.part, site, right)


def features(site: Site) -> Iterator[dict[tuple[str, str], float]]:
    """For each candidate, its values by the owner and the name of their weights."""
    names, present = candidates(site), cues(site)
    for name, values in zip(names, votes(site, names), strict=True):
        voted = {(owner, vote): value for vote, value in values.items() for owner in (SHARED, site.character)}
        yield voted | {(site.character + name, cue): 1.0 for cue in present}


def weight_kind(owner: str, feature: str) -> str:
    if len(owner) == 1:
        return "shared" if owner == SHARED else "character"
    return "neighbour" if feature.split()[0] in ("L", "R", "LL", "RR", "word", "in") else "general"


class Problem:
    """A sparse matrix with a row for each candidate of each example that has both right and wrong candidates."""

    def __init__(self, examples: list[Example]) -> None:
        self.examples = [one for one in examples if len({name in one.right for name in candidates(one.site)}) == 2]
        rows = [row for one in self.examples for row in features(one.site)]
        columns = {key: column for column, key in enumerate(dict.fromkeys(key for row in rows for key in row))}
        entries = [value for row in rows for value in row.values()], [columns[key] for row in rows for key in row]
        self.keys, self.kinds = list(columns), np.array([weight_kind(*key) for key in columns])
        self.matrix = sparse.csr_array((*entries, np.cumsum([0, *map(len, rows)])))
        self.right = np.array([name in one.right for one in self.examples for name in candidates(one.site)])
        self.groups = np.repeat(np.arange(len(self.examples)), [len(candidates(one.site)) for one in self.examples])

    def fit(self, without_part: int | None = None) -> PolyphoneWeights:
        """Maximise the probability of each example's right readings, with L-BFGS."""
        importance = np.array([one.importance * (one.part != without_part) for one in self.examples])
        groups, right = self.groups, self.right
        used = np.flatnonzero(self.matrix.T @ (right * importance[groups]))  # features seen with a right reading
        scales = np.array([PRIOR_SCALES[kind] for kind in self.kinds[used]])
        matrix = self.matrix[:, used] @ sparse.diags_array(scales)

        def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
            odds = np.exp(matrix @ weights)
            total, good = np.bincount(groups, odds), np.bincount(groups, odds * right)
            slope = importance[groups] * odds * (1 / total[groups] - right / good[groups])
            return importance @ np.log(total / good) + weights @ weights / 2, matrix.T @ slope + weights

        options = {"ftol": 1e-5, "maxcor": 5}
        found = optimize.minimize(loss, np.zeros(len(used)), jac=True, method="L-BFGS-B", options=options).x * scales
        weights: PolyphoneWeights = defaultdict(dict)
        for at in np.flatnonzero(abs(found) >= SMALLEST_WEIGHT):
            owner, feature = self.keys[used[at]]
            weights[owner][feature] = round(float(found[at]), 2)
        return weights


def cross_validate(problem: Problem, examples: list[Example]) -> list[tuple[Example, str]]:
    """Each example with the reading that a model without its part chooses."""
    models = [problem.fit(without_part=part) for part in range(PARTS)]
    return [(one, choose(one.site, models[one.part]).pinyin) for one in examples if one.site.proposal]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, help="where to write the weights; without it, cross-validate")
    options = parser.parse_args()
    gc.disable()  # it would take as long as the rest
    examples = list(read_examples(options.folder))
    problem = Problem(examples)
    if options.out:
        rows = ([owner, *(f"{name}\t{w:g}" for name, w in own.items())] for owner, own in problem.fit().items())
        options.out.write_text("".join("\t".join(row) + "\n" for row in rows), encoding="utf-8")
        return
    chosen = cross_validate(problem, examples)
    for corpus in CORPUS_WEIGHTS:
        hits = [reading in one.right for one, reading in chosen if one.corpus == corpus]
        print(f"{corpus}: {np.mean(hits):.2%} of {len(hits)}")


if __name__ == "__main__":
    main()
