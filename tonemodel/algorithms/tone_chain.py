"""Differentiable forward-backward over the tones of a phrase, where each tone depends on its neighbours."""

import torch
from torch import Tensor

from tonemodel.ragged import ragged_indices
from tonemodel.transfers import sent


def tone_marginals(scores: Tensor, begins: Tensor, best_path: bool = False) -> Tensor:
    """(S, Y) log posteriors of each syllable's tone, summed over all tone sequences by forward-backward.

    `scores` (S, Y, Y, Y) are log factors for each left tone, own tone and right tone. `begins` (S,), on the CPU,
    marks the syllables that start a new chain; no factor may depend on a tone outside its chain.

    With `best_path`, max replaces the sum, so the highest-scoring tones form the Viterbi path.
    """
    combine = torch.amax if best_path else torch.logsumexp
    starts = begins.nonzero()[:, 0]
    lengths, order = torch.diff(starts, append=torch.tensor([len(begins)])).sort(descending=True, stable=True)
    # Step-major order with the longest chains first, as in a PackedSequence: each step works on a prefix.
    widths = (lengths > torch.arange(int(lengths[0]))[:, None]).sum(1)
    step, chain = ragged_indices(widths)
    packed = starts[order][chain] + step
    factors = scores[sent(packed, scores)].split(widths.tolist())

    alphas = [combine(factors[0], 1)]  # over (own tone, right tone), with this syllable's factor included
    for factor in factors[1:]:
        alphas.append(combine(alphas[-1][: len(factor), :, :, None] + factor, 1))
    betas = [torch.zeros_like(alphas[-1])]
    for factor, alpha in zip(factors[:0:-1], alphas[-2::-1], strict=True):
        beta = combine(factor + betas[-1][:, None], -1)
        betas.append(torch.cat([beta, torch.zeros_like(alpha[len(beta) :])]))
    return combine(torch.cat(alphas) + torch.cat(betas[::-1]), -1).log_softmax(-1)[sent(packed.argsort(), scores)]
