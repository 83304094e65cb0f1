"""Finding syllables without a transcript, from the posteriors of each frame's tone and position in its syllable."""

from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.algorithms.viterbi import Graph, viterbi
from tonemodel.languages.inventory import Inventory
from tonemodel.models.frame.scorer import pool_tones
from tonemodel.ragged import ragged_indices
from tonemodel.transfers import sent

PARTS = 3
"""A syllable is cut into this many equal parts."""

_PART_FRAMES = 2  # the minimum duration of a part
_LONGEST = 200  # frames; a longer segment is taken for a buzz or a beep, and dropped
_PENALTY = 8.0  # in log probability, for each syllable
_USUAL_FRAMES, _LEAST_WEIGHT = 16, 0.12  # the frames of a longer syllable are down-weighted, at most to this
_LONG_FRAMES, _BEAM = 6000, 20.0  # in a longer recording, paths this far behind are dropped to save memory
_VOICE_FRAMES, _VOICE_CONFIDENCE = 7, 0.55  # voicing is a mean confidence above this, over this many frames
_VOICE_REACH = 100  # frames
_STEADY_FRAMES, _STEADY_PITCH = 10, 0.01  # steady log pitch changes less than this over this many frames
_HUM_FRAMES = 120  # a shorter recording may be one level tone from end to end
_BEEP_LAGS = 4, 5, 6  # frames so far apart are compared; two tones at once may beat
_BEEP_DEPTH = 7.0  # the log power under a frame's peak that is compared
_LEAST_GLIDE, _BEEP_CHANGE = 0.004, 0.00028  # the tracker's noise in log Hz, and its product with the spectrum's change


def frame_classes(spans: Tensor, tones: Tensor, frames: int) -> Tensor:
    """(frames,) the class of each frame, given the syllables' (S, 2) spans and (S,) tone classes, on any device.

    Class 0 lies outside any syllable. The parts of tone 1 follow, then those of tone 2, and so on.
    """
    durations = spans[:, 1] - spans[:, 0]
    syllable, place = ragged_indices(durations)
    indices = torch.stack([spans[syllable, 0] + place, syllable, PARTS * place // durations[syllable]])
    rows, owners, parts = sent(indices, tones)
    classes = tones.new_zeros(frames, dtype=torch.long)
    classes[rows] = 1 + PARTS * tones[owners] + parts
    return classes


def without_parts(posteriors: Tensor) -> Tensor:
    """(T, classes) log posteriors → (T, 1 + tones) those of no tone and of each tone."""
    return torch.cat([posteriors[:, :1], posteriors[:, 1:].unflatten(1, (-1, PARTS)).logsumexp(2)], dim=1)


def tone_shares(posteriors: Tensor, spans: Tensor, inventory: Inventory) -> Tensor:
    """(T, classes) log posteriors → (S, tones) those of the tones of the (S, 2) spans."""
    return pool_tones((0, *inventory.tones), without_parts(posteriors), spans, inventory)


def best_spans(posteriors: Tensor) -> Tensor:
    """(T, classes) log posteriors → (S, 2) the first frame and one past the last of each syllable on the best path.

    Frame scores grow with duration and the insertion penalty does not, so a slow third tone could be split into a fall
    and a rise. A second search therefore down-weights the frames of the first path's long syllables.
    """
    spans = _search(posteriors)
    durations = spans[:, 1] - spans[:, 0]
    syllable, place = ragged_indices(durations)
    weights = torch.ones(len(posteriors))
    weights[spans[syllable, 0] + place] = (_USUAL_FRAMES / durations[syllable]).square().clamp(_LEAST_WEIGHT, 1)
    return _search(posteriors.cpu() * weights[:, None])


def _search(posteriors: Tensor) -> Tensor:
    graph = _syllable_loop(posteriors.shape[1])
    _, nodes = viterbi(graph, posteriors.numpy(force=True), _BEAM if len(posteriors) > _LONG_FRAMES else np.inf)
    part = np.where(nodes == 0, -1, (graph.columns[nodes] - 1) % PARTS)
    starts = np.flatnonzero((part == 0) & (np.append(-1, part[:-1]) != 0))
    lasts = np.flatnonzero((part == PARTS - 1) & (np.append(part[1:], -1) != PARTS - 1))
    return torch.from_numpy(np.column_stack([starts, lasts + 1])[lasts - starts < _LONGEST])


def near_voicing(spans: Tensor, confidence: Tensor, log_pitch: Tensor) -> Tensor:
    """Those of the (S, 2) spans that lie within a second of voicing, given the tracker's (T,) confidence and pitch.

    The inputs are level-normalised, so a recording of noise alone can look like speech. A pitch that is steady for
    seconds is taken for a hum, and does not count as voicing.
    """
    voiced = F.avg_pool1d(confidence[None], _VOICE_FRAMES, 1, _VOICE_FRAMES // 2)[0] > _VOICE_CONFIDENCE
    steady = (voiced & ((log_pitch - log_pitch.roll(_STEADY_FRAMES)).abs() < _STEADY_PITCH)).float()
    sums, sizes = F.avg_pool1d(torch.stack([steady, torch.ones_like(steady)]), 2 * _VOICE_REACH + 1, 1, _VOICE_REACH)
    voiced &= (sums < 0.85 * sizes) | (len(steady) < _HUM_FRAMES)
    counts = F.pad(voiced.cumsum(0), (1, 0))
    around = counts[(spans + torch.tensor([-_VOICE_REACH, _VOICE_REACH])).clamp(0, len(voiced))]
    return spans[around[:, 1] > around[:, 0]]


def without_beeps(spans: Tensor, log_mel: Tensor, log_pitch: Tensor) -> Tensor:
    """Those of the (S, 2) spans in which the pitch or the shape of the spectrum moves, as a voice's always does."""

    def moves(start: int, stop: int) -> bool:
        bands, pitch = (values[start:stop].float().numpy(force=True) for values in (log_mel, log_pitch))
        shape = np.maximum(bands - bands.max(1, keepdims=True), -_BEEP_DEPTH)
        change = min(np.median(np.abs(shape[lag:] - shape[:-lag]).mean(1)) for lag in _BEEP_LAGS)
        glide = np.median(np.abs(pitch[_BEEP_LAGS[0] :] - pitch[: -_BEEP_LAGS[0]]))
        return not change * np.maximum(glide, _LEAST_GLIDE) < _BEEP_CHANGE  # a missing pitch is NaN

    kept = [stop - start <= _BEEP_LAGS[-1] or moves(start, stop) for start, stop in spans.tolist()]
    return spans[torch.tensor(kept, dtype=torch.bool)]


@cache
def _syllable_loop(classes: int) -> Graph:
    """Node 0 is the pause. Each tone is a chain of nodes, and any tone or the pause may follow any other."""
    columns = np.append(0, np.arange(1, classes).repeat(_PART_FRAMES))
    chains = np.arange(1, len(columns)).reshape(-1, PARTS * _PART_FRAMES)
    firsts, lasts = chains[:, 0].tolist(), [0, *chains[:, -1].tolist()]
    arcs = [(node, node, 0.0) for node in range(len(columns))]
    arcs += [(node, node + 1, 0.0) for node in chains[:, :-1].ravel().tolist()]
    arcs += [(last, 0, 0.0) for last in lasts[1:]]
    arcs += [(last, first, -_PENALTY) for last in lasts for first in firsts]
    starts, ends = np.full((2, len(columns)), -np.inf)
    starts[0], starts[firsts], ends[lasts] = 0, -_PENALTY, 0
    return Graph.from_arcs(columns, arcs, starts, ends)
