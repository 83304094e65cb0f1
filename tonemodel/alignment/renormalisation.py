"""Taking the cepstral mean again, for a recording in which the speaker changes or music plays."""

from itertools import pairwise

import numpy as np

from tonemodel.features.steps.normalisation import SpeechNorm

_GAP = 70  # frames; a pause of this length may separate two speakers
_PRIOR_FRAMES = 60  # the weight of the recording's mean in that of each stretch


def renormalised(frames: np.ndarray, music: np.ndarray, norm: SpeechNorm, width: int) -> np.ndarray:
    """The frames with the mean of their first `width` columns taken without the music, and between long pauses."""
    rest, frames = np.flatnonzero(~music), frames.copy()
    loud, cepstra = rest[norm.loud(frames[rest, 0])], frames[:, :width]
    overall = cepstra[loud].mean(0)
    stretches = np.split(loud, np.flatnonzero(np.diff(loud) >= _GAP) + 1)
    edges = [0, *((before[-1] + after[0]) // 2 for before, after in pairwise(stretches)), len(frames)]
    for own, (start, stop) in zip(stretches, pairwise(edges), strict=True):
        cepstra[start:stop] -= (cepstra[own] - overall).sum(0) / (len(own) + _PRIOR_FRAMES)
    if music.any():  # otherwise `norm` has subtracted the recording's mean, and with a better prior
        cepstra -= overall
    return frames
