"""The steps that correct, interpolate and filter a stream (Lei, 2006, chapter 4)."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch.nn import functional as F

from tonemodel.errors import check_choice, require
from tonemodel.features.extractors.pitch.octaves import octave_factors
from tonemodel.features.series import Series, take
from tonemodel.features.steps.base import Form, Step
from tonemodel.features.steps.spline import interpolate


class Repair(Step, name="repair"):
    """Correct a pitch tracker's octave errors (halving and doubling)."""

    def after(self, form: Form) -> Form:
        require(form.unit == "hz" and form.gaps, "it needs a tracker's pitch in Hz. Make it the first step.")
        return form

    def forward(self, series: Series, form: Form) -> Series:
        return series.holding(series.values * octave_factors(series))


class Median(Step, name="median"):
    """A median filter over `width` frames, which ignores missing values."""

    width: int = 5

    def check(self) -> None:
        _check_width(self.width)

    def forward(self, series: Series, form: Form) -> Series:
        margins = (0, 0, self.width // 2, self.width // 2)
        windows = F.pad(series.filled(1e30), margins, value=1e30).unfold(1, self.width, 1).sort(3).values
        count = (windows < 1e30).sum(3, keepdim=True).clamp(min=1)
        middle = windows.gather(3, torch.cat([(count - 1) // 2, count // 2], 3)).mean(3)
        return series.holding(torch.where(series.known, middle, 0))


class IbmFill(Step, name="ibm_fill"):
    """Fill gaps with the utterance's mean pitch plus up to 0.1 Hz of seeded noise (equation 4.1)."""

    def after(self, form: Form) -> Form:
        require(form.unit == "hz", "it needs pitch in Hz. Put it before log and any normalisation.")
        return _filled(form)

    def forward(self, series: Series, form: Form) -> Series:
        noise = torch.from_numpy(0.1 * np.random.default_rng(0).random(series.values.shape[1:]))
        mean = torch.where(series.known.any(1, keepdim=True), series.mean(), form.neutral)
        return series.holding(series.filled(series.rounded(mean + noise)), series.present)


class Pchip(Step, name="pchip"):
    """Fill gaps with a monotone cubic spline, and hold the first and last values out to the ends."""

    def after(self, form: Form) -> Form:
        return _filled(form)

    def forward(self, series: Series, form: Form) -> Series:
        return series.holding(interpolate(series, form.neutral), series.present)


class Log(Step, name="log"):
    """The natural logarithm."""

    def after(self, form: Form) -> Form:
        require(
            form.unit in ("hz", "ratio"),
            "its input can be zero or negative here. Use it once, on pitch, before normalisation, modwt and deltas.",
        )
        return replace(form, unit="log_hz" if form.unit == "hz" else "other")

    def forward(self, series: Series, form: Form) -> Series:
        values = series.filled(1)
        if values.device.type == "cpu" and torch.is_inference_mode_enabled() and not torch.compiler.is_compiling():
            # As in the cache. NumPy rounds the last bit differently, which would change the weights of a resumed run.
            return series.holding(torch.from_numpy(np.log(values.numpy())))
        return series.holding(values.log())


class MovingAverage(Step, name="moving_average"):
    """A moving average over `width` frames, which ignores missing values."""

    width: int = 5

    def check(self) -> None:
        _check_width(self.width)

    def forward(self, series: Series, form: Form) -> Series:
        return series.holding(series.moving_mean(self.width // 2))


class Modwt(Step, name="modwt"):
    """Add up chosen `details` of the MODWT multiresolution analysis (equation 4.3); level j spans 2ʲ frames.

    `smooth` also keeps the approximation below the highest level. The ends are padded by reflection.
    """

    details: tuple[int, ...] = (3, 4, 5, 6)
    smooth: bool = False
    wavelet: str = "sym4"  # LA(8)

    def check(self) -> None:
        import pywt

        levels = set(self.details)
        require(
            levels and len(levels) == len(self.details) and levels <= set(range(1, 11)),
            "details must be a list of different levels from 1 to 10",
        )
        families = ("haar", "db", "sym", "coif")
        check_choice("wavelet", self.wavelet, [name for family in families for name in pywt.wavelist(family)])

    def after(self, form: Form) -> Form:
        require(not form.gaps, "it cannot take missing values. Put pchip or ibm_fill before it.")
        return replace(form, unit="other")

    @cached_property
    def response(self) -> np.ndarray:
        """The impulse response. The analysis is linear and shift-invariant, so it is a filter for any length."""
        import pywt

        depth, taps = max(self.details), pywt.Wavelet(self.wavelet).dec_len
        centre, reach = 2**depth * taps, (2**depth - 1) * (taps - 1)
        impulse = np.zeros(2 * centre)
        impulse[centre] = 1
        bands = pywt.mra(impulse, self.wavelet, depth, transform="swt")  # the smooth, then details from high to low
        kept = [bands[-level] for level in self.details] + [bands[0]] * self.smooth
        return np.sum(kept, axis=0)[centre - reach : centre + reach + 1]

    def forward(self, series: Series, form: Form) -> Series:
        kernel = series.values.new_tensor(self.response[::-1].tolist()).expand(form.width, 1, -1)
        # A user's extractor may have gaps that its form does not show. They spread as far as the filter reaches.
        padded = series.holding(series.filled(torch.nan)).mirror_padded(len(self.response) // 2, repeat_edge=True)
        filtered = F.conv1d(padded.mT, kernel, groups=form.width).mT
        return series.holding(filtered.nan_to_num(), series.known & ~filtered.isnan())


class Deltas(Step, name="deltas"):
    """Append derivatives up to `order`, each the slope Σₖ k (xₜ₊ₖ - xₜ₋ₖ) / 2Σₖ k² over `width` frames.

    The last value before a gap, like the last of the utterance, is repeated.
    """

    order: int = 2
    width: int = 5

    def check(self) -> None:
        require(1 <= self.order <= 4, "order must lie between 1 and 4")
        _check_width(self.width)

    def after(self, form: Form) -> Form:
        return replace(form, width=form.width * (self.order + 1), unit="other")

    def forward(self, series: Series, form: Form) -> Series:
        time, known, offsets = series.time, series.known, range(1, self.width // 2 + 1)
        following, preceding = (time + side * take(known, time + side).long() for side in (1, -1))  # stops at a gap
        orders = [series.values]
        for _ in range(self.order):
            ahead, behind = take(orders[-1], following), take(orders[-1], preceding)
            slope = ahead - behind
            for offset in offsets[1:]:
                ahead, behind = take(ahead, following), take(behind, preceding)
                slope = slope.add(ahead - behind, alpha=offset)
            orders.append(slope / (2 * sum(offset**2 for offset in offsets)))
        return series.holding(torch.cat(orders, 2), known if known.shape[2] == 1 else known.repeat(1, 1, len(orders)))


def _check_width(width: int) -> None:
    require(3 <= width <= 101 and width % 2, f"width must be an odd number of frames from 3 to 101, not {width}")


def _filled(form: Form) -> Form:
    require(form.gaps, "no value is missing here, so there is nothing to fill. Remove it.")
    return replace(form, gaps=False)
