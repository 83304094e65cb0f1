"""Taking the cepstral mean again, for a recording in which the speaker changes or music plays."""

from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from tonemodel.features.steps.normalisation import SpeechNorm

_GAP = 70  # frames; a pause of this length may separate two speakers
_PRIOR_FRAMES = 60  # the weight of the recording's mean in that of each stretch
_NEARBY = 201  # frames; a quiet speaker is judged against the levels in such a window
_ABOVE_NOISE = 8.0  # the least log level of their speech over the window's lowest


def renormalised(frames: np.ndarray, music: np.ndarray, norm: SpeechNorm, width: int) -> np.ndarray:
    """The frames with the mean of their first `width` columns taken without the music, and between long pauses."""
    rest, frames = np.flatnonzero(~music), frames.copy()
    is_loud, cepstra, lasting = norm.loud(frames[rest, 0]), frames[:, :width], median_filter(frames[rest, 0], 21)
    overall = cepstra[rest[is_loud]].mean(0)
    peak, noise = maximum_filter1d(lasting, _NEARBY), minimum_filter1d(lasting, _NEARBY)
    loud = rest[is_loud | (lasting > np.maximum(peak - norm.depth, noise + _ABOVE_NOISE))]
    stretches = np.split(loud, np.flatnonzero(np.diff(loud) >= _GAP) + 1)
    edges = [0, *((before[-1] + after[0]) // 2 for before, after in pairwise(stretches)), len(frames)]
    for own, (start, stop) in zip(stretches, pairwise(edges), strict=True):
        cepstra[start:stop] -= (cepstra[own] - overall).sum(0) / (len(own) + _PRIOR_FRAMES)
    if music.any():  # otherwise `norm` has subtracted the recording's mean, and with a better prior
        cepstra -= overall
    return frames
