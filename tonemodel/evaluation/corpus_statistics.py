"""What a corpus's tones look like (Lei 2006, chapter 3): contours, contexts, entropy, durations and pitch ranges."""

from typing import Any

import numpy as np

from tonemodel.evaluation.contour_table import PAUSE, ContourTable

MIN_SYLLABLES = 5
"""A context needs this many syllables to have a mean contour or a variance."""


def corpus_statistics(table: ContourTable) -> dict[str, Any] | None:
    """None if no utterance has any pitch. Contours are in semitones from the speaker's mean."""
    kept = ~np.isnan(table.interpolated).any(1)
    if not kept.any():
        return None
    curves, seconds = (table.interpolated - table.means)[kept], table.seconds[kept]
    left, tones, right, classes = table.left[kept], table.tones[kept], table.right[kept], table.inventory.tones[-1] + 1
    return {
        "syllables": len(tones),
        "tones": {
            str(tone): _tone(curves[chosen], seconds[chosen], left[chosen], right[chosen])
            for tone in table.inventory.tones
            if (chosen := tones == tone).any()
        },
        "entropy_bits": {
            "tone": conditional_entropy(curves, tones),
            "tone and left tone": conditional_entropy(curves, classes * tones + left),
            "tone and right tone": conditional_entropy(curves, classes * tones + right),
        },
        "speakers": {
            name: dict(zip(("low_hz", "median_hz", "high_hz"), hz, strict=True)) for name, hz in table.ranges().items()
        },
    }


def conditional_entropy(curves: np.ndarray, classes: np.ndarray) -> list[float]:
    """The differential entropy in bits at each point, given the class, with a Gaussian per class (equation 3.2)."""
    names, counts = np.unique(classes, return_counts=True)
    names, counts = names[counts >= MIN_SYLLABLES], counts[counts >= MIN_SYLLABLES]
    if not len(names):
        return []
    variances = np.stack([curves[classes == name].var(0, ddof=1) for name in names])
    return np.average(np.log2(2 * np.pi * np.e * np.maximum(variances, 1e-9)) / 2, axis=0, weights=counts).tolist()


def _tone(curves: np.ndarray, seconds: np.ndarray, left: np.ndarray, right: np.ndarray) -> dict[str, Any]:
    def by(neighbours: np.ndarray) -> dict[str, list[float]]:
        tones = sorted(set(neighbours.tolist()) - {PAUSE})
        members = {str(tone or "pause"): curves[neighbours == tone] for tone in (*tones, PAUSE)}
        return {name: group.mean(0).tolist() for name, group in members.items() if len(group) >= MIN_SYLLABLES}

    return {
        "syllables": len(curves),
        "contour": curves.mean(0).tolist(),
        "by_left": by(left),
        "by_right": by(right),
        "seconds": dict(zip(("low", "median", "high"), np.quantile(seconds, [0.05, 0.5, 0.95]).tolist(), strict=True)),
    }
