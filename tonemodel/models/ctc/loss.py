"""The CTC loss of factored posteriors, summed over each syllable's admissible readings."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.models.ctc.labels import CTCPosteriors
from tonemodel.ragged import ragged_indices
from tonemodel.transfers import sent

_OUTSIDE = -60.0  # the log score of a syllable outside its window. With -inf, one bad time would give an infinite loss


class CTCResult(NamedTuple):
    """The loss, and the M pairs of a syllable and a step that it allowed."""

    loss: Tensor  # the negative log likelihood, summed over the sequences
    syllables: Tensor  # (M,)
    steps: Tensor  # (M,)
    scores: Tensor  # (M,) log P(any reading of the syllable) at that step

    def occupancy(self) -> Tensor:
        """(M,) the posterior probability that the syllable is emitted at the step."""
        return -torch.autograd.grad(self.loss, self.scores, retain_graph=True)[0]


def ctc_loss(
    posteriors: CTCPosteriors, ranges: Tensor, counts: Tensor, readings: Tensor, weights: Tensor, windows: Tensor | None
) -> CTCResult:
    """Each syllable becomes one label, whose probability is the weighted sum of those of its readings.

    Args:
        posteriors: of B sequences that are concatenated.
        ranges: (B, 2) each sequence's first step and one past its last.
        counts: (B,) syllables per sequence.
        readings: (S, R, 2) indices of base syllables and tones, which may be ANY.
        weights: (S, R) their log weights.
        windows: (S, 2) the steps at which each syllable may be emitted; None for anywhere in its sequence.
    """
    device, (owner, place), lengths = posteriors.blank.device, ragged_indices(counts), ranges[:, 1] - ranges[:, 0]
    limits = ranges[owner]
    windows = limits if windows is None else windows.clamp(limits[:, :1], limits[:, 1:])
    syllables, steps = ragged_indices(windows[:, 1] - windows[:, 0])
    steps += windows[syllables, 0]

    rows, chosen = sent(steps[:, None], device), sent(readings[syllables], device)
    bases, tones = (F.pad(part, (0, 1)) for part in (posteriors.bases, posteriors.tones))  # ANY reads the last column
    each = bases[rows, chosen[..., 0]] + tones[rows, chosen[..., 1]] + sent(weights[syllables], device)
    scores = posteriors.blank[rows[:, 0], 1] + each.logsumexp(1)

    # Neighbours with the same reading share a label, so that CTC requires a blank between them.
    changes = (readings[:, 0] != readings[:, 0].roll(1, 0)).any(1) & (place > 0)
    labels = changes.cumsum(0) - changes.cumsum(0)[torch.arange(len(place)) - place] + 1
    shape = int(lengths.max()), len(counts), int(counts.max()) + 1
    cells = sent(((steps - limits[syllables, 0]) * shape[1] + owner[syllables]) * shape[2] + labels[syllables], device)
    table = scores.new_full(shape, _OUTSIDE).flatten().scatter_reduce(0, cells, scores, "amax").view(shape)
    times = torch.arange(shape[0])[:, None]
    blank = posteriors.blank[sent((ranges[:, 0] + times).clamp_max(len(bases) - 1), device), 0]
    table = torch.cat([blank[..., None], table[..., 1:]], dim=2)

    # torch's CTC gradient is right only for normalised rows, so their sums are taken out and added back.
    sums = table.logsumexp(2)
    # MPS has no CTC kernel, and the gradient of CUDA's is not deterministic.
    on_cpu = device.type == "mps" or torch.are_deterministic_algorithms_enabled()
    normalised = (table - sums[..., None]).to("cpu" if on_cpu else device)
    losses = F.ctc_loss(normalised, sent(labels, normalised), lengths, counts, reduction="none", zero_infinity=True)
    repeats = torch.zeros_like(counts).index_add_(0, owner, (~changes & (place > 0)).long())
    inside = sent((times < lengths) & (counts + repeats <= lengths), device)  # ignore a transcript that does not fit
    return CTCResult(losses.sum().to(device) - (sums * inside).sum(), syllables, steps, scores)
