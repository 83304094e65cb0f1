"""The steps that correct, interpolate and filter a stream (Lei, 2006, chapter 4)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tonemodel.errors import check_choice, require
from tonemodel.features.extractors.pitch.octaves import repair_octaves
from tonemodel.features.moments import Moments, moving_mean
from tonemodel.features.steps.base import Form, Step


@dataclass(frozen=True)
class Repair(Step):
    """Correct a pitch tracker's octave errors (halving and doubling)."""

    name = "repair"

    def after(self, form: Form) -> Form:
        require(form.unit == "hz" and form.gaps, "it needs a tracker's pitch in Hz. Make it the first step.")
        return form

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        return _by_column(repair_octaves, values)


@dataclass(frozen=True)
class Median(Step):
    """A median filter over `width` frames, which ignores missing values."""

    name = "median"
    width: int = 5

    def __post_init__(self) -> None:
        _check_width(self.width)

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        return _by_column(self._filter, values)

    def _filter(self, column: np.ndarray) -> np.ndarray:
        margin = np.full(self.width // 2, np.nan, column.dtype)
        windows = np.sort(sliding_window_view(np.concatenate([margin, column, margin]), self.width))  # NaN goes last
        count, frames = (~np.isnan(windows)).sum(1), np.arange(len(column))
        middle = (windows[frames, (count - 1) // 2] + windows[frames, count // 2]) / 2
        return np.where(np.isnan(column), column, middle)


@dataclass(frozen=True)
class IbmFill(Step):
    """Fill gaps with the utterance's mean pitch plus up to 0.1 Hz of seeded noise (equation 4.1)."""

    name = "ibm_fill"

    def after(self, form: Form) -> Form:
        require(form.unit == "hz", "it needs pitch in Hz. Put it before log and any normalisation.")
        return _filled(form)

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        missing = np.isnan(values)
        mean = np.where(missing.all(0), form.neutral, Moments(form.width).add(values).mean)
        filling = mean + 0.1 * np.random.default_rng(0).random(values.shape)
        return np.where(missing, filling.astype(values.dtype), values)


@dataclass(frozen=True)
class Pchip(Step):
    """Fill gaps with a monotone cubic spline, and hold the first and last values out to the ends."""

    name = "pchip"

    def after(self, form: Form) -> Form:
        return _filled(form)

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        from scipy.interpolate import PchipInterpolator

        def fill(column: np.ndarray) -> np.ndarray:
            known = np.flatnonzero(~np.isnan(column))
            if len(known) < 2:
                return np.full_like(column, column[known[0]] if len(known) else form.neutral)
            return PchipInterpolator(known, column[known])(np.arange(len(column)).clip(known[0], known[-1]))

        return _by_column(fill, values)


@dataclass(frozen=True)
class Log(Step):
    """The natural logarithm."""

    name = "log"

    def after(self, form: Form) -> Form:
        require(
            form.unit in ("hz", "ratio"),
            "its input can be zero or negative here. Use it once, on pitch, before normalisation, modwt and deltas.",
        )
        return replace(form, unit="log_hz" if form.unit == "hz" else "other")

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        return np.log(values)


@dataclass(frozen=True)
class MovingAverage(Step):
    """A moving average over `width` frames, which ignores missing values."""

    name = "moving_average"
    width: int = 5

    def __post_init__(self) -> None:
        _check_width(self.width)

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        return moving_mean(values, self.width // 2)


@dataclass(frozen=True)
class Modwt(Step):
    """Add up chosen `details` of the MODWT multiresolution analysis (equation 4.3); level j spans 2ʲ frames.

    `smooth` also keeps the approximation below the highest level. The ends are padded by reflection.
    """

    name = "modwt"
    details: tuple[int, ...] = (3, 4, 5, 6)
    smooth: bool = False
    wavelet: str = "sym4"  # LA(8)

    def __post_init__(self) -> None:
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

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        reach = len(self.response) // 2
        return _by_column(lambda x: np.convolve(np.pad(x, reach, "symmetric"), self.response, "valid"), values)


@dataclass(frozen=True)
class Deltas(Step):
    """Append derivatives up to `order`, each the slope Σₖ k (xₜ₊ₖ - xₜ₋ₖ) / 2Σₖ k² over `width` frames.

    The last value before a gap, like the last of the utterance, is repeated.
    """

    name = "deltas"
    order: int = 2
    width: int = 5

    def __post_init__(self) -> None:
        require(1 <= self.order <= 4, "order must lie between 1 and 4")
        _check_width(self.width)

    def after(self, form: Form) -> Form:
        return replace(form, width=form.width * (self.order + 1), unit="other")

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        orders = [values]
        for _ in range(self.order):
            orders.append(self._slope(orders[-1]))
        return np.concatenate(orders, axis=1)

    def _slope(self, values: np.ndarray) -> np.ndarray:
        missing = np.isnan(values)
        joined = ~(missing[1:] | missing[:-1])
        ahead, behind, slope = values.copy(), values.copy(), np.zeros_like(values)
        offsets = range(1, self.width // 2 + 1)
        for offset in offsets:
            ahead[:-1] = np.where(joined, ahead[1:], ahead[:-1])
            behind[1:] = np.where(joined, behind[:-1], behind[1:])
            slope += offset * (ahead - behind)
        return slope / (2 * sum(offset**2 for offset in offsets))


def _by_column(function: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> np.ndarray:
    result = np.empty_like(values)
    for index, column in enumerate(values.T):
        result[:, index] = function(column)
    return result


def _check_width(width: int) -> None:
    require(3 <= width <= 101 and width % 2, f"width must be an odd number of frames from 3 to 101, not {width}")


def _filled(form: Form) -> Form:
    require(form.gaps, "no value is missing here, so there is nothing to fill. Remove it.")
    return replace(form, gaps=False)
