"""Choosing the weights of a recogniser's scores so that held-out speech has the fewest errors."""

from collections.abc import Callable
from functools import cache, reduce
from itertools import product
from typing import TypeVar

import numpy as np

from tonemodel.search.asr.scores import AsrWeights
from tonemodel.search.lattice.combination import Voting
from tonemodel.search.lattice.rescoring import Weights

_VOTING_STEP = 0.25  # of a system's log posterior scale and log weight
_SCAN = (0, -3, 3, -6, 6)  # steps tried first, since a small change of a weight often changes no vote

_Errors = Callable[[np.ndarray], float]
_Weights = TypeVar("_Weights", Weights, AsrWeights)


def _grid(errors: _Errors, dimensions: int) -> np.ndarray:
    """Grid search with three points per axis: re-centre on the best point until it stays, then halve the step."""
    best, moves = np.zeros(dimensions), np.array(list(product((0, -1, 1), repeat=dimensions)))
    for step in 2.0, 1.0, 0.5:
        while (better := min(best + step * moves, key=errors)).tolist() != best.tolist():
            best = better
    return best


def _simplex(errors: _Errors, dimensions: int) -> np.ndarray:
    from scipy.optimize import minimize

    options = {"initial_simplex": 2 * np.eye(dimensions + 1, dimensions) - 0.5, "xatol": 0.1, "fatol": 0.5}
    found = minimize(errors, np.zeros(dimensions), method="Nelder-Mead", options=options | {"maxfev": 150})
    return min(np.zeros(dimensions), found.x, key=errors)


METHODS = {"grid": _grid, "simplex": _simplex}


def tune(errors: Callable[[_Weights], int], start: _Weights, method: str) -> _Weights:
    """Search for weights with no more `errors` than `start`, to three digits. One whose step is 0 stays."""
    count, steps = cache(errors), np.array(start.steps)
    free, is_factor = np.flatnonzero(steps), [key.endswith(("_weight", "_scale")) for key in start._fields]

    def weights(point: np.ndarray) -> _Weights:
        moves = np.zeros(len(start))
        moves[free] = point.clip(-20, 20) * steps[free]
        moved = np.where(is_factor, start * np.exp(moves), start + moves)
        return type(start)(*(float(f"{value:.3g}") for value in moved))

    return weights(METHODS[method](lambda point: count(weights(point)), len(free))) if len(free) else start


def tune_voting(errors: Callable[[Voting], int], voting: Voting, method: str) -> Voting:
    """Search each system's scale and weight in turn, to three digits, until a round removes no more errors."""
    count, systems = cache(errors), range(len(voting.scales))

    def improved(start: Voting, system: int) -> Voting:
        def moved(point: np.ndarray) -> Voting:
            table = np.array(start)
            table[: len(point), system] *= np.exp(point.clip(-20, 20) * _VOTING_STEP)
            return Voting(*(tuple(float(f"{value:.3g}") for value in row) for row in table))

        def errors_at(point: np.ndarray) -> float:
            return count(moved(point))

        dimensions = 2 if system else 1  # the first system's weight stays
        origin = min(np.array(list(product(_SCAN, repeat=dimensions))), key=errors_at)
        return moved(origin + METHODS[method](lambda point: errors_at(origin + point), dimensions))

    while count(better := reduce(improved, systems, voting)) < count(voting):
        voting = better
    return voting
