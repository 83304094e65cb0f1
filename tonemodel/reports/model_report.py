"""`report.html`: a model's scores, the contours that it learned, and its training curves."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib.ticker import MaxNLocator

from tonemodel.evaluation.label_errors import LabelError
from tonemodel.models.base import TonePattern
from tonemodel.reports.pages import inline_svg, panels, render, tone_colour, tone_panels
from tonemodel.reports.sound import excerpt_address

_CURVES = {
    "Log likelihood": ("log_likelihood",),
    "Total loss": ("loss",),
    "Loss of the tones": ("train_loss", "dev_loss"),
    "Accuracy": ("train_accuracy", "dev_accuracy"),
}
_LISTED, _CONTEXT = 30, 0.4  # label errors, and the seconds that are played around each
_SKETCH_WIDTH, _SKETCH_HEIGHT = 120, 56


class Leaf(NamedTuple):
    syllables: int
    lines: list[tuple[str, float]]  # the SVG points of each curve, and its weight relative to the heaviest


class Branch(NamedTuple):
    question: str
    yes: "Branch | Leaf"
    no: "Branch | Leaf"


def model_report(
    metrics: Mapping[str, Any],
    patterns: Sequence[TonePattern],
    history: Sequence[Mapping[str, Any]],
    label_errors: Sequence[LabelError] = (),
) -> str:
    """The HTML report for the contents of `metrics.json`. Patterns and history may be empty."""
    tones = sorted({pattern.tone for pattern in patterns})
    patterns = [pattern for pattern in patterns if pattern.syllables]
    trees = {}
    if patterns:
        limits = np.quantile(np.concatenate([pattern.curves for pattern in patterns]), [0.002, 0.998])
        by_tone = {tone: [pattern for pattern in patterns if pattern.tone == tone] for tone in tones}
        trees = {tone: _tree(members, 0, limits) for tone, members in by_tone.items() if members}
    return render(
        "model.html",
        metrics=metrics,
        contours=_contours(patterns, tones) if patterns else None,
        trees=trees,
        pattern_count=len(patterns),
        training=_training_curves(history),
        label_error_count=len(label_errors),
        label_errors=[
            (one, excerpt_address(one.utterance.audio, one.syllable.start - _CONTEXT, one.syllable.end + _CONTEXT))
            for one in label_errors[:_LISTED]
        ],
    )


def _tree(patterns: Sequence[TonePattern], depth: int, limits: np.ndarray) -> Branch | Leaf:
    first = patterns[0]
    if len(patterns) == 1:
        x = np.linspace(0, _SKETCH_WIDTH, first.curves.shape[1])
        heights = (limits[1] - first.curves) / max(np.ptp(limits), 1e-9) * _SKETCH_HEIGHT
        points = [" ".join(f"{a:.0f},{b:.1f}" for a, b in zip(x, y, strict=True)) for y in heights]
        return Leaf(first.syllables, list(zip(points, first.weights / first.weights.max(), strict=True)))
    sides = ([pattern for pattern in patterns if pattern.conditions[depth][1] == answer] for answer in (True, False))
    subtrees = [_tree(side, depth + 1, limits) for side in sides if side]  # a side without examples is not shown
    return Branch(first.conditions[depth][0], *subtrees) if len(subtrees) == 2 else subtrees[0]


def _contours(patterns: Sequence[TonePattern], tones: Sequence[int]) -> Markup:
    figure, axes = tone_panels(tones, "normalised pitch")
    for tone, panel in zip(tones, axes, strict=True):
        if members := [pattern for pattern in patterns if pattern.tone == tone]:
            means = np.stack([pattern.weights @ pattern.curves for pattern in members])
            time = np.linspace(0, 1, means.shape[1])
            panel.plot(time, means.T, color=tone_colour(tone), alpha=0.3, linewidth=0.8)
            overall = np.average(means, axis=0, weights=[pattern.syllables for pattern in members])
            panel.plot(time, overall, color=tone_colour(tone), linewidth=3)
    return inline_svg(figure)


def _training_curves(history: Sequence[Mapping[str, Any]]) -> Markup | None:
    logged = {name for row in history for name in row}
    curves = {title: names for title, names in _CURVES.items() if logged.intersection(names)}
    if not curves:
        return None
    figure, axes = panels(len(curves))
    for panel, (title, names) in zip(axes, curves.items(), strict=True):
        for name in filter(logged.__contains__, names):
            points = np.array([(epoch, row[name]) for epoch, row in enumerate(history, 1) if name in row])
            panel.plot(*points.T, marker=".", label=name.partition("_")[0])
        panel.set(title=title, xlabel="pass over the data")
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        if len(names) > 1:
            panel.legend(frameon=False)
    return inline_svg(figure)
