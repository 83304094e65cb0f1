"""What a corpus's tones look like (Lei 2006, chapter 3): contours, contexts, entropy, durations and pitch ranges."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from tonemodel.corpus.records import Utterance
from tonemodel.languages.inventory import Inventory
from tonemodel.models.speech import Speech
from tonemodel.models.syllable.descriptors import contour_points

POINTS = 10
MIN_SYLLABLES = 5
"""A context needs this many syllables to have a mean contour or a variance."""

_NO_TONE = 0
_SEMITONE_BINS = np.arange(12 * np.log2(40), 12 * np.log2(1100), 0.1)


def corpus_statistics(pitches: Iterable[tuple[Utterance, np.ndarray]], inventory: Inventory) -> dict[str, Any] | None:
    """Tone statistics of aligned utterances with (frames, 2) pitch in Hz, raw and interpolated. None if no pitch.

    Contours are in semitones from the speaker's median.
    """
    histograms: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(_SEMITONE_BINS) - 1))
    contours, contexts, seconds, speakers = [], [], [], []
    for utterance, pitch in pitches:
        semitones = 12 * np.log2(pitch)
        voiced = semitones[~np.isnan(semitones[:, 0]), 0]
        if not len(voiced):
            continue
        histograms[utterance.speaker] += np.histogram(voiced, _SEMITONE_BINS)[0]
        speech = Speech.from_words([semitones[:, 1:]], [utterance.words], inventory)
        contours.append(contour_points(speech.frames, speech.spans, POINTS)[:, 0].numpy())
        tones = np.array([syllable.tone for syllable in utterance.syllables])
        left, right = np.where(speech.pauses.numpy().T, _NO_TONE, [np.roll(tones, 1), np.roll(tones, -1)])
        contexts.append(np.column_stack([left, tones, right]))
        seconds += [syllable.end - syllable.start for syllable in utterance.syllables]
        speakers += [utterance.speaker] * len(tones)
    if not contours:
        return None

    ranges = {name: _quantiles(histogram) for name, histogram in sorted(histograms.items())}
    curves = np.concatenate(contours) - np.array([ranges[name][1] for name in speakers])[:, None]
    left, tones, right = np.concatenate(contexts).T
    return {
        "syllables": len(tones),
        "tones": {
            str(tone): _tone(curves[chosen], np.array(seconds)[chosen], left[chosen], right[chosen])
            for tone in inventory.tones
            if (chosen := tones == tone).any()
        },
        "entropy_bits": {
            "tone": conditional_entropy(curves, tones),
            "tone and left tone": conditional_entropy(curves, (len(inventory.tones) + 1) * tones + left),
            "tone and right tone": conditional_entropy(curves, (len(inventory.tones) + 1) * tones + right),
        },
        "speakers": {
            name: dict(zip(("low_hz", "median_hz", "high_hz"), (2 ** (semitones / 12)).tolist(), strict=True))
            for name, semitones in ranges.items()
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
        tones = sorted(set(neighbours.tolist()) - {_NO_TONE})
        members = {str(tone or "pause"): curves[neighbours == tone] for tone in (*tones, _NO_TONE)}
        return {name: group.mean(0).tolist() for name, group in members.items() if len(group) >= MIN_SYLLABLES}

    return {
        "syllables": len(curves),
        "contour": curves.mean(0).tolist(),
        "by_left": by(left),
        "by_right": by(right),
        "seconds": dict(zip(("low", "median", "high"), np.quantile(seconds, [0.05, 0.5, 0.95]).tolist(), strict=True)),
    }


def _quantiles(histogram: np.ndarray) -> np.ndarray:
    """The 5%, 50% and 95% points, in semitones."""
    return _SEMITONE_BINS[np.searchsorted(histogram.cumsum(), np.array([0.05, 0.5, 0.95]) * histogram.sum())] + 0.05
