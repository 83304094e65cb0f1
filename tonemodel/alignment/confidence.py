"""Confidence that a transcript matches its recording, from the score gap between the forced and a free path."""

import math

import numpy as np

from tonemodel.algorithms.trellis import LazyScores, scores_along
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.transcript import Transcript

# Shortfalls in log likelihood per frame, chosen on Common Voice's dev split with and without swapped transcripts.
_USUAL = 2.3
_BORDERLINE = 5.35
_SPREAD = 0.5
_PRIOR_FRAMES = 40  # a prior: frames of the usual shortfall, so that one syllable alone is not rejected
_WINDOW = 3000  # frames of speech; a long recording is scored by its worst window of this length
_STRIDE = 4  # subsampling of frames


def shortfalls(model: HMM, scores: LazyScores, transcript: Transcript, nodes: np.ndarray) -> np.ndarray:
    """max_j log b_j(o) - log b_path(o), for a subsample of the frames that hold speech."""
    scores, table, nodes = scores._replace(powers=scores.powers[::_STRIDE]), model.table, nodes[::_STRIDE]
    slots, readings, _ = transcript.owners[nodes].T
    pauses = scores._replace(powers=scores.powers[slots < 0])
    *silence, garbage = (
        scores_along(pauses, np.full(len(pauses.powers), state)) for state in range(table.silence, table.garbage + 1)
    )
    is_speech = readings >= 0
    is_speech[slots < 0] = garbage > np.max(silence, axis=0)  # speech that fell in a pause
    speech = scores._replace(powers=scores.powers[is_speech])
    return model.best_scores(speech) - scores_along(speech, model.columns(transcript)[nodes[is_speech]].astype(int))


def worst_excess(counted: np.ndarray) -> float:
    """The most by which any run of `shortfalls` exceeds the borderline, in log likelihood over all its frames."""
    sums = np.r_[0, np.cumsum(counted - _BORDERLINE)]
    return _STRIDE * float((sums - np.minimum.accumulate(sums)).max())


def confidence(counted: np.ndarray) -> float:
    """A logistic function of the mean of the `shortfalls`."""
    size = min(len(counted), _WINDOW // _STRIDE)
    worst = np.convolve(counted, np.ones(size), "valid").max() if size else 0.0
    mean = (_STRIDE * worst + _PRIOR_FRAMES * _USUAL) / (_STRIDE * size + _PRIOR_FRAMES)
    return (1 - math.tanh((mean - _BORDERLINE) / _SPREAD / 2)) / 2
