"""The steps of `features/steps` on a padded batch of tensors. Each recording is its own speaker."""

from collections.abc import Callable
from typing import Any

import torch
from torch.nn import functional as F

from tonemodel.clock import FRAME_RATE, to_frame
from tonemodel.features.frontend.octaves import octave_factors
from tonemodel.features.frontend.series import Series, masked_max, masked_mean, masked_sort, mirrored, take
from tonemodel.features.frontend.spline import interpolate
from tonemodel.features.moments import MIN_DEVIATION
from tonemodel.features.steps import filters, normalisation, selection
from tonemodel.features.steps.base import Form, Step
from tonemodel.features.stream import Stream


def apply_steps(stream: Stream, series: Series) -> Series:
    """The counterpart of `Stream.shape`."""
    has_values = series.known.long().sum(1, keepdim=True) > 0
    for step, form in zip(stream.steps, stream.forms, strict=False):
        series = TENSOR_STEPS[type(step)](step, series, form)
        if isinstance(step, normalisation.SpeakerNorm):
            series = series.holding(torch.where(has_values, series.values, 0))
    return series


def _repair(step: filters.Repair, series: Series, form: Form) -> Series:
    return series.holding(series.values * octave_factors(series))


def _median(step: filters.Median, series: Series, form: Form) -> Series:
    margins = (0, 0, step.width // 2, step.width // 2)
    known = F.pad(series.known.long(), margins).unfold(1, step.width, 1)
    windows = torch.where(known > 0, F.pad(series.values, margins).unfold(1, step.width, 1), torch.inf).sort(3).values
    count = known.sum(3, keepdim=True).clamp(min=1).expand(-1, -1, form.width, -1)
    return series.holding(windows.gather(3, torch.cat([(count - 1) // 2, count // 2], 3)).mean(3))


def _pchip(step: filters.Pchip, series: Series, form: Form) -> Series:
    return series.holding(interpolate(series, form.neutral), series.present)


def _log(step: filters.Log, series: Series, form: Form) -> Series:
    return series.holding(torch.where(series.known, series.values, 1).log())


def _moving_average(step: filters.MovingAverage, series: Series, form: Form) -> Series:
    return series.holding(series.moving_mean(step.width // 2))


def _modwt(step: filters.Modwt, series: Series, form: Form) -> Series:
    kernel = series.values.new_tensor(step.response[::-1].tolist()).expand(form.width, 1, -1)
    padded = _mirror_padded(series, len(step.response) // 2, repeat_edge=True)
    return series.holding(F.conv1d(padded.mT, kernel, groups=form.width).mT)


def _deltas(step: filters.Deltas, series: Series, form: Form) -> Series:
    time, known, offsets = series.time, series.known, range(1, step.width // 2 + 1)
    following, preceding = (time + side * take(known, time + side).long() for side in (1, -1))  # stops at a gap
    orders = [series.values]
    for _ in range(step.order):
        ahead, behind, slope = orders[-1], orders[-1], torch.zeros_like(series.values)
        for offset in offsets:
            ahead, behind = take(ahead, following), take(behind, preceding)
            slope = slope + offset * (ahead - behind)
        orders.append(slope / (2 * sum(offset**2 for offset in offsets)))
    return series.holding(torch.cat(orders, 2))


def _sentence_mean(step: normalisation.SentenceMean, series: Series, form: Form) -> Series:
    mean = masked_mean(series.values, series.known)
    return series.holding(series.values / torch.where(series.known, mean, 1) if step.divide else series.values - mean)


def _moving_window(step: normalisation.MovingWindow, series: Series, form: Form) -> Series:
    return series.holding(series.values - series.moving_mean(round(step.seconds * FRAME_RATE / 2)))


def _utterance_norm(step: normalisation.UtteranceNorm, series: Series, form: Form) -> Series:
    centred = series.values - masked_mean(series.values, series.known)
    if step.variance:
        centred = centred / masked_mean(centred.square(), series.known).clamp(min=MIN_DEVIATION**2).sqrt()
    return series.holding(centred)


def _speaker_mean(step: normalisation.SpeakerMean, series: Series, form: Form) -> Series:
    return series.holding(series.values, torch.zeros_like(series.known))


def _speech_norm(step: normalisation.SpeechNorm, series: Series, form: Form) -> Series:
    lasting = _mirror_padded(series, 10, repeat_edge=False)[..., :1].unfold(1, 21, 1).sort(3).values[..., 10]
    loud = series.known & (lasting > masked_max(lasting, series.known) - step.depth)
    mean = masked_mean(series.values, loud)
    if step.prior:
        share = step.prior_frames / (step.prior_frames + loud.to(mean.dtype).sum(1, keepdim=True))
        mean = mean + F.pad(share * (mean.new_tensor(step.prior) - mean[..., 1:]), (1, 0))
    return series.holding(series.values - mean)


def _level_norm(step: normalisation.LevelNorm, series: Series, form: Form) -> Series:
    relative = torch.where(series.known, series.values - masked_max(series.values, series.known), 0)
    power = relative.exp().sum(2, keepdim=True).clamp(min=1e-30)
    weights = torch.where(series.known, power.sqrt(), 0)
    level = (weights * power.log()).sum(1, keepdim=True) / weights.sum(1, keepdim=True)
    return series.holding((relative - level).clamp(min=-step.depth))


def _endpoints(step: selection.Endpoints, series: Series, form: Form) -> Series:
    level = series.holding(series.values[..., :1]).moving_mean(5).detach()
    ordered, place = masked_sort(level, series.known), (series.lengths - 1).to(level.dtype) / 20  # the 5% quantile
    level = level - take(ordered, place.floor().long()).lerp(take(ordered, place.ceil().long()), place - place.floor())
    speech, time = series.known & (level >= masked_max(level, series.known) / 3), series.time
    first, last = torch.where(speech, time, series.lengths).amin(1, True), torch.where(speech, time, 0).amax(1, True)
    margin = to_frame(step.margin)
    return series.holding(series.values, series.known & (time >= first - margin) & (time <= last + margin))


def _select(step: selection.Select, series: Series, form: Form) -> Series:
    return series.holding(series.values[..., step.first : step.last + 1])


def _mirror_padded(series: Series, reach: int, repeat_edge: bool) -> torch.Tensor:
    """(B, T + 2 reach, columns) with each recording reflected at its own ends."""
    time = torch.arange(-reach, series.values.shape[1] + reach, device=series.values.device)
    return take(series.values, mirrored(time[None, :, None], series.lengths, repeat_edge))


TENSOR_STEPS: dict[type[Step], Callable[[Any, Series, Form], Series]] = {
    filters.Repair: _repair,
    filters.Median: _median,
    filters.Pchip: _pchip,
    filters.Log: _log,
    filters.MovingAverage: _moving_average,
    filters.Modwt: _modwt,
    filters.Deltas: _deltas,
    normalisation.SentenceMean: _sentence_mean,
    normalisation.MovingWindow: _moving_window,
    normalisation.UtteranceNorm: _utterance_norm,
    normalisation.SpeakerNorm: _utterance_norm,
    normalisation.SequentialNorm: _utterance_norm,
    normalisation.SpeakerMean: _speaker_mean,
    normalisation.SpeechNorm: _speech_norm,
    normalisation.LevelNorm: _level_norm,
    selection.Endpoints: _endpoints,
    selection.Select: _select,
}
"""Every step but `ibm_fill`, whose noise comes from NumPy's generator."""
