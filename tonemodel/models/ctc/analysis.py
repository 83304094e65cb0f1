"""What a CTC model has computed for one utterance, and the syllables and tone scores that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from tonemodel.features.moments import window_means
from tonemodel.languages.inventory import Inventory
from tonemodel.models.analysis import Analysis, Found
from tonemodel.models.ctc.boundaries import syllable_spans
from tonemodel.models.ctc.labels import STEP, CTCPosteriors
from tonemodel.models.ctc.spikes import Spikes, find_spikes
from tonemodel.ragged import ragged_indices


@dataclass
class CTCAnalysis(Analysis):
    """The outputs for an utterance of so many `frames`. A model that was trained without times has no `classes`."""

    frames: int
    posteriors: CTCPosteriors
    classes: Tensor | None  # (frames, classes) log posteriors of the frame head
    combine: Callable[[Tensor, Tensor], Tensor]  # from spans and their CTC tone scores to the final scores
    voiced: Callable[[Tensor], Tensor]  # keeps those of some (S, 2) spans that are near voiced speech
    inventory: Inventory
    voicing: Tensor | None = field(default=None, kw_only=True)  # (frames,) from 0 to 1; it stands in for `classes`

    @cached_property
    def spikes(self) -> Spikes:
        return find_spikes(self.posteriors, self.frames)

    def spans(self, anchors: np.ndarray) -> np.ndarray:
        """(K, 2) the frames of syllables whose CTC spikes lie at the (K,) `anchors`."""
        return syllable_spans(anchors, self.frames, self._parts)

    def find(self) -> Found:
        chosen = np.flatnonzero(self.chosen_spikes())
        spans = torch.from_numpy(self.spans(self.spikes.anchors[chosen]))
        kept = torch.isin(spans[:, 0], self.voiced(spans)[:, 0])
        bases = self.base_scores(chosen[kept.numpy()], spans[kept]).argmax(1)
        return Found(spans[kept], [self.inventory.bases[base] for base in bases])

    def chosen_spikes(self) -> np.ndarray:
        """(K,) whether each spike is taken for a syllable."""
        return self.spikes.likely

    def base_scores(self, spikes: np.ndarray, spans: Tensor) -> np.ndarray:
        """(S, bases) the log scores of the syllables that have these (S,) spikes and (S, 2) spans."""
        return self.spikes.bases[spikes]

    def scores(self, spans: Tensor) -> Tensor:
        """Each step counts by its probability of not being blank, and by its overlap with the span."""
        if torch.compiler.is_exporting():  # the same mean from running sums, whose shapes do not depend on the spans
            by_frame = torch.arange(self.frames) // STEP
            weights = self.posteriors.blank[by_frame, 1:].exp().double() + 1e-6
            means = window_means(self.posteriors.tones[by_frame], weights, spans[:, 0], spans[:, 1])
            return self.combine(spans, means.float())
        owner, steps = ragged_indices((spans[:, 1] - 1) // STEP - spans[:, 0] // STEP + 1)
        steps += spans[owner, 0] // STEP
        overlap = torch.minimum(spans[owner, 1], STEP * (steps + 1)) - torch.maximum(spans[owner, 0], STEP * steps)
        blank, _, tones = self.posteriors
        owner, steps, overlap = (part.to(tones.device) for part in (owner, steps, overlap))
        weights = ((blank[steps, 1].exp() + 1e-6) * overlap)[:, None]
        terms = torch.cat([weights, weights * tones[steps]], dim=1)
        sums = terms.new_zeros(len(spans), terms.shape[1]).index_add(0, owner, terms)
        return self.combine(spans, sums[:, 1:] / sums[:, :1])

    @cached_property
    def _parts(self) -> np.ndarray | None:
        if self.classes is None:
            if self.voicing is None:
                return None
            voiced = self.voicing.float().clamp(0.02, 0.98)
            return torch.stack([1 - voiced, voiced, voiced], dim=1).log().numpy(force=True)
        thirds = self.classes[:, 1:].unflatten(1, (len(self.inventory.tones), -1)).logsumexp(1)
        parts = self.classes[:, 0], thirds[:, :-1].logsumexp(1), thirds[:, 1:].logsumexp(1)
        return torch.stack(parts, dim=1).numpy(force=True)
