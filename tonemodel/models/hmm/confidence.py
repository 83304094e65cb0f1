"""Whether a recording says its transcript, judged by how far the forced path falls behind an unconstrained one."""

import math

import numpy as np
import torch

from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.transcript import Transcript

SUSPECT_BELOW = 0.5

# Shortfalls in log likelihood per frame, chosen on Common Voice's dev split with and without swapped transcripts.
_USUAL = 2.5
_BORDERLINE = 5.3
_SPREAD = 0.5
_BENEFIT_OF_DOUBT = 40  # frames of the usual shortfall, so that one syllable is not condemned on little evidence
_STRIDE = 4


@torch.no_grad()
def confidence(model: HMM, frames: np.ndarray, transcript: Transcript, nodes: np.ndarray) -> float:
    """A logistic function of the mean of max_j log b_j(o) - log b_path(o) over the frames that hold speech."""
    table = model.table
    states = torch.from_numpy(transcript.graph.columns[nodes[::_STRIDE]]).long()
    sampled = torch.tensor(frames[::_STRIDE], device=model.device)
    scores = model.emissions(sampled).cpu()
    shortfalls = scores.amax(1) - scores.gather(1, states[:, None])[:, 0]
    sounding = scores[:, table.garbage] > scores[:, table.silence : table.garbage].amax(1)
    unlabelled = torch.from_numpy((transcript.owners[nodes[::_STRIDE], :2] >= 0).sum(1) == 1)
    counted = shortfalls[((states < table.silence) | sounding) & ~unlabelled]
    mean = (_STRIDE * float(counted.sum()) + _BENEFIT_OF_DOUBT * _USUAL) / (_STRIDE * len(counted) + _BENEFIT_OF_DOUBT)
    return (1 - math.tanh((mean - _BORDERLINE) / _SPREAD / 2)) / 2
