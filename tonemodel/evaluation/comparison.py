"""Whether one model's tones are better than another's, on the same syllables."""

from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from tonemodel.evaluation.assessment import Assessment


def compared(assessment: Assessment, baseline: Assessment) -> dict[str, Any] | None:
    """The entry `baseline` of the metrics, on the syllables that both have scored. None if there are none."""
    numbers = baseline.inventory.tones
    theirs = {(utterance.id, s.start, s.end): numbers[tones.argmax()] for utterance, s, tones in baseline.rows}
    rows = [
        (u.person, u.id, s.tone, numbers[tones.argmax()], theirs[key])
        for u, s, tones in assessment.rows
        if (key := (u.id, s.start, s.end)) in theirs
    ]
    if not rows:
        return None
    speakers, utterances, reference, own, other = map(np.array, zip(*rows, strict=True))
    gains = (own == reference).astype(float) - (other == reference)
    levels = {"speakers": speakers, "utterances": utterances}
    over = next((name for name, owners in levels.items() if len(set(owners)) > 1), "syllables")
    interval, p = paired_test(gains, levels.get(over, np.arange(len(gains))))
    return {
        "syllables": len(rows),
        "tone_accuracy": float((other == reference).mean()),
        "difference": float(gains.mean()),
        "interval": interval,
        "p": p,
        "over": over,
        "changed": int((own != other).sum()),
    }


def paired_test(gains: np.ndarray, groups: np.ndarray) -> tuple[list[float], float]:
    """The 95% interval of the mean of the (N,) gains, and the two-sided p of a mean of 0, by a t-test over groups.

    The variance is never taken below that of McNemar's test, since a few groups may agree by chance.
    """
    _, group = np.unique(groups, return_inverse=True)
    count, mean = group.max() + 1, gains.mean()
    if not gains.any():
        return [0.0, 0.0], 1.0
    if count < 2:
        return [-1.0, 1.0], 1.0
    between = count / (count - 1) * np.square(np.bincount(group, gains - mean)).sum()
    error = np.sqrt(max(between, np.square(gains).sum())) / len(gains)
    interval = np.clip(mean + np.array([-1, 1]) * stdtrit(count - 1, 0.975) * error, -1, 1)
    return interval.tolist(), float(2 * stdtr(count - 1, -abs(mean) / error))


def in_words(comparison: dict[str, Any]) -> str:
    """One line that says how the model differs from the baseline."""
    name, accuracy, (low, high) = comparison["model"], comparison["tone_accuracy"], comparison["interval"]
    if not comparison["changed"]:
        return f"no change from {name}, which gives every syllable the same tone ({accuracy:.2%})"
    return (
        f"{name} has {accuracy:.2%}, and this model {accuracy + comparison['difference']:.2%}: "
        f"{100 * comparison['difference']:+.2f} points (95% interval over {comparison['over']} {100 * low:+.2f} to "
        f"{100 * high:+.2f}, p = {comparison['p']:.2g}){', which may be chance' * (comparison['p'] >= 0.05)}"
    )
