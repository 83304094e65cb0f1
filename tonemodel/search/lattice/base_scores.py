"""Scores for the base syllables on a lattice's links, from the posteriors of a CTC model."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.clock import FRAME_RATE
from tonemodel.formats.lattice import Label, Lattice
from tonemodel.languages.inventory import ANY, Inventory
from tonemodel.languages.mandarin.pinyin import parse_any_syllable
from tonemodel.models.ctc.labels import STEP
from tonemodel.search.lattice.paths import distinct_links

_FLOOR = -12.0  # of a step's log posterior, so that one syllable cannot decide alone
_UNKNOWN = -3.0  # the log score of a syllable without a label, against the likeliest one
_BATCH = 512  # links


def base_syllable_scores(lattice: Lattice, posteriors: Tensor, inventory: Inventory) -> np.ndarray:
    """(L,) the CTC log probability of each link's base syllables over its time, or of blanks alone for a pause.

    `posteriors` is the (steps, 1 + bases) matrix of log posteriors. A word without a pronunciation matches any
    syllables, and so does the pause after it, which holds its time in an N-best list.
    """
    rows = posteriors.detach().float().cpu()
    rows = torch.cat([rows, rows[:, 1:].amax(1, keepdim=True) + _UNKNOWN], dim=1).clamp_min(_FLOOR)
    steps = np.rint(lattice.times * FRAME_RATE / STEP).astype(int).clip(0, len(rows))
    starts, stops = steps[lattice.sources], steps[lattice.targets]
    columns = [_columns(label, inventory, other=rows.shape[1] - 1) for label in lattice.labels]
    spoken = np.array([label.spoken for label in lattice.labels])[lattice.said]
    known = np.array([bool(own) for own in columns])[lattice.said]
    anything = spoken | np.isin(lattice.sources, lattice.targets[spoken & ~known])
    blanks, either = (np.r_[0, part.double().cumsum(0).numpy()] for part in (rows[:, 0], rows[:, [0, -1]].amax(1)))
    fillers = np.where(anything, either[stops] - either[starts], blanks[stops] - blanks[starts])

    links, kinds = distinct_links(lattice)
    words, scores = np.flatnonzero(known[links]), np.zeros(len(links))
    for first in range(0, len(words), _BATCH):
        batch = links[places := words[first : first + _BATCH]]
        scores[places] = _word_scores(
            rows, starts[batch], stops[batch], [columns[said] for said in lattice.said[batch]]
        )
    return np.where(known, scores[kinds], fillers)


def _columns(label: Label, inventory: Inventory, other: int) -> list[int]:
    bases = (
        inventory.base_index(found[0]) for part, _ in label.parts * label.spoken if (found := parse_any_syllable(part))
    )
    return [other if base == ANY else base + 1 for base in bases]


def _word_scores(rows: Tensor, starts: np.ndarray, stops: np.ndarray, words: list[list[int]]) -> np.ndarray:
    """Each word gets its own few columns: the blank, and then its syllables in order."""
    sizes, lengths = torch.tensor([len(word) for word in words]), torch.from_numpy(stops - starts)
    longest = int(sizes.max())
    columns = torch.tensor([[0, *word, *[0] * (longest - len(word))] for word in words])
    steps = (torch.from_numpy(starts) + torch.arange(int(lengths.max()) + 1)[:, None]).clamp_max(len(rows) - 1)
    targets = torch.arange(1, longest + 1).repeat(len(words), 1)
    losses = F.ctc_loss(rows[steps[:, :, None], columns], targets, lengths.clamp_min(1), sizes, reduction="none")
    return torch.where(lengths < sizes, _FLOOR * sizes, -losses).numpy()
