"""The output densities of HMM states: one Gaussian mixture per stream, tied between states."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from tonemodel.algorithms.mixture import ABSENT, GaussianMixtures, powers
from tonemodel.algorithms.statistics import Statistics
from tonemodel.algorithms.trellis import LANES, LazyScores, scores_along
from tonemodel.errors import require
from tonemodel.features.columns import Streams, stream_columns
from tonemodel.features.moments import mean_and_variance
from tonemodel.features.waveform import blocks

VARIANCE_FLOOR = 0.03
"""No variance falls below this share of its feature's variance over the corpus."""
INERTIA = 3.0
"""A Gaussian's current value counts as this many frames when it is re-estimated."""

SHORTLIST = 12
"""How many states `best_scores` scores exactly at each frame."""

_BLOCK = 1024  # frames whose states are ranked at a time


class Emissions(nn.Module):
    """log b_j(o) = Σ_s w_s log Σ_k c_{m,k} N(o_s; μ_{m,k}, σ²_{m,k}), where m = `tying[j, s]`.

    `tying` (states, streams) numbers each stream's mixtures from 0. A stream missing from `weights` has w = 1.
    """

    tying: Tensor

    def __init__(self, streams: Streams, tying: np.ndarray, components: int, weights: Mapping[str, float]) -> None:
        super().__init__()
        self.columns = list(stream_columns(streams).values())
        self.scales = np.array([weights.get(name, 1.0) for name in streams], np.float64)
        self.register_buffer("tying", torch.from_numpy(tying))
        shapes = zip(tying.max(0).tolist(), streams.values(), strict=True)
        self.streams = nn.ModuleList(GaussianMixtures(last + 1, components, width) for last, width in shapes)
        self._packed: tuple[object, tuple[np.ndarray, ...]] = (None, ())
        self._collapsed: tuple[object, list[Tensor]] = (None, [])

    @property
    def mixtures(self) -> list[GaussianMixtures]:
        """Each stream's mixtures."""
        return list(self.streams)  # type: ignore[arg-type]

    def parameter_count(self) -> int:
        return sum(mixtures.parameter_count() for mixtures in self.mixtures)

    def forward(self, frames: Tensor, states: int | None = None) -> Tensor:
        """(T, states) the log density of every frame in every state, or in only the first `states`."""
        parts = zip(self.mixtures, self.columns, self.tying[:states].T, self.scales.tolist(), strict=True)
        return sum(  # type: ignore[return-value]
            w * mixtures(frames[:, columns], slice(int(tying.max()) + 1))[:, tying]
            for mixtures, columns, tying, w in parts
        )

    def along(self, frames: Tensor, states: Tensor) -> Tensor:
        """(T,) the log density of each frame in the state that `states` (T,) gives for it."""
        parts = zip(self.mixtures, self.columns, self.tying[states].T, self.scales.tolist(), strict=True)
        return sum(w * mixtures.joint(frames[:, columns], own).logsumexp(1) for mixtures, columns, own, w in parts)  # type: ignore[return-value]

    @torch.no_grad()
    def centres(self, stream: int) -> Tensor:
        """(G, D) the mean of each of a stream's mixtures, on the CPU."""
        mixtures = self.mixtures[stream]
        return (mixtures.log_weights.exp()[..., None] * mixtures.means).sum(1).cpu()

    def lazy(self, frames: np.ndarray) -> LazyScores:
        """The same scores for `viterbi`, which computes only those that it needs."""
        weights, sizes, mixtures = self._pack()
        streams = [powers(torch.tensor(frames[:, columns], dtype=torch.float32)).numpy() for columns in self.columns]
        widths = np.array([_padded(rows.shape[1], 16) for rows in streams])
        table = np.zeros((len(frames), len(streams), widths.max()), np.float32)
        for stream, rows in enumerate(streams):
            table[:, stream, : rows.shape[1]] = rows
        return LazyScores(table, weights, sizes, widths, self.scales, mixtures)

    def best_scores(self, lazy: LazyScores, states: int) -> np.ndarray:
        """(T,) an estimate from below of each frame's highest score in the first `states` states.

        This is Gaussian selection: one Gaussian per mixture ranks the states, and the best few are scored exactly.
        """
        best, forms = np.empty(len(lazy.powers)), self._collapse()
        for start, stop in blocks(len(best), _BLOCK):
            block = lazy._replace(powers=lazy.powers[start:stop])
            rough = torch.zeros(stop - start, states)
            for stream, (form, width) in enumerate(zip(forms, lazy.widths, strict=True)):
                rough.addmm_(torch.from_numpy(block.powers[:, stream, :width]), form[:states, :width].T)
            shortlist = rough.topk(min(SHORTLIST, states), sorted=False).indices.T.contiguous().numpy()
            best[start:stop] = np.max([scores_along(block, columns) for columns in shortlist], axis=0)
        return best

    def summarize(self, frames: Tensor, states: Tensor, shares: Tensor | None = None) -> Statistics:
        """Statistics of `frames` (N, D) that are aligned with `states` (N,), with weights `shares` (N,)."""
        frames, states = frames.to(self.tying.device), states.to(self.tying.device)
        return {
            f"{name} {stream}": value
            for stream, (mixtures, columns) in enumerate(zip(self.mixtures, self.columns, strict=True))
            for name, value in mixtures.summarize(frames[:, columns], self.tying[states, stream], shares).items()
        }

    @torch.no_grad()
    def flatten(self, statistics: Statistics) -> None:
        """Flat start: set every mixture to one Gaussian with the corpus's mean and variance."""
        for stream, mixtures in enumerate(self.mixtures):
            mean, variance = _overall(statistics[f"moments {stream}"])
            mixtures.means.copy_(mean)
            mixtures.log_variances.copy_(variance.log())
            mixtures.sizes.fill_(1)

    def update(self, statistics: Statistics, pools: np.ndarray | None = None) -> None:
        """Re-estimate the streams that have statistics. The members of `pools`, a coarser tying, share estimates."""
        for stream, mixtures in enumerate(self.mixtures):
            if f"moments {stream}" not in statistics:
                continue
            own = {name: statistics[f"{name} {stream}"] for name in ("occupancy", "moments")}
            floor = VARIANCE_FLOOR * _overall(own["moments"])[1]
            if pools is not None:
                pool = torch.zeros_like(mixtures.sizes)
                pool[self.tying[:, stream]] = torch.from_numpy(pools[:, stream]).to(pool)
                own = {name: torch.zeros_like(sums).index_add_(0, pool, sums)[pool] for name, sums in own.items()}
            mixtures.update(own, floor, INERTIA)

    def split(self, statistics: Statistics, frames_per_component: float) -> None:
        """Double each mixture's size, as far as it has `frames_per_component` for every Gaussian."""
        for stream, mixtures in enumerate(self.mixtures):
            affordable = (statistics[f"occupancy {stream}"].sum(1) / frames_per_component).long()
            mixtures.grow(torch.minimum(affordable, 2 * mixtures.sizes))

    @torch.no_grad()
    def _pack(self) -> tuple[np.ndarray, ...]:
        """The mixtures of all streams as `LazyScores` takes them. They are packed again when a tensor has changed."""
        stamp = [(tensor.data_ptr(), tensor._version) for tensor in (*self.parameters(), *self.buffers())]
        if stamp != self._packed[0]:
            forms = [mixtures.linear_form(torch.float64).cpu().numpy() for mixtures in self.mixtures]
            firsts = np.cumsum([0, *map(len, forms)])
            shape = firsts[-1], _padded(forms[0].shape[1], LANES), _padded(max(form.shape[2] for form in forms), 16)
            weights = np.zeros(shape, np.float32)
            weights[:, :, 0] = ABSENT  # for the components that only pad
            for first, form in zip(firsts, forms, strict=False):
                weights[first : first + len(form), : form.shape[1], : form.shape[2]] = form
            sizes = torch.cat([mixtures.sizes for mixtures in self.mixtures]).cpu().numpy()
            self._packed = stamp, (weights, sizes, np.ascontiguousarray(self.tying.cpu().numpy() + firsts[:-1]))
        return self._packed[1]

    @torch.no_grad()
    def _collapse(self) -> list[Tensor]:
        """For each stream, the (states, F) scaled linear forms of Gaussians with its mixtures' means and variances."""
        if self._collapsed[0] is not (packed := self._pack()):
            forms = []
            for mixtures, tying, scale in zip(self.mixtures, self.tying.T, self.scales.tolist(), strict=True):
                form = scale * single_gaussians(mixtures).linear_form(torch.float32)[tying.cpu(), 0]
                forms.append(nn.functional.pad(form, (0, packed[0].shape[2] - form.shape[1])))
            self._collapsed = packed, forms
        return self._collapsed[1]


def with_scores(lazy: LazyScores, state: int, scores: np.ndarray) -> LazyScores:
    """`lazy` with the (T,) `scores` in place of one state's. They become a stream to which only that state responds."""
    powers = np.zeros((len(scores), len(lazy.scales) + 1, lazy.powers.shape[2]), np.float32)
    powers[:, :-1], powers[:, -1, 0] = lazy.powers, scores
    zero, identity = len(lazy.weights), len(lazy.weights) + 1  # two more mixtures, of one component each
    weights = np.pad(lazy.weights, ((0, 2), (0, 0), (0, 0)))
    weights[identity, 0, 0] = 1
    mixtures = np.pad(lazy.mixtures, ((0, 0), (0, 1)), constant_values=zero)
    mixtures[state, :-1], mixtures[state, -1] = zero, identity
    return LazyScores(powers, weights, np.r_[lazy.sizes, 1, 1], np.r_[lazy.widths, 1], np.r_[lazy.scales, 1], mixtures)


def by_stream(key: str, settings: Mapping[str, Any] | None, streams: Streams) -> dict[str, Any]:
    """Check a setting that maps stream names to values, such as `model.tying`, and drop its null entries."""
    require(isinstance(settings, Mapping | None), f"{key} maps stream names to values, as in {key}.pitch=.")
    given = {name: value for name, value in (settings or {}).items() if value is not None}
    for name in given:
        require(
            name in streams,
            f"{key}.{name} names no feature stream; they are {', '.join(streams)}. Set it to null.",
        )
    return given


@torch.no_grad()
def single_gaussians(mixtures: GaussianMixtures) -> GaussianMixtures:
    """On the CPU, one Gaussian with the mean and variance of each mixture."""
    weights = mixtures.log_weights.exp()[..., None]
    mean = (weights * mixtures.means).sum(1, keepdim=True)
    variance = (weights * (mixtures.log_variances.exp() + (mixtures.means - mean) ** 2)).sum(1, keepdim=True)
    singles = GaussianMixtures(*mean.shape)
    singles.means.copy_(mean)
    singles.log_variances.copy_(variance.log())
    return singles


def _overall(moments: Tensor) -> tuple[Tensor, Tensor]:
    """The (D,) global mean and variance, from the mixtures' moments (G, K, 3D)."""
    counts, sums, squares = moments.sum((0, 1)).chunk(3)
    mean, variance = mean_and_variance(counts, sums, squares)
    return mean, variance.clamp(min=1e-4)


def _padded(size: int, multiple: int) -> int:
    return -(-size // multiple) * multiple
