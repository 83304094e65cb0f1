"""Recognition errors as NIST's sclite counts them, and its matched-pair test between two systems."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tonemodel.kernels import kernel
from tonemodel.languages.mandarin.markers import without_markers
from tonemodel.languages.mandarin.tokens import tokenize
from tonemodel.languages.words import HANZI

MEASURES = ("character", "tonal_syllable", "base_syllable", "tone")

_AGREED = 2  # this many consecutive tokens that both systems get right end a segment of the matched-pair test
_MANY_SEGMENTS = 30  # in which two systems differ, so that its statistic is about normal

Tokens = dict[str, list[str]]
"""The reference or hypothesis tokens of one utterance, for each measure that applies."""


class Edits(NamedTuple):
    """The edit operations of a hypothesis against a reference of N tokens."""

    substituted: np.ndarray  # (N,)
    deleted: np.ndarray  # (N,)
    inserted: np.ndarray  # (N + 1,) the number of tokens inserted before each position

    @property
    def errors(self) -> int:
        return int(sum(part.sum() for part in self))


def tokens_of(text: str, syllables: Sequence[str]) -> Tokens:
    """The tokens for each measure, without speaker labels and event markers.

    Characters are simplified, numbers become hanzi, and a word in letters is one token.
    """
    characters = [
        character
        for token in tokenize(without_markers(text))
        if token.kind != "pause"
        for character in ([token.form.lower()] if token.kind == "letters" else token.form)
    ]
    bases = [syllable.rstrip("0123456789") for syllable in syllables]
    tones = [syllable.removeprefix(base) or base[-1] for syllable, base in zip(syllables, bases, strict=True)]
    return dict(zip(MEASURES, (characters, list(syllables), bases, tones), strict=True))


def measures_of(utterances: Iterable[Tokens]) -> list[str]:
    """Those of MEASURES for which there is something to count: hanzi, tones or syllables."""
    utterances = list(utterances)
    hanzi = any(HANZI.match(character) for tokens in utterances for character in tokens["character"])
    tones = {tone for tokens in utterances for tone in tokens["tone"]}
    tonal = any(tone.isdigit() for tone in tones)
    return [measure for measure, present in zip(MEASURES, (hanzi, tonal, tones, tonal), strict=True) if present]


def edits(reference: Sequence[Hashable], hypothesis: Sequence[Hashable]) -> Edits:
    numbers: dict[Hashable, int] = {}
    pair = (np.array([numbers.setdefault(t, len(numbers)) for t in text], np.int64) for text in (reference, hypothesis))
    return Edits(*_align(*pair))


def error_rates(references: Mapping[str, Tokens], hypotheses: Mapping[str, Tokens]) -> dict[str, Any]:
    """`MEASURE_error_rate` and the counts behind it, over the utterances that both have."""
    keys = [key for key in hypotheses if key in references]
    rates: dict[str, Any] = {}
    counts = {}
    for measure in shared_measures(keys, references, hypotheses):
        found = [edits(references[key][measure], hypotheses[key][measure]) for key in keys]
        errors = [int(sum(part.sum() for part in parts)) for parts in zip(*found, strict=True)]
        total = sum(len(references[key][measure]) for key in keys)
        rates[f"{measure}_error_rate"] = sum(errors) / total
        counts[measure] = dict(
            zip(("reference", "substitutions", "deletions", "insertions"), (total, *errors), strict=True)
        )
    return rates | {"scored_utterances": len(keys), "counts": counts}


def error_rate(pairs: Sequence[tuple[Sequence[Hashable], Sequence[Hashable]]]) -> float:
    """The errors per reference token, as `error_rates` counts them, over pairs of a reference and a hypothesis."""
    errors = sum(edits(reference, hypothesis).errors for reference, hypothesis in pairs)
    return errors / sum(len(reference) for reference, _ in pairs)


def comparison(
    references: Mapping[str, Tokens], hypotheses: Mapping[str, Tokens], baseline: Mapping[str, Tokens]
) -> dict[str, dict[str, float]]:
    """For each measure: the baseline's error rate, the relative error reduction, and the matched-pair test's p."""
    keys = [key for key in hypotheses if key in references and key in baseline]
    results = {}
    for measure in shared_measures(keys, references, hypotheses, baseline):
        old, new = ([edits(references[k][measure], said[k][measure]) for k in keys] for said in (baseline, hypotheses))
        before, after = (sum(one.errors for one in system) for system in (old, new))
        results[measure] = {
            "error_rate": before / sum(len(references[key][measure]) for key in keys),
            "reduction": (before - after) / max(before, 1),
            "p": _p_value(old, new),
        }
    return results


def shared_measures(keys: Sequence[str], references: Mapping[str, Tokens], *systems: Mapping[str, Tokens]) -> list[str]:
    """The measures that the references and all systems have. A system with only empty output excludes none."""
    non_empty = [system for system in systems if any(any(system[key].values()) for key in keys)]
    each = [measures_of(system[key] for key in keys) for system in (references, *non_empty)]
    return [measure for measure in MEASURES if all(measure in measures for measures in each)]


def matched_pairs(first: Sequence[Edits], second: Sequence[Edits]) -> float:
    """The z statistic of Gillick and Cox's sentence-segment test: positive where the first system has more errors."""
    differences = _segment_differences(first, second)
    if len(differences) < 2 or not any(differences):
        return 0.0
    # Equal differences have zero deviation. Use their size instead, which makes this the sign test.
    spread = float(np.std(differences, ddof=1)) or abs(differences[0])
    return float(np.mean(differences)) * math.sqrt(len(differences)) / spread


def _p_value(first: Sequence[Edits], second: Sequence[Edits]) -> float:
    """The two-sided p of `matched_pairs`. A few differences are not normal, so all their possible signs are counted."""
    differences = [one for one in _segment_differences(first, second) if one]
    if len(differences) >= _MANY_SEGMENTS:
        return math.erfc(abs(matched_pairs(first, second)) / math.sqrt(2))
    chances = np.ones(1)  # of each sum, from the lowest to the highest
    for size in map(abs, differences):
        chances = (np.pad(chances, (2 * size, 0)) + np.pad(chances, (0, 2 * size))) / 2
    return float(chances[np.abs(np.arange(len(chances)) - len(chances) // 2) >= abs(sum(differences))].sum())


def _segment_differences(first: Sequence[Edits], second: Sequence[Edits]) -> list[int]:
    """The first system's errors less the second's, in each segment where either has any."""
    differences: list[int] = []
    for pair in zip(first, second, strict=True):
        # Insertions and tokens in turn, with the errors that each system has there.
        errors = np.zeros((2, 2 * len(pair[0].deleted) + 1), int)
        for row, (substituted, deleted, inserted) in zip(errors, pair, strict=True):
            row[::2], row[1::2] = inserted, substituted + deleted
        right = _AGREED
        for place, (one, other) in enumerate(errors.T.tolist()):
            if one or other:
                differences += [0] * (right >= _AGREED)
                differences[-1] += one - other
                right = 0
            else:
                right += place % 2
    return differences


@kernel
def _align(reference: np.ndarray, hypothesis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Levenshtein alignment with sclite's tie-breaking and costs: substitution 4, insertion and deletion 3."""
    moves = np.empty((len(reference) + 1, len(hypothesis) + 1), np.uint8)  # 0 diagonal, 1 deletion, 2 insertion
    costs = np.empty(len(hypothesis) + 1, np.int64)
    for j in range(len(costs)):
        costs[j], moves[0, j] = 3 * j, 2
    for i in range(1, len(moves)):
        diagonal, costs[0], moves[i, 0] = costs[0], 3 * i, 1
        for j in range(1, len(costs)):
            along, down, across = diagonal + 4 * (reference[i - 1] != hypothesis[j - 1]), costs[j] + 3, costs[j - 1] + 3
            diagonal, costs[j] = costs[j], min(along, down, across)
            moves[i, j] = 0 if along == costs[j] else 1 if down < across else 2
    counts = np.zeros((3, len(moves)), np.int64)
    i, j = len(reference), len(hypothesis)
    while i or j:
        move = moves[i, j]
        i, j = i - (move != 2), j - (move != 1)
        counts[move, i] += move > 0 or reference[i] != hypothesis[j]
    return counts[0, :-1], counts[1, :-1], counts[2]
