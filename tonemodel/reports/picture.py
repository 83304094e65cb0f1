"""A picture of a recording's pitch with its syllables and their tones."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tonemodel.clock import FRAME_RATE
from tonemodel.files import atomic
from tonemodel.reports.pages import tone_colour

ROW_SECONDS = 6.0
MAX_ROWS = 10

_HANZI_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Source Han Sans SC",
    "PingFang SC",
    "Microsoft YaHei",
    "WenQuanYi Zen Hei",
    "WenQuanYi Micro Hei",
    "Arial Unicode MS",
)
_ALARM = "#c00000"


class Mark(NamedTuple):
    """One syllable in the picture."""

    start: float
    end: float
    tone: int  # as predicted
    pinyin: str  # as expected; may be empty
    hanzi: str  # may be empty
    differs: bool


def draw_tones(path: Path, title: str, pitch: np.ndarray, marks: Sequence[Mark]) -> None:
    """Write a PNG of `pitch` (Hz per frame, 0 where unvoiced). Of a long recording it shows the first minute."""
    rows = _rows(marks, len(pitch) / FRAME_RATE)
    if len(rows) > MAX_ROWS:
        rows = rows[:MAX_ROWS]
        title = f"{title} (up to {rows[-1][1]:.0f} s)"
    seconds = max(end - start for start, end in rows)
    figure = Figure(figsize=(min(max(2.4 * seconds, 5), 14), 0.5 + 2.6 * len(rows)), dpi=110, layout="constrained")
    time, hz = (np.arange(len(pitch)) + 0.5) / FRAME_RATE, np.where(pitch > 0, pitch, np.nan)
    low, high = np.quantile(pitch[pitch > 0], [0.01, 0.99]) if pitch.any() else (100, 300)
    margin = max(0.2 * (high - low), 0.15 * low)
    for panel, (start, end) in zip(figure.subplots(len(rows), squeeze=False)[:, 0], rows, strict=True):
        shown = (time >= start) & (time <= end)
        panel.plot(time[shown], hz[shown], color="#bbbbbb", linewidth=1.5)
        for mark in marks:
            if start <= mark.start < end:
                _draw_syllable(panel, mark, time, hz)
        panel.set(
            xlim=(start, start + seconds), ylim=(max(low - 2 * margin, 0), high + 1.5 * margin), ylabel="pitch (Hz)"
        )
        panel.spines[["top", "right"]].set_visible(False)
    figure.axes[-1].set_xlabel("time (s)")
    legend = "above: the predicted tone" + "; below: the text, red where its tone differs" * any(
        m.pinyin for m in marks
    )
    figure.suptitle(f"{drawable(title)}\n{legend}", fontsize=9, family=_families(), parse_math=False)
    with atomic(path) as temporary:
        figure.savefig(temporary, format="png")


def drawable(text: str) -> str:
    """The text without the characters that no installed font of ours has, which would show as boxes."""
    fonts = [font_manager.get_font(font_manager.findfont(family)) for family in _families()]
    return "".join(c for c in text if c.isprintable() and any(font.get_char_index(ord(c)) for font in fonts))


@cache
def _families() -> list[str]:
    installed = set(font_manager.get_font_names())
    return ["DejaVu Sans", *[name for name in _HANZI_FONTS if name in installed][:1]]


def _rows(marks: Sequence[Mark], seconds: float) -> list[tuple[float, float]]:
    """The time span of each row of the picture, cut between syllables and without long silences."""
    if not marks:
        return [(0, min(seconds, ROW_SECONDS))]
    rows = [[marks[0].start, marks[0].end]]
    for mark in marks[1:]:
        if mark.end - rows[-1][0] > ROW_SECONDS:
            rows.append([mark.start, mark.end])
        rows[-1][1] = mark.end
    rows[0][0], rows[-1][1] = max(rows[0][0] - 0.1, 0), min(rows[-1][1] + 0.1, seconds)
    return [(start, end) for start, end in rows]


def _draw_syllable(panel: Axes, mark: Mark, time: np.ndarray, hz: np.ndarray) -> None:
    colour, inside = tone_colour(mark.tone), slice(*time.searchsorted([mark.start, mark.end]))
    panel.axvspan(mark.start, mark.end, facecolor=(colour, 0.1), edgecolor="white", linewidth=1.5)
    panel.plot(time[inside], hz[inside], color=colour, linewidth=3, solid_capstyle="round")
    middle, place = (mark.start + mark.end) / 2, panel.get_xaxis_transform()
    panel.text(
        middle, 0.97, str(mark.tone), transform=place, ha="center", va="top", color=colour, size=13, weight="bold"
    )
    label = "\n".join(filter(None, [drawable(mark.hanzi), drawable(mark.pinyin)]))
    ink = _ALARM if mark.differs else "#222222"
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": _ALARM} if mark.differs else None
    panel.text(
        middle,
        0.03,
        label,
        transform=place,
        ha="center",
        color=ink,
        size=8.5,
        bbox=box,
        family=_families(),
        parse_math=False,
    )
