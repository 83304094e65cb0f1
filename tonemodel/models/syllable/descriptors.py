"""Fixed-length descriptions of a syllable's contours (Lei 2006, section 7.3.2). NaN marks what is missing."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from tonemodel.algorithms.statistics import Statistics
from tonemodel.errors import check_choice, require
from tonemodel.features.moments import mean_and_variance
from tonemodel.models.speech import SpeakerSpeech, Speech
from tonemodel.models.trajectory.moments import normalised_time, syllable_moments
from tonemodel.ragged import ragged_indices

KINDS = ("points", "polynomial", "robust", "duration")
OUTLIERS = 0.2
"""The share of a contour that robust regression leaves out."""


def contour_points(frames: Tensor, spans: Tensor, points: int) -> Tensor:
    """(S, C, points) the mean of each contour over equal parts of each span. A frame may be shared between parts."""
    present = ~frames.isnan()
    values = torch.stack([torch.where(present, frames, 0), present.to(frames.dtype)]).double()
    edges = spans[:, :1] + (spans[:, 1:] - spans[:, :1]).double() * torch.arange(points + 1) / points
    whole = edges.long().clamp(max=len(frames) - 1)
    integrals = (values.cumsum(1) - values)[:, whole] + values[:, whole] * (edges - whole).to(values)[..., None]
    sums, weights = integrals.diff(dim=2)
    return (sums / weights).masked_fill(weights < 1e-6, math.nan).mT.to(frames.dtype)


def fit_polynomials(frames: Tensor, spans: Tensor, order: int, outliers: float = 0.0) -> tuple[Tensor, Tensor]:
    """Least squares over time from -1 to 1: (S, C, order + 1) coefficients and (S, C) root mean square errors.

    With `outliers`, that share of each contour's worst-fitting values is dropped, and the rest are fitted again.
    """
    lengths = spans[:, 1] - spans[:, 0]
    syllable, place = ragged_indices(lengths)
    values = frames[spans[syllable, 0] + place].double()
    ends = lengths.cumsum(0)
    own_spans, syllable = torch.stack([ends - lengths, ends], dim=1), syllable.to(frames.device)
    powers = torch.arange(order + 1, device=frames.device)
    basis = normalised_time(place, lengths.repeat_interleave(lengths), values)[:, None] ** powers

    def fit(values: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        moments = syllable_moments(values, own_spans, order, regions=1)[:, :, 0]
        ridge = 1e-3 * torch.diag(powers + 1e-6)  # a contour of a few frames gets the simplest curve through them
        gram = moments[..., powers[:, None] + powers] + ridge
        coefficients = torch.linalg.solve(gram, moments[..., 2 * order + 1 : -1, None])[..., 0]
        errors = (values - (coefficients[syllable] * basis[:, None]).sum(-1)).square().nan_to_num(-1)
        return coefficients, errors, moments[..., 0]

    coefficients, errors, counts = fit(values)
    if outliers:
        by_error = errors.argsort(dim=0, descending=True, stable=True)
        ranked = by_error.gather(0, syllable[by_error].argsort(dim=0, stable=True))  # each syllable's worst first
        ranks = place.to(frames.device)[ranked.argsort(dim=0)]
        coefficients, errors, counts = fit(values.masked_fill(ranks + 1 <= outliers * counts[syllable], math.nan))
    mean_squares = torch.zeros_like(counts).index_add(0, syllable, errors.clamp(min=0)) / counts
    return coefficients.masked_fill(counts[..., None] == 0, math.nan).to(frames.dtype), mean_squares.sqrt()


def limit_range(frames: Tensor, spans: Tensor, widest: float) -> tuple[Tensor, Tensor]:
    """Each span's contours, scaled about their midpoint to a range of at most `widest`, and their new spans."""
    lengths = spans[:, 1] - spans[:, 0]
    syllable, place = ragged_indices(lengths)
    values = frames[spans[syllable, 0] + place]
    owners, blank = syllable.to(frames.device)[:, None].expand_as(values), values.new_zeros(len(spans), frames.shape[1])
    low = blank.scatter_reduce(0, owners, values.nan_to_num(math.inf), "amin", include_self=False)[syllable]
    high = blank.scatter_reduce(0, owners, values.nan_to_num(-math.inf), "amax", include_self=False)[syllable]
    middle, ends = (low + high) / 2, lengths.cumsum(0)
    return middle + (values - middle) * (widest / (high - low)).clamp(max=1), torch.stack([ends - lengths, ends], dim=1)


class Descriptors(nn.Module):
    """A vector per syllable: the chosen `kinds` of descriptor, concatenated and standardised on the training set.

    The values are grouped by contour, and the log duration comes last.
    """

    mean: Tensor
    scale: Tensor

    def __init__(self, contours: int, kinds: Sequence[str], points: int, order: int, max_range: float | None) -> None:
        super().__init__()
        for kind in kinds:
            check_choice("descriptor", kind, KINDS)
        require(set(kinds) - {"duration"}, "model.descriptors needs one of points, polynomial and robust.")
        require(points >= 1 and order >= 0, "model.points must be positive, and model.order cannot be negative.")
        require(max_range is None or max_range > 0, "model.max_range must be positive, or null for no limit.")
        self.kinds, self.points, self.order, self.max_range = set(kinds), points, order, max_range
        self.per_contour = points * ("points" in kinds) + (order + 1) * len(self.kinds & {"polynomial", "robust"})
        self.width = contours * self.per_contour + ("duration" in kinds)
        self.register_buffer("mean", torch.zeros(self.width))
        self.register_buffer("scale", torch.ones(self.width))

    def forward(self, speech: Speech) -> Tensor:
        """(S, width) descriptors, standardised by their speaker's statistics if the speech has them (8.10)."""
        mean, scale = self.mean, self.scale
        if isinstance(speech, SpeakerSpeech):
            sums = speech.speaker_sums.repeat_interleave(speech.counts, dim=0).transpose(0, 1)
            mean, scale = (part.to(self.mean) for part in _mean_and_scale(sums))
        return (self._raw(speech).to(mean.dtype) - mean) / scale

    def summarize(self, speech: Speech) -> Statistics:
        values = self._raw(speech).double()
        return {"sums": torch.stack([(~values.isnan()).sum(0), values.nansum(0), values.square().nansum(0)])}

    def update(self, statistics: Statistics) -> None:
        mean, scale = _mean_and_scale(statistics["sums"])
        self.mean.copy_(mean)
        self.scale.copy_(scale)

    def _raw(self, speech: Speech) -> Tensor:
        frames, spans = speech.frames, speech.spans
        if self.max_range is not None:
            frames, spans = limit_range(frames, spans, self.max_range)
        parts = [contour_points(frames, spans, self.points)] if "points" in self.kinds else []
        for kind, outliers in ("polynomial", 0.0), ("robust", OUTLIERS):
            if kind in self.kinds:
                parts.append(fit_polynomials(frames, spans, self.order, outliers)[0])
        values = torch.cat(parts, dim=-1).flatten(1)
        if "duration" in self.kinds:
            values = torch.cat([values, speech.durations.to(values).log()[:, None]], dim=1)
        return values


def _mean_and_scale(sums: Tensor) -> tuple[Tensor, Tensor]:
    """From (3, ...) counts, sums and sums of squares. A constant has scale 1."""
    mean, variance = mean_and_variance(*sums)
    return mean, torch.where(variance > 1e-12, variance.sqrt(), 1)
