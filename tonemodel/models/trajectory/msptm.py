"""The mixture stochastic polynomial tone model of Cao, Zhang, Huang and Xu (2004). With one curve it is the SPTM."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from tonemodel.algorithms.mixture import mixture_logits, responsibilities
from tonemodel.algorithms.statistics import Statistics
from tonemodel.algorithms.tone_chain import tone_marginals
from tonemodel.errors import check_choice, require
from tonemodel.features.columns import Streams
from tonemodel.features.moments import mean_and_variance
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.questions import ContextGrid
from tonemodel.models.base import SyllableScorer, TonePattern
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.models.trajectory.contexts import TonePatterns
from tonemodel.models.trajectory.duration import LONGEST, DurationModel
from tonemodel.models.trajectory.moments import normalised_time, syllable_moments, variance_regions
from tonemodel.models.trajectory.polynomial import (
    contour_variance,
    fit_from_scratch,
    fit_trajectories,
    trajectory_weights,
)
from tonemodel.transfers import sent

VARIANCE_FLOOR = 1e-3
"""No variance falls below this share of its contour's variance over the whole corpus."""

_TYPICAL_FRAMES = 22  # the syllable whose contour the report draws, without the margins
_UNFITTED = (
    "This MSPTM has not been fitted. Gradient steps cannot grow its context tree, so it has one pattern per tone, and "
    "they assume features with a mean near 0 and a variance near 1. Call model.fit(batches) first."
)


class TrajectoryTables(NamedTuple):
    """P tone patterns of Q polynomial curves of order R, as arrays for the compiled search."""

    temperature: float
    margins: tuple[int, int]  # frames added before and after a syllable
    curves: np.ndarray  # (P × Q, F) float32 weights of a syllable's F moments
    constants: np.ndarray  # (LONGEST + 1, P, Q) float64 log mixture weight plus duration score, by duration
    regions: np.ndarray  # (length, position) int64 variance region of a frame
    powers: np.ndarray  # (length, position, 2R + 1) float32 powers of its normalised time
    grid: ContextGrid
    patterns: np.ndarray  # the pattern of each context, with the grid's axes
    tone_priors: np.ndarray  # (neighbours, Y) P(tone | left neighbour)


class MSPTM(SyllableScorer):
    """Each tone pattern is a mixture of polynomial curves with time-varying variance, times a duration density.

    A tone pattern is a tone in a class of contexts, found by a decision tree. Every feature column is a contour with
    its own polynomial. `fit` grows the tree and runs EM; gradient steps may follow. The defaults are the paper's,
    except for `paper_regions`.

    Args:
        streams: the number of columns of each feature stream, such as `{"pitch": 1}`.
        order: the degree of the polynomials.
        regions: the parts of a syllable that each have their own variance.
        curves: mixture components per tone pattern.
        margins: the frames before and after a syllable that count as part of its contour.
        contour_weight: the exponent of a curve's likelihood. Below 1, it allows for correlated frames.
        duration_weight: the exponent of the duration density; 0 ignores duration.
        duration_components: the most Gaussians in a duration density. The number is chosen on held-out syllables.
        tone_bigram: whether a tone's prior depends on the previous tone.
        leaves: the most tone patterns; one per tone means no tree.
        min_leaf_syllables: the fewest training syllables that a split may leave in a pattern.
        min_split_gain: the least gain in log likelihood for which a pattern is split.
        questions: what the tree may ask about: neighbouring `tones`, `position` and `phones`.
        kmeans_passes: the k-means passes that initialise the curves.
        em_passes: the EM passes that follow.
        paper_regions: whether the steady regions divide exactly as in equation 6.1, as they do in the configs. If not,
            some boundaries lie one frame later.
        inventory: the tones, onsets and rimes of the language. Mandarin's by default.

    >>> import torch, tonemodel
    >>> rise, spans = torch.linspace(-1, 1, 20)[:, None], torch.tensor([[0, 20]])
    >>> speech = tonemodel.Speech.from_tensors([rise, -rise], [spans, spans])
    >>> model = tonemodel.MSPTM({"pitch": 1}, curves=1, leaves=5).fit([(speech, torch.tensor([1, 3]))])
    >>> (model(speech).argmax(1) + 1).tolist()
    [2, 4]
    """

    needs_float64 = True
    pass_batch_factor = 32
    syllables: Tensor

    def __init__(
        self,
        streams: Streams,
        order: int = 3,
        regions: int = 4,
        curves: int = 5,
        margins: Sequence[int] = (0, 0),
        contour_weight: float = 1.0,
        duration_weight: float = 2.0,
        duration_components: int = 8,
        tone_bigram: bool = False,
        leaves: int = 28,
        min_leaf_syllables: int = 300,
        min_split_gain: float = 0.0,
        questions: Sequence[str] = ("tones", "position", "phones"),
        kmeans_passes: int = 3,
        em_passes: int = 5,
        paper_regions: bool = False,
        inventory: Inventory | None = None,
    ) -> None:
        super().__init__(inventory)
        require(
            min(regions, curves, duration_components) >= 1, "model.regions, curves and duration_components start at 1."
        )
        require(
            min(order, kmeans_passes, em_passes) >= 0, "model.order, kmeans_passes and em_passes cannot be negative."
        )
        require(len(margins) == 2 and min(margins) >= 0, "model.margins is two frame counts, such as [0,4].")
        require(
            contour_weight > 0 and duration_weight >= 0,
            "model.contour_weight must be positive, and duration_weight not negative.",
        )
        self.order, self.regions, self.paper_regions, self.margins = order, regions, paper_regions, tuple(margins)
        self.contour_weight, self.duration_weight, self.tone_bigram = contour_weight, duration_weight, tone_bigram
        self.min_leaf_syllables, self.min_split_gain = min_leaf_syllables, min_split_gain
        self.passes = ("tree", "duration", *["k-means"] * kmeans_passes, *["EM"] * em_passes)

        contours = sum(streams.values())
        self.contexts = TonePatterns(leaves, questions, self.inventory)
        grid = self.contexts.grid
        self.coefficients = nn.Parameter(_spread(curves, order + 1)[:, None].repeat(leaves, 1, contours, 1))
        self.log_variances = nn.Parameter(torch.zeros(leaves, curves, contours, regions))
        self.curve_logits = nn.Parameter(torch.zeros(leaves, curves))
        self.duration = DurationModel(leaves, duration_components)
        self.prior_logits = nn.Parameter(torch.zeros(grid.neighbours if tone_bigram else 1, grid.tones))
        self.register_buffer("syllables", torch.zeros(leaves, dtype=torch.long))  # training examples of each pattern

    def forward(self, speech: Speech) -> Tensor:
        if not self.contexts.fitted and self.training and torch.is_grad_enabled():
            warnings.warn(_UNFITTED, stacklevel=1)
        contexts = self.contexts.candidates(speech)
        likelihoods = self.contexts.likelihoods(self.pattern_scores(speech), speech, contexts)
        histories = self._histories(contexts[:, :, 0, 0])
        priors = self.prior_logits.log_softmax(-1)[sent(histories, likelihoods)][..., None]
        return tone_marginals(likelihoods + priors, begins=speech.pauses[:, 0])

    def given_expected(self, speech: Speech, expected: Tensor) -> Tensor:
        """(S, Y) log posteriors under equal priors, in the context of the (S,) `expected` tones of the others."""
        likelihoods = self.contexts.likelihoods(self.pattern_scores(speech), speech, self.contexts.candidates(speech))
        own = likelihoods[torch.arange(len(expected)), expected.roll(1), :, expected.roll(-1)]
        return (own / self.temperature).log_softmax(-1)

    def expected_contours(self, speech: Speech, tones: Tensor) -> np.ndarray:
        """(S, points) the first feature column over each syllable, if the syllables have these (S,) classes."""
        means = np.stack([pattern.weights @ pattern.curves for pattern in self.tone_patterns()])
        return means[self.contexts.table[self.contexts.contexts(speech, tones)].numpy()]

    def pattern_scores(self, speech: Speech) -> Tensor:
        """(S, P) log likelihood of each syllable under each tone pattern (equation 3.3)."""
        weights = self.contour_weight * trajectory_weights(self.coefficients, self.log_variances)
        moments = self._moments(speech.to(weights.dtype)).flatten(1)
        curves = (moments @ weights.transpose(0, 1).flatten(2).flatten(0, 1).T).unflatten(1, (-1, len(weights)))
        contour = (curves + self.curve_logits.log_softmax(-1).T).logsumexp(1)
        return contour + self.duration_weight * self.duration(speech.durations)

    @torch.no_grad()
    def summarize(self, batch: LabelledSpeech, stage: str) -> Statistics:
        check_choice("pass", stage, ("tree", "duration", "k-means", "EM"))
        batch = LabelledSpeech.of(batch, self.inventory)
        speech = batch.speech.to(torch.float64)
        contexts = self.contexts.contexts(speech, batch.tones)
        patterns = self.contexts.table[contexts]
        if stage == "tree":
            return {"contexts": self._context_statistics(speech, contexts)}
        if stage == "duration":
            return {"durations": self.duration.histogram(speech.durations, patterns, _held_out(speech)).to(self.device)}

        # Sorted by pattern, the syllables need two matrix products for each.
        patterns, order = patterns.sort(stable=True)
        present, counts = (values.tolist() for values in patterns.unique_consecutive(return_counts=True))
        members = self._moments(speech).flatten(1)[order].split(counts)
        weights = self.contour_weight * trajectory_weights(self.coefficients.double(), self.log_variances.double())
        forms = weights.flatten(2)[present].mT
        joint = torch.cat([own @ form for own, form in zip(members, forms, strict=True)])
        joint += self.curve_logits.log_softmax(-1)[patterns]
        shares = responsibilities(joint, hard=stage == "k-means")
        sums = torch.zeros_like(weights.flatten(2))
        sums[present] = torch.stack([part.T @ own for part, own in zip(shares.split(counts), members, strict=True)])
        return {
            "occupancy": shares.new_zeros(self.curve_logits.shape).index_add_(0, patterns.to(self.device), shares),
            "moments": sums.view_as(weights),
            "log_likelihood": joint.logsumexp(-1).sum(),
        }

    @torch.no_grad()
    def update(self, statistics: Statistics, stage: str) -> dict[str, float]:
        if stage == "tree":
            self._start(statistics["contexts"].to_dense())
            return {}
        if stage == "duration":
            self.duration.fit(statistics["durations"])
            return {}
        moments, occupancy = statistics["moments"], statistics["occupancy"]
        floor = _variance_floor(moments.sum((0, 1)))
        coefficients, log_variances = fit_trajectories(
            moments, self.coefficients.double(), self.log_variances.double(), floor
        )
        self.coefficients.copy_(coefficients)
        self.log_variances.copy_(log_variances)
        self.curve_logits.copy_(mixture_logits(occupancy))
        return {"log_likelihood": float(statistics["log_likelihood"] / occupancy.sum())}

    def parameter_count(self) -> int:
        used = self.contexts.tree.leaf_count
        curves = sum(p[:used].numel() for p in (self.coefficients, self.log_variances, self.curve_logits))
        durations = 3 * int(self.duration.mixtures.sizes[:used].sum()) if self.duration_weight else 0
        return curves + durations + self.prior_logits.numel()

    @torch.no_grad()
    def tone_patterns(self) -> list[TonePattern]:
        before, after = (2 * margin / (_TYPICAL_FRAMES + sum(self.margins)) for margin in self.margins)
        powers = torch.linspace(before - 1, 1 - after, 21)[:, None] ** torch.arange(self.order + 1)
        curves = self.coefficients[:, :, 0].float().cpu() @ powers.T
        weights = self.curve_logits.float().softmax(-1).cpu()
        return [
            TonePattern(tone, conditions, int(self.syllables[leaf]), curves[leaf].numpy(), weights[leaf].numpy())
            for leaf, (tone, conditions) in enumerate(self.contexts.conditions())
        ]

    @torch.no_grad()
    def trajectory_tables(self) -> TrajectoryTables:
        weights = self.contour_weight * trajectory_weights(self.coefficients, self.log_variances)
        durations = self.duration_weight * self.duration(torch.arange(LONGEST + 1))
        length, place = torch.meshgrid(2 * [torch.arange(LONGEST + sum(self.margins) + 1)], indexing="ij")
        times = normalised_time(place, length, torch.empty(0)).clamp(-1, 1)
        return TrajectoryTables(
            float(self.temperature),
            (self.margins[0], self.margins[1]),
            weights.flatten(2).flatten(0, 1).float().cpu().numpy().copy(),
            (durations[..., None] + self.curve_logits.log_softmax(-1)).double().cpu().numpy().copy(),
            variance_regions(place, length.clamp(min=1), self.regions, self.paper_regions).numpy(),
            (times[..., None] ** torch.arange(2 * self.order + 1)).numpy(),
            self.contexts.grid,
            self.contexts.table.view(*self.contexts.grid.axes.values()).numpy(),
            self.prior_logits.softmax(-1).expand(self.contexts.grid.neighbours, -1).cpu().numpy(),
        )

    def _moments(self, speech: Speech) -> Tensor:
        width, contours = speech.frames.shape[1], self.coefficients.shape[2]
        require(width == contours, f"the frames have {width} columns, and the model's streams have {contours} in all.")
        spans = speech.widened(*self.margins).spans
        return syllable_moments(speech.frames, spans, self.order, self.regions, self.paper_regions)

    def _histories(self, contexts: Tensor) -> Tensor:
        """The row of the tone prior that each context uses."""
        return self.contexts.left_neighbours(contexts) if self.tone_bigram else torch.zeros_like(contexts)

    def _context_statistics(self, speech: Speech, contexts: Tensor) -> Tensor:
        """A sparse row per context: its count, the sums of log duration and its square, and the summed moments."""
        moments = self._moments(speech).flatten(1)
        durations = speech.durations.to(moments).log()[:, None] ** torch.arange(3).to(moments)
        rows = torch.cat([durations, moments], dim=1)
        size = len(self.contexts.grid), rows.shape[1]
        return torch.sparse_coo_tensor(contexts[None].to(self.device), rows, size, check_invariants=False)

    def _start(self, rows: Tensor) -> None:
        """Grow the tree, fit an SPTM to each leaf, spread the curves around it, and count the tone prior."""
        shape = (self.coefficients.shape[2], self.regions, -1)
        floor = _variance_floor(rows[:, 3:].sum(0).view(shape))

        def log_likelihood(rows: Tensor) -> Tensor:
            """Equation 4.1 for the SPTM fitted to the rows, with a log-normal duration."""
            count, moments = rows[..., 0], rows[..., 3:].unflatten(-1, shape)
            contour = (moments * trajectory_weights(*fit_from_scratch(moments, floor))).sum((-3, -2, -1))
            variance = mean_and_variance(count, rows[..., 1], rows[..., 2])[1].clamp(min=1e-3)
            return self.contour_weight * contour - self.duration_weight * count * variance.log() / 2

        self.contexts.grow(rows, log_likelihood, self.min_leaf_syllables, self.min_split_gain)
        leaves = rows.new_zeros(len(self.syllables), rows.shape[1]).index_add_(
            0, self.contexts.table.to(self.device), rows
        )
        self.syllables.copy_(leaves[:, 0])
        coefficients, log_variances = fit_from_scratch(leaves[:, 3:].unflatten(-1, shape), floor)
        deviations = (log_variances.mean(-1, keepdim=True) / 2).exp()
        spread = _spread(self.curve_logits.shape[1], self.order + 1).to(rows)
        self.coefficients.copy_(coefficients[:, None] + spread[:, None] * deviations[:, None])
        self.log_variances.copy_(log_variances[:, None])
        self.curve_logits.zero_()

        contexts = torch.arange(len(self.contexts.grid), device=self.device)
        counts = torch.full_like(self.prior_logits, 0.5, dtype=rows.dtype)
        counts.index_put_((self._histories(contexts), self.contexts.own_tones(contexts)), rows[:, 0], accumulate=True)
        self.prior_logits.copy_(mixture_logits(counts))


def _variance_floor(moments: Tensor) -> Tensor:
    """(C, 1) each contour's variance floor, from the whole corpus's moments (C, M, F)."""
    return (VARIANCE_FLOOR * contour_variance(moments)).clamp(min=1e-10)[:, None]


def _spread(curves: int, size: int) -> Tensor:
    """(curves, size) initial offsets of the curves' coefficients: evenly spaced on an ellipse of level and slope."""
    offsets = torch.zeros(curves, max(size, 2))
    if curves > 1:
        angles = 0.3 + torch.arange(curves) * 2 * math.pi / curves
        offsets[:, 0], offsets[:, 1] = 0.5 * angles.cos(), 0.3 * angles.sin()
    return offsets[:, :size]


def _held_out(speech: Speech) -> Tensor:
    """(S,) about a fifth of the syllables, picked in a way that does not depend on how they are batched."""
    frames_left = speech.lengths.cumsum(0).repeat_interleave(speech.counts) - speech.spans[:, 0]
    return frames_left % 5 == 0
