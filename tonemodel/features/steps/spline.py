"""The step `pchip`: Fritsch and Butland's monotone cubic, with SciPy's rule at the ends."""

from typing import NamedTuple

import torch
from torch import Tensor

from tonemodel.features.series import Marks, Series, float64, frame_indices, take


class _Secant(NamedTuple):
    """The line between two consecutive known frames."""

    exists: Tensor
    width: Tensor
    slope: Tensor


def interpolate(series: Series, neutral: float) -> Tensor:
    """(B, T, columns) the values with their gaps filled. A recording that has none at all gets `neutral`."""
    values = float64(series.values)
    known, lengths = series.known.to(values.device), series.lengths.to(values.device)
    marks = Marks(known)
    knots = [marks.find(offset) for offset in (-1, 0, 1, 2)]  # two on either side of each frame
    found, heights = [(knot >= 0) & (knot < lengths) for knot in knots], [take(values, k) for k in knots]

    def secant(index: int) -> _Secant:
        width = (knots[index + 1] - knots[index]).clamp(min=1).double()
        return _Secant(found[index] & found[index + 1], width, (heights[index + 1] - heights[index]) / width)

    left, own, right = map(secant, range(3))
    start, end = _derivative(own, left, right), _derivative(own, right, left)
    share = (frame_indices(known) - knots[1]) / own.width
    bend = (1 - share) * ((1 - share) * (start - own.slope) - share * (end - own.slope))
    cubic = heights[1] + own.width * share * (own.slope + bend)
    held = torch.where(found[1], heights[1], torch.where(found[2], heights[2], neutral))
    return series.rounded(torch.where(own.exists, cubic, held))


def _derivative(own: _Secant, beyond: _Secant, opposite: _Secant) -> Tensor:
    """The spline's slope at the knot that `own` shares with `beyond`. `opposite` adjoins the other end of `own`."""
    near, far, product = own.width + 2 * beyond.width, 2 * own.width + beyond.width, own.slope * beyond.slope
    divisor = torch.where(product > 0, near * beyond.slope + far * own.slope, 1)
    inner = (near + far) * product.clamp(min=0) / divisor  # a weighted harmonic mean, or 0 at an extremum

    edge = own.slope + own.width * (own.slope - opposite.slope) / (own.width + opposite.width)
    edge = torch.where(edge * own.slope > 0, edge, 0)
    edge = torch.where(edge.abs() > 3 * own.slope.abs(), 3 * own.slope, edge)
    return torch.where(beyond.exists, inner, torch.where(opposite.exists, edge, own.slope))
