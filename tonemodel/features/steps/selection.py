"""The steps that keep only a part of a stream: some of its columns, or the frames between its end points."""

from dataclasses import dataclass, replace

import numpy as np

from tonemodel.clock import to_frame
from tonemodel.errors import require
from tonemodel.features.moments import moving_mean
from tonemodel.features.steps.base import Form, Step


@dataclass(frozen=True)
class Select(Step):
    """Keep the columns from `first` to `last`, counted from 0."""

    name = "select"
    first: int
    last: int

    def after(self, form: Form) -> Form:
        require(0 <= self.first <= self.last < form.width, f"need 0 ≤ first ≤ last ≤ {form.width - 1} here.")
        return replace(form, width=self.last + 1 - self.first)

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        return values[:, self.first : self.last + 1]


@dataclass(frozen=True)
class Endpoints(Step):
    """Set to NaN the frames more than `margin` seconds before or after the speech. Column 0 must be a log level.

    A frame is speech if its level, averaged over 0.1 s, is at least a third of the way from the background to the peak.
    """

    name = "endpoints"
    margin: float = 0.25

    def __post_init__(self) -> None:
        require(self.margin >= 0, "margin cannot be negative")

    def after(self, form: Form) -> Form:
        require(form.unit == "other" and not form.gaps, "it needs cepstra or energy. Make it the first step.")
        return replace(form, gaps=True)

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        level = moving_mean(values[:, :1], 5)[:, 0]
        level = level - np.quantile(level, 0.05)
        speech, margin = np.flatnonzero(level >= level.max() / 3), to_frame(self.margin)
        kept = slice(max(int(speech[0]) - margin, 0), int(speech[-1]) + 1 + margin)
        trimmed = np.full_like(values, np.nan)
        trimmed[kept] = values[kept]
        return trimmed
