"""Finding music and other steady sounds, such as applause, whose spectrum changes more slowly than that of speech."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from tonemodel.features.steps.normalisation import SpeechNorm
from tonemodel.features.stream import Stream

STEADY_BELOW = 5.2
"""A norm of the deltas of MFCCs 1 to 12. Its median over WINDOW loud frames of speech lies between 6 and 20."""
WINDOW = 121

_CEPSTRA = 13
_ROUNDS = 3


def suits(stream: Stream) -> bool:
    """Whether a stream has the features for which STEADY_BELOW holds, as the shipped aligner's does."""
    steps = [step.name for step in stream.steps]
    is_mfcc = stream.settings.get("extractor") == "mfcc" and stream.extractor.width == _CEPSTRA
    return is_mfcc and steps == ["speech_norm", "deltas"]


def find_music(frames: np.ndarray, norm: SpeechNorm) -> np.ndarray:
    """(T,) whether each frame is part of a loud and steady sound. `frames` begin with 13 MFCCs and their deltas."""
    slow = np.linalg.norm(frames[:, _CEPSTRA + 1 : 2 * _CEPSTRA], axis=1) < STEADY_BELOW
    music = np.zeros(len(frames), bool)
    for _ in range(_ROUNDS):  # quieter sounds count as loud once the louder music is set aside
        if len(rest := np.flatnonzero(~music)) < WINDOW:
            break
        loud = rest[norm.loud(frames[rest, 0])]
        steady = uniform_filter1d(slow[loud].astype(float), WINDOW) > 0.5
        if not (found := [(start, stop) for start, stop in runs(steady) if stop - start >= WINDOW]):
            break
        for start, stop in found:
            lead = np.r_[0, np.cumsum(slow[loud[start:stop]] - 0.5)]  # its extremes trim speech from both ends
            own = loud[start:stop][lead.argmin() : lead.argmax()]
            if len(own):
                music[own[0] : own[-1] + 1] = True
    return music


def runs(mask: np.ndarray) -> list[list[int]]:
    """The start and stop of each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
