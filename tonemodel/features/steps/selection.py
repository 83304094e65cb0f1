"""The steps that keep only a part of a stream: some of its columns, or the frames between its end points."""

from dataclasses import replace

import torch

from tonemodel.clock import to_frame
from tonemodel.errors import require
from tonemodel.features.series import Series, take
from tonemodel.features.steps.base import Form, Step


class Select(Step, name="select"):
    """Keep the columns from `first` to `last`, counted from 0."""

    first: int
    last: int

    def after(self, form: Form) -> Form:
        require(0 <= self.first <= self.last < form.width, f"need 0 ≤ first ≤ last ≤ {form.width - 1} here.")
        return replace(form, width=self.last + 1 - self.first)

    def forward(self, series: Series, form: Form) -> Series:
        return series.columns(self.first, self.last + 1)


class Endpoints(Step, name="endpoints"):
    """Set to NaN the frames more than `margin` seconds before or after the speech. Column 0 must be a log level.

    A frame is speech if its level, averaged over 0.1 s, is at least a third of the way from the background to the peak.
    """

    margin: float = 0.25

    def check(self) -> None:
        require(self.margin >= 0, "margin cannot be negative")

    def after(self, form: Form) -> Form:
        require(form.unit == "other" and not form.gaps, "it needs cepstra or energy. Make it the first step.")
        return replace(form, gaps=True)

    def forward(self, series: Series, form: Form) -> Series:
        level = series.columns(0, 1)
        level = level.holding(level.moving_mean(5).detach())
        ordered, place = level.filled(1e30).sort(1).values, (level.known.sum(1, keepdim=True) - 1) / 20  # 5% quantile
        lower, upper = take(ordered, place.floor().long()), take(ordered, place.ceil().long())
        height = level.filled(-1e30) - (lower + (upper - lower) * (place - place.floor()))
        speech, time, margin = height >= height.amax(1, True) / 3, level.time, to_frame(self.margin)
        first, last = torch.where(speech, time, series.lengths).amin(1, True), (time * speech).amax(1, True)
        return series.holding(series.values, series.known & (time >= first - margin) & (time <= last + margin))
