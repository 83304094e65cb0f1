"""Consensus decoding in `decode` and `rescore`: its settings, its errors, and `networks.tsv`."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from tonemodel.errors import require
from tonemodel.evaluation.error_rates import Tokens, edits, tokens_of
from tonemodel.formats.intervals import format_seconds
from tonemodel.pipelines.config import Config
from tonemodel.search.lattice.combination import Voting
from tonemodel.search.lattice.confusion import ConfusionNetwork
from tonemodel.settings import convert, is_list

NETWORK_COLUMNS = "utterance", "slot", "start", "end", "token", "syllables", "posterior"

_LEAST_LISTED = 1e-3  # the posterior below which an arc is left out of the table


def voting_of(config: Config, systems: int = 1) -> Voting | None:
    """The config's settings for consensus decoding, or None if it asks for best paths."""
    require(systems > 1 or config.get("system_weights") is None, "system_weights needs several systems: lattices=[a,b]")
    if systems > 1 or config["consensus"]:
        return Voting(*(_per_system(key, config.get(key), systems) for key in ("posterior_scale", "system_weights")))
    require(config["posterior_scale"] is None, "posterior_scale needs consensus=true.")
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


def _per_system(key: str, value: Any, systems: int) -> tuple[float, ...]:
    """A number for each system, from a list, from one number for all, or from null for 1."""
    given = value if is_list(value) else [1.0 if value is None else value] * systems
    values = tuple(convert(key, one, float) for one in given)
    require(len(values) == systems, f"{key} has {len(values)} numbers, and needs one for each system: {systems}.")
    require(all(0 < one < math.inf for one in values), f"{key} must be positive.")
    return values
