"""From a recording's cepstra and pitch to its segments, each with a pseudo-speaker."""

from typing import NamedTuple

import numpy as np

from tonemodel.diarization.pauses import gaps_between, grouped, padded, voiced_runs
from tonemodel.diarization.speakers import cluster_runs

STREAMS = {
    "cepstra": {"extractor": "mfcc", "bands": 40, "coefficients": 24, "energy": True},
    "pitch": {"extractor": "neural"},
}
"""The recipe of the features: log energy, 23 cepstra, and pitch in Hz with NaN where a frame is unvoiced."""

_PAUSE, _LONGEST, _PADDING = 80, 1500, 40  # frames


class Turn(NamedTuple):
    """A segment, in frames, and the number of its pseudo-speaker."""

    start: int
    stop: int
    speaker: int


def find_turns(frames: np.ndarray) -> list[Turn]:
    """The segments of speech in (T, 25) features, in order and without overlap. Silence and noise have none.

    Speakers are compared on voiced frames alone and without their energy, so pauses and gain do not tell them apart.
    """
    log_energy, cepstra, hz = frames[:, 0], frames[:, 1:-1], frames[:, -1]
    runs = voiced_runs(log_energy, hz > 0)
    if not len(runs):
        return []
    speakers = cluster_runs(np.column_stack([cepstra, np.log(hz)]), runs)
    groups = grouped(runs, (gaps_between(runs) >= _PAUSE) | (np.diff(speakers) != 0), _LONGEST)
    spans = padded(
        np.array([(runs[group.start, 0], runs[group.stop - 1, 1]) for group in groups]), log_energy, _PADDING
    )
    owners = [int(speakers[group.start]) for group in groups]
    return [Turn(start, stop, owner) for (start, stop), owner in zip(spans.tolist(), owners, strict=True)]
