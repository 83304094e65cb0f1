"""Gaussian mixtures on syllable descriptors: Lei's syllable GMM (2006, 7.3.3) and the MGCPM tone model."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from tonemodel.algorithms.mixture import GaussianMixtures, mixture_logits
from tonemodel.algorithms.statistics import Statistics
from tonemodel.errors import require
from tonemodel.features.columns import Streams
from tonemodel.languages.inventory import Inventory
from tonemodel.models.base import SyllableScorer
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.models.syllable.descriptors import Descriptors, fit_polynomials

VARIANCE_FLOOR = 1e-3
SYLLABLES_PER_COMPONENT = 20
"""A mixture stops growing before its components would have fewer examples than this."""


class SyllableGMM(SyllableScorer):
    """A mixture per tone, doubled by splitting (LBG) with EM passes at each size. Missing values are marginalised.

    With `per_contour`, each contour has its own mixture, and their log likelihoods add up; the duration goes with the
    last. A syllable whose first contour is further than `max_fit_error` from its polynomial is not trained on.
    """

    needs_float64 = True

    def __init__(
        self,
        streams: Streams,
        descriptors: Sequence[str] = ("points", "duration"),
        points: int = 6,
        order: int = 3,
        components: int = 128,
        passes_per_size: int = 3,
        per_contour: bool = False,
        max_range: float | None = None,
        max_fit_error: float | None = None,
        inventory: Inventory | None = None,
    ) -> None:
        super().__init__(inventory)
        require(min(components, passes_per_size) >= 1, "model.components and model.passes_per_size start at 1.")
        require(max_fit_error is None or max_fit_error > 0, "model.max_fit_error must be positive, or null.")
        contours, tones = sum(streams.values()), len(self.inventory.tones)
        self.descriptors = Descriptors(contours, descriptors, points, order, max_range)
        self.max_fit_error = max_fit_error
        self.widths = [self.descriptors.per_contour] * (contours - 1 if per_contour else 0)
        self.widths.append(self.descriptors.width - sum(self.widths))
        self._mixtures = [GaussianMixtures(tones, components, width) for width in self.widths]
        self.mixtures = nn.ModuleList(self._mixtures)
        self.prior_logits = nn.Parameter(torch.zeros(tones))
        self.passes = ("standardise", *("split", *["EM"] * passes_per_size) * (components - 1).bit_length(), "EM")

    def forward(self, speech: Speech) -> Tensor:
        parts = self.descriptors(speech).split(self.widths, dim=1)
        likelihoods = [mixture(part) for mixture, part in zip(self.mixtures, parts, strict=True)]
        return torch.stack(likelihoods).sum(0) + self.prior_logits.log_softmax(0)

    @torch.no_grad()
    def summarize(self, batch: LabelledSpeech, stage: str) -> Statistics:
        speech, tones = LabelledSpeech.of(batch, self.inventory)
        if stage == "standardise":
            return self.descriptors.summarize(speech)
        accepted = torch.ones(len(tones), device=self.device)
        if self.max_fit_error is not None:
            errors = fit_polynomials(speech.frames[:, :1], speech.spans, self.descriptors.order)[1]
            accepted = (errors[:, 0] <= self.max_fit_error).float()
        statistics = {"tones": torch.bincount(tones, minlength=len(self.prior_logits))}
        for number, part in enumerate(self.descriptors(speech).split(self.widths, dim=1)):
            found = self._mixtures[number].summarize(part, tones, accepted)
            statistics |= {f"{number}.{name}": value for name, value in found.items()}
        return statistics

    @torch.no_grad()
    def update(self, statistics: Statistics, stage: str) -> dict[str, float]:
        if stage == "standardise":
            self.descriptors.update(statistics)
            return {}
        counts, log_likelihood = statistics["0.occupancy"].sum(1), 0.0
        require(counts.sum() > 0, "every syllable was rejected as a bad fit. Raise model.max_fit_error.")
        for number, mixtures in enumerate(self._mixtures):
            own = {name.removeprefix(f"{number}."): value for name, value in statistics.items()}
            mixtures.update(own, VARIANCE_FLOOR)
            log_likelihood += float(own["log_likelihood"] / counts.sum())
            if stage == "split":
                mixtures.grow(torch.minimum(2 * mixtures.sizes, counts.round().long() // SYLLABLES_PER_COMPONENT))
        self.prior_logits.copy_(mixture_logits(statistics["tones"] + 0.5))
        figures = {"log_likelihood": log_likelihood}
        if self.max_fit_error is not None:
            figures["rejected"] = float(1 - counts.sum() / statistics["tones"].sum())
        return figures

    def parameter_count(self) -> int:
        return sum(mixtures.parameter_count() for mixtures in self._mixtures) + len(self.prior_logits)
