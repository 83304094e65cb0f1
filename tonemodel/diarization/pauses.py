"""Finding the voiced speech in a recording, and grouping it at its pauses. Times are in frames."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d, uniform_filter1d

_NATS_PER_DB = np.log(10) / 10
_ABOVE_FLOOR = 4 * _NATS_PER_DB  # a steady hum has a pitch too, but it does not rise above the noise floor
_BELOW_PEAK = 30 * _NATS_PER_DB  # anything quieter is an echo or a voice in the background
_NEIGHBOURHOOD = 301  # frames over which the floor and the peak are found
_SHORTEST_RUN, _LONGEST_RUN = 4, 100
_SHORTEST_GROUP = 100  # a group is cut this far from its ends, if it has to be cut for its length


def voiced_runs(log_energy: np.ndarray, voiced: np.ndarray) -> np.ndarray:
    """(N, 2) the start and stop of each run of voiced speech. One over a second long is cut at its quietest frames."""
    level = uniform_filter1d(log_energy, 5)
    loud = level > minimum_filter1d(level, _NEIGHBOURHOOD) + _ABOVE_FLOOR
    loud &= level > maximum_filter1d(level, _NEIGHBOURHOOD) - _BELOW_PEAK
    runs = []
    for start, stop in np.flatnonzero(np.diff(voiced & loud, prepend=False, append=False)).reshape(-1, 2):
        while stop - start > _LONGEST_RUN:
            first = start + _LONGEST_RUN // 4
            cut = first + level[first : first + _LONGEST_RUN // 2].argmin()
            runs.append((start, cut))
            start = cut
        if stop - start >= _SHORTEST_RUN:
            runs.append((start, stop))
    return np.array(runs, int).reshape(-1, 2)


def gaps_between(runs: np.ndarray) -> np.ndarray:
    """(N - 1,) the frames between each run and the next."""
    return runs[1:, 0] - runs[:-1, 1]


def grouped(runs: np.ndarray, breaks: np.ndarray, longest: int) -> list[slice]:
    """Consecutive groups of runs, cut at the gaps that `breaks` (N - 1,) marks.

    A group of more than `longest` frames is cut again at its longest gap.
    """
    gaps, groups = gaps_between(runs), []
    pending = list(pairwise([0, *np.flatnonzero(breaks) + 1, len(runs)]))
    while pending:
        first, stop = pending.pop()
        start, end = runs[first, 0], runs[stop - 1, 1]
        if end - start <= longest:
            groups.append(slice(first, stop))
            continue
        margins = np.minimum(runs[first : stop - 1, 1] - start, end - runs[first + 1 : stop, 0])
        cut = first + 1 + np.lexsort((margins, gaps[first : stop - 1], margins >= _SHORTEST_GROUP))[-1]
        pending += [(first, cut), (cut, stop)]
    return sorted(groups, key=lambda group: group.start)


def padded(spans: np.ndarray, log_energy: np.ndarray, padding: int) -> np.ndarray:
    """The spans (S, 2) with up to `padding` more frames at each end. Neighbours meet at the quietest frame."""
    wider = np.clip(spans + np.array([-padding, padding]), 0, len(log_energy))
    level = uniform_filter1d(log_energy, 5)
    for left in np.flatnonzero(gaps_between(wider) < 0):
        first, last = max(spans[left, 1], wider[left + 1, 0]), min(spans[left + 1, 0], wider[left, 1])
        wider[left, 1] = wider[left + 1, 0] = first + level[first : last + 1].argmin()
    return wider
