"""Extending a lengthened syllable into the following pause.

An HMM trained on running speech may end a long or creaky vowel early, and label the rest as silence.
"""

import numpy as np

LOUD = 0.5
"""The level at which a frame continues the syllable: 0 is the level of the pauses, and 1 that of the syllable."""
LEAST_FRAMES = 10
"""The minimum extension. A shorter one is the ordinary decay of a syllable, or reverberation."""
MOST_FRAMES = 250
"""The maximum extension. A longer sound is something else, such as music."""
DIP = 4.0
"""The fall and rise of the log level that divides two syllables. A held one swells only once."""


def with_tails(nodes: np.ndarray, slots: np.ndarray, levels: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Extend each syllable's last node in the (T,) path into the following pause, for as long as the level stays high.

    `slots` (T,) numbers each frame's syllable, or is negative in a pause, and `levels` (T,) is the log level.
    `other` (T,) is where the path has found some other sound. If the level swells anew, the tail ends there.
    """
    nodes, pause = nodes.copy(), slots < 0
    if not pause.any():
        return nodes
    floor = np.sort(levels[pause])[pause.sum() // 10]
    edges = np.r_[0, np.flatnonzero(np.diff(slots)) + 1, len(slots)]
    for start, stop, end in zip(edges, edges[1:], edges[2:], strict=False):
        if pause[stop] and end - stop > LEAST_FRAMES:
            threshold = floor + LOUD * (np.median(levels[start:stop]) - floor)
            loud = int(np.argmin(levels[stop:end] > threshold))  # 0 if it never falls quiet, as in steady noise
            if loud >= LEAST_FRAMES and _deepest_dip(levels[start : stop + loud]) > DIP:
                loud = int(np.argmax(np.r_[other[stop : stop + loud], True]))
            if LEAST_FRAMES <= loud <= MOST_FRAMES:
                nodes[stop : stop + loud] = nodes[stop - 1]
    return nodes


def _deepest_dip(levels: np.ndarray) -> float:
    smooth = np.convolve(levels, np.ones(5) / 5, "valid")
    return (np.minimum(np.maximum.accumulate(smooth), np.maximum.accumulate(smooth[::-1])[::-1]) - smooth).max()
