"""Self-contained HTML pages: the templates, and figures as inline SVG."""

import io
from collections.abc import Collection
from colorsys import hsv_to_rgb
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from tonemodel.evaluation.comparison import in_words

_COLOURS = ("#d55e00", "#009e73", "#0072b2", "#cc79a7", "#777777", "#e69f00", "#56b4e9", "#882255", "#999933")


def tone_colour(tone: int) -> str:
    """Longer numbers, such as Chao's, get hues that lie far apart."""
    return _COLOURS[tone - 1] if tone <= len(_COLOURS) else to_hex(hsv_to_rgb(0.382 * tone % 1, 0.8, 0.75))


_TEMPLATES = Environment(
    loader=PackageLoader("tonemodel.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["percent"] = lambda share: "–" if share is None else f"{share:.1%}"
_TEMPLATES.filters["thousands"] = "{:,}".format
_TEMPLATES.filters["in_words"] = in_words
_TEMPLATES.globals["tone_colour"] = tone_colour


def render(template: str, **values: Any) -> str:
    """Fill a template. Every value is escaped, unless it is `Markup`."""
    return _TEMPLATES.get_template(template).render(**values)


def panels(count: int, height: float = 2.6, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    """A row of plain axes, at most as wide as the page."""
    figure = Figure(figsize=(min(4.5 * count, 10), height), layout="constrained")
    axes = list(figure.subplots(1, count, sharey=sharey, squeeze=False)[0])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def tone_panels(tones: Collection[int | str], unit: str, height: float = 2.6) -> tuple[Figure, list[Axes]]:
    """A panel for each tone's contours, with one axis of pitch for all."""
    figure, axes = panels(len(tones), height, sharey=True)
    for tone, panel in zip(tones, axes, strict=True):
        panel.set(title=f"Tone {tone}", xlim=(-0.15, 1.15), xticks=[0, 1], xticklabels=["start", "end"])
    axes[0].set_ylabel(unit)
    return figure, axes


def inline_svg(figure: Figure) -> Markup:
    """The figure as an `<svg>` element. Its text stays text, so the browser's fonts draw it."""
    buffer = io.StringIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "tonemodel"}):
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    svg = buffer.getvalue()
    return Markup(svg[svg.index("<svg") :])
