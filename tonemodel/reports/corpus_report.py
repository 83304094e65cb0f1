"""The page of `tonemodel analyze`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from tonemodel.clock import FRAME_RATE
from tonemodel.corpus.records import Utterance
from tonemodel.evaluation.contour_table import POINTS
from tonemodel.reports.pages import inline_svg, panels, render, tone_colour, tone_panels

_TIME = (np.arange(POINTS) + 0.5) / POINTS

_WAVELET_SECONDS = 8


def corpus_report(statistics: Mapping[str, Any], example: Utterance, bands: Mapping[str, np.ndarray]) -> str:
    """The HTML report for the result of `corpus_statistics` and the wavelet `bands` of one utterance's pitch."""
    return render(
        "corpus.html",
        statistics=statistics,
        overview=_overview(statistics),
        by_left=_contexts(statistics["tones"], "left"),
        by_right=_contexts(statistics["tones"], "right"),
        example=example,
        wavelets=_wavelets(example, bands),
    )


def _overview(statistics: Mapping[str, Any]) -> Markup:
    figure, (contours, entropy) = panels(2, height=3.2)
    for tone, found in statistics["tones"].items():
        contours.plot(_TIME, found["contour"], color=tone_colour(int(tone)), linewidth=2.5, label=f"tone {tone}")
    contours.set(title="Mean contours", xlabel="share of the syllable", ylabel="semitones")
    contours.legend(frameon=False, fontsize=8)
    for given, bits in statistics["entropy_bits"].items():
        entropy.plot(_TIME[: len(bits)], bits, label=f"given the {given}")
    entropy.set(title="Conditional entropy of the pitch", xlabel="share of the syllable", ylabel="bits")
    entropy.legend(frameon=False, fontsize=8)
    return inline_svg(figure)


def _contexts(tones: Mapping[str, Any], side: str) -> Markup:
    figure, axes = tone_panels(tones, "semitones", height=2.9)
    lines = {}
    for panel, found in zip(axes, tones.values(), strict=True):
        for neighbour, contour in found[f"by_{side}"].items():
            colour = "#000000" if neighbour == "pause" else tone_colour(int(neighbour))
            (lines[neighbour],) = panel.plot(_TIME, contour, color=colour)
    if names := sorted(lines):
        figure.legend([lines[name] for name in names], names, title=side, loc="outside right center", frameon=False)
    return inline_svg(figure)


def _wavelets(utterance: Utterance, bands: Mapping[str, np.ndarray]) -> Markup:
    figure = Figure(figsize=(10, 0.8 * len(bands) + 0.8), layout="constrained")
    axes = figure.subplots(len(bands), sharex=True)
    first = utterance.words[0].start
    syllables = [s for s in utterance.syllables if s.start < first + _WAVELET_SECONDS]
    for panel, (name, values) in zip(axes, bands.items(), strict=True):
        time = (np.arange(len(values)) + 0.5) / FRAME_RATE
        shown = (time >= first) & (time <= syllables[-1].end)
        panel.plot(time[shown], values[shown], color="#0072b2")
        panel.vlines(
            [s.start for s in syllables], 0, 1, transform=panel.get_xaxis_transform(), color="#dddddd", zorder=0
        )
        panel.set_ylabel(name, rotation=0, ha="right", va="center")
        panel.tick_params(labelsize=7)
        panel.spines[["top", "right"]].set_visible(False)
    for s in syllables:
        place = axes[0].get_xaxis_transform()
        axes[0].text((s.start + s.end) / 2, 1.05, s.pinyin, transform=place, size=7, rotation=45, ha="center")
    axes[-1].set_xlabel("time (s)")
    return inline_svg(figure)
