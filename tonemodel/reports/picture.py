"""A picture of a recording's pitch with its syllables and their tones."""

from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tonemodel.clock import FRAME_RATE
from tonemodel.files import atomic
from tonemodel.inference.recording import HeardSyllable, Prediction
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


def draw_tones(path: Path, title: str, prediction: Prediction) -> None:
    """Write a PNG of a prediction that has its pitch. Of a long recording it shows the first minute."""
    pitch, syllables = prediction.pitch, prediction.syllables
    assert pitch is not None
    hanzi = [character for word in prediction.words for character in word.characters] or [""] * len(syllables)
    rows = _rows(syllables, len(pitch) / FRAME_RATE)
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
        for syllable, character in zip(syllables, hanzi, strict=True):
            if start <= syllable.start < end:
                _draw_syllable(panel, syllable, character, time, hz)
        panel.set(
            xlim=(start, start + seconds), ylim=(max(low - 2 * margin, 0), high + 1.5 * margin), ylabel="pitch (Hz)"
        )
        panel.spines[["top", "right"]].set_visible(False)
    figure.axes[-1].set_xlabel("time (s)")
    has_text = any(one.syllable for one in syllables)
    legend = "above: the predicted tone" + "; below: the text, red where its tone differs" * has_text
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


def _rows(syllables: Sequence[HeardSyllable], seconds: float) -> list[tuple[float, float]]:
    """The time span of each row of the picture, cut between syllables and without long silences."""
    if not syllables:
        return [(0, min(seconds, ROW_SECONDS))]
    rows = [[syllables[0].start, syllables[0].end]]
    for syllable in syllables[1:]:
        if syllable.end - rows[-1][0] > ROW_SECONDS:
            rows.append([syllable.start, syllable.end])
        rows[-1][1] = syllable.end
    rows[0][0], rows[-1][1] = max(rows[0][0] - 0.1, 0), min(rows[-1][1] + 0.1, seconds)
    return [(start, end) for start, end in rows]


def _draw_syllable(panel: Axes, heard: HeardSyllable, hanzi: str, time: np.ndarray, hz: np.ndarray) -> None:
    colour, inside = tone_colour(heard.tone), slice(*time.searchsorted([heard.start, heard.end]))
    panel.axvspan(heard.start, heard.end, facecolor=(colour, 0.1), edgecolor="white", linewidth=1.5)
    panel.plot(time[inside], hz[inside], color=colour, linewidth=3, solid_capstyle="round")
    write = partial(panel.text, (heard.start + heard.end) / 2, transform=panel.get_xaxis_transform(), ha="center")
    write(0.97, str(heard.tone), va="top", color=colour, size=13, weight="bold")
    label = "\n".join(filter(None, [drawable(hanzi), drawable(heard.syllable or "")]))
    ink = _ALARM if heard.differs else "#222222"
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": _ALARM} if heard.differs else None
    write(0.03, label, color=ink, size=8.5, bbox=box, family=_families(), parse_math=False)
