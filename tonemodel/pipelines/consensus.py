"""Consensus decoding in `decode` and `rescore`: its settings, its errors, and `networks.tsv`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from tonemodel.config.records import RecognitionConfig
from tonemodel.errors import require
from tonemodel.evaluation.error_rates import Tokens, edits, tokens_of
from tonemodel.formats.intervals import format_seconds
from tonemodel.search.lattice.combination import Voting
from tonemodel.search.lattice.confusion import ConfusionNetwork

NETWORK_COLUMNS = "utterance", "slot", "start", "end", "token", "syllables", "posterior"

_LEAST_LISTED = 1e-3  # the posterior below which an arc is left out of the table

_PerSystem = float | tuple[float, ...] | None


def voting_of(config: RecognitionConfig, systems: int = 1, weights: _PerSystem = None) -> Voting | None:
    """The config's settings for consensus decoding, or None if it asks for best paths."""
    require(systems > 1 or weights is None, "system_weights needs several systems: lattices=[a,b]")
    if systems > 1 or config.consensus:
        scales = _per_system("posterior_scale", config.posterior_scale, systems)
        return Voting(scales, _per_system("system_weights", weights, systems))
    require(config.posterior_scale is None, "posterior_scale needs consensus=true.")
    return None


def voting_settings(voting: Voting | None) -> dict[str, Any]:
    """The config values that give this voting."""
    if voting and len(voting.scales) > 1:
        return {"posterior_scale": list(voting.scales), "system_weights": list(voting.weights)}
    return {"posterior_scale": voting.scales[0]} if voting else {}


def arc_tokens(network: ConfusionNetwork, chosen: Sequence[int]) -> Tokens:
    arcs = [network.arcs[number] for number in chosen]
    return tokens_of(" ".join(arc.token.label for arc in arcs), [s.label for arc in arcs for s in arc.syllables])


def consensus_errors(
    networks: Mapping[str, ConfusionNetwork], references: Mapping[str, Tokens], measure: str
) -> Callable[[Voting], int]:
    """A function from a voting to the count of errors in the networks' consensus."""

    @cache
    def errors(key: str, chosen: tuple[int, ...]) -> int:
        return edits(references[key][measure], arc_tokens(networks[key], chosen)[measure]).errors

    return lambda voting: sum(errors(key, tuple(n.consensus(n.posteriors(voting)))) for key, n in networks.items())


def network_rows(key: str, network: ConfusionNetwork, posteriors: np.ndarray) -> Iterator[tuple[object, ...]]:
    """An utterance's rows of `networks.tsv`."""
    for number in network.ranked(posteriors).tolist():
        if posteriors[number] >= _LEAST_LISTED:
            (start, end, token), syllables = network.arcs[number]
            times, pinyin = map(format_seconds, (start, end)), " ".join(syllable.label for syllable in syllables)
            yield key, int(network.slots[number]), *times, token, pinyin, f"{posteriors[number]:.4f}"


def _per_system(key: str, value: _PerSystem, systems: int) -> tuple[float, ...]:
    """A number for each system, from a list, from one number for all, or from null for 1."""
    values = value if isinstance(value, tuple) else (value or 1.0,) * systems
    require(len(values) == systems, f"{key} has {len(values)} numbers, and needs one for each system: {systems}.")
    return values
