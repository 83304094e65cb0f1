"""How well tone probabilities match the reference tones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv, stdtrit

from tonemodel.languages.inventory import Inventory

LONG_SECONDS = 0.155
"""A syllable is long if it has more than 15 frames."""

_CALIBRATION_BINS = 15


def tone_metrics(
    reference: np.ndarray,
    posteriors: np.ndarray,
    speakers: Sequence[str],
    seconds: np.ndarray,
    inventory: Inventory,
    persons: Sequence[str] | None = None,
) -> dict[str, Any]:
    """Tone metrics for N syllables: `reference` (N,) tone numbers, `posteriors` (N, Y), speakers and durations.

    The interval is over `persons`, where one person may be several speakers. The four-tone accuracies leave out
    the neutral tone, so they are None in a language that has none.
    """
    tones, neutral = np.array(inventory.tones), inventory.neutral_tone
    ranking = tones[np.argsort(-posteriors, axis=1, kind="stable")]
    correct = ranking[:, 0] == reference
    lexical, long = (reference != neutral) & bool(neutral), seconds > LONG_SECONDS
    correct_of_four = tones[np.where(tones == neutral, -np.inf, posteriors).argmax(1)] == reference
    names, speaker = np.unique(speakers, return_inverse=True)
    hits, counts = np.bincount(speaker, correct), np.bincount(speaker)
    _, person = np.unique(speakers if persons is None else persons, return_inverse=True)
    confusion = np.zeros((len(tones), len(tones)), dtype=int)
    np.add.at(confusion, (tones.searchsorted(reference), tones.searchsorted(ranking[:, 0])), 1)
    return {
        "syllables": len(reference),
        "tone_accuracy": _mean(correct),
        "tone_accuracy_interval": speaker_interval(np.bincount(person, correct), np.bincount(person)),
        "top2_accuracy": _mean((ranking[:, :2] == reference[:, None]).any(1)),
        "four_tone_accuracy": _mean(correct_of_four[lexical]),
        "long_tone_accuracy": _mean(correct[long]),
        "long_four_tone_accuracy": _mean(correct_of_four[lexical & long]),
        "calibration_error": calibration_error(posteriors.max(1), correct),
        "per_tone": {str(tone): _mean(correct[reference == tone]) for tone in inventory.tones},
        "per_speaker": {
            str(name): {"syllables": int(count), "tone_accuracy": float(hit / count)}
            for name, hit, count in zip(names, hits, counts, strict=True)
        },
        "confusion": confusion.tolist(),
    }


def speaker_interval(hits: np.ndarray, counts: np.ndarray) -> list[float] | None:
    """The 95% interval of the accuracy on such speakers in general; None for one speaker.

    It is Korn and Graubard's: the exact binomial interval of as many independent syllables as these are worth. That
    number falls as the speakers differ, and when there are too few of them to tell how much they do.
    """
    speakers, total = len(counts), counts.sum()
    if speakers < 2:
        return None
    accuracy = hits.sum() / total
    variance = speakers / (speakers - 1) * np.square(hits - accuracy * counts).sum() / total**2
    size = min(total, accuracy * (1 - accuracy) / variance) if variance else total
    size *= (stdtrit(total - 1, 0.975) / stdtrit(speakers - 1, 0.975)) ** 2
    right, wrong = size * accuracy, size * (1 - accuracy)
    low = betaincinv(right, wrong + 1, 0.025) if right else 0
    high = betaincinv(right + 1, wrong, 0.975) if wrong else 1
    return [float(low), float(high)]


def calibration_error(confidence: np.ndarray, correct: np.ndarray) -> float:
    """Expected calibration error: the mean gap between confidence and accuracy over equal bins of confidence."""
    bins = np.minimum(confidence * _CALIBRATION_BINS, _CALIBRATION_BINS - 1).astype(int)
    return float(np.abs(np.bincount(bins, confidence - correct)).sum() / len(correct))


def _mean(values: np.ndarray) -> float | None:
    return float(values.mean()) if len(values) else None
