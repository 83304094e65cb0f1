"""A bigram of tonal syllables, which lets a syllable's recognised pinyin and its neighbours' help with its tone."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.errors import require
from tonemodel.languages.inventory import ANY, Inventory
from tonemodel.models.ctc.labels import base_parts

PHRASE_GAP = 20
"""Syllables that lie at least this many frames apart are not neighbours."""

_BLOCK = 1024  # syllables at a time, so that a long recording needs little memory
_STORED = ("pairs", "counts", "weights")


class _Tables(NamedTuple):
    parts: Tensor  # (onsets + rimes, bases) ones that add up the scores of a base syllable's two parts
    priors: Tensor  # (bases, tones) log factors
    ratios: Tensor  # (units, units) how much more often a pair occurs than independent units would


class SyllableBigram(nn.Module):
    """Revises tone posteriors by one round of belief propagation between neighbours. It is empty until `count`.

    It takes the network's posteriors of the onsets and rimes, and never the transcript. A syllable without
    neighbours keeps its posteriors, so the tones of isolated syllables go by their sound.

    `smoothing` has the pseudo-counts of a pair and of a unit, and the power of a unit's own prior. That is below 1,
    since the networks have partly learned which tones a base syllable has.
    """

    pairs: Tensor | None  # (N,) left unit × units + right unit, where a unit is base syllable × tones + tone class
    counts: Tensor | None  # (N,)
    weights: Tensor | None  # (2,) of the network's log posteriors and of the bigram's log factors; fitted on dev

    def __init__(self, inventory: Inventory, smoothing: Sequence[float]) -> None:
        super().__init__()
        require(len(smoothing) == 3 and min(smoothing) > 0, "model.bigram_smoothing is three positive numbers.")
        self.inventory, self.smoothing, self.units = inventory, smoothing, len(inventory.bases) * len(inventory.tones)
        for name in _STORED:
            self.register_buffer(name, None)
        self._tables: dict[torch.device, _Tables] = {}  # made when first needed, since they take 17 MB
        self.register_load_state_dict_pre_hook(_allocate)

    @property
    def is_empty(self) -> bool:
        return self.pairs is None

    def count(self, phrases: Iterable[Sequence[tuple[str, int]]]) -> None:
        """Replace the counts by those of these phrases. Without any pair of syllables, the bigram is left empty."""
        found = Counter(
            left * self.units + right
            for phrase in phrases
            for left, right in pairwise(map(self._unit, phrase))
            if ANY not in (left, right)
        )
        self.clear()
        if found:
            self.pairs, self.counts = torch.tensor(sorted(found.items()), dtype=torch.int32).T.contiguous()
            self.weights = torch.ones(2)

    def clear(self) -> None:
        self.pairs = self.counts = self.weights = None
        self._tables = {}

    def forward(self, tones: Tensor, identities: Tensor, spans: Tensor) -> Tensor:
        """(S, tones) revised log posteriors.

        Args:
            tones: (S, tones) calibrated log posteriors of one recording's syllables, in their order.
            identities: (S, onsets + rimes) logits.
            spans: (S, 2) their frames, on the CPU.
        """
        assert self.weights is not None
        weights, factors = self.weights.to(tones), self._in_blocks(_factors, tones, identities, spans)
        revised = (weights[0] * tones + weights[1] * factors).log_softmax(1)
        return torch.where(_links(spans).to(tones.device).any(1, keepdim=True), revised, tones)

    def bases(self, bases: Tensor, tones: Tensor, spans: Tensor) -> Tensor:
        """(S, bases) revised log scores of base syllables, from CTC's log posteriors of them and of the tones."""
        return self._in_blocks(_base_scores, tones, bases, spans)

    def _in_blocks(self, function: Callable[..., Tensor], tones: Tensor, others: Tensor, spans: Tensor) -> Tensor:
        assert self.pairs is not None and self.counts is not None
        if tones.device not in self._tables:
            tables = self._build_tables(self.pairs.cpu(), self.counts.cpu())
            self._tables[tones.device] = _Tables(*(table.to(tones.device) for table in tables))
        links, parts = _links(spans).to(tones.device), []
        for start in range(0, len(tones), _BLOCK):
            first = max(start - 1, 0)
            rows = slice(first, start + _BLOCK + 1)
            found = function(self._tables[tones.device], tones[rows].float(), others[rows].float(), links[rows])
            parts.append(found[start - first :][:_BLOCK])
        return torch.cat(parts)

    def _unit(self, syllable: tuple[str, int]) -> int:
        base, tone, tones = self.inventory.base_index(syllable[0]), syllable[1], self.inventory.tones
        return base * len(tones) + tones.index(tone) if base != ANY and tone in tones else ANY

    def _build_tables(self, pairs: Tensor, counts: Tensor) -> _Tables:
        of_pair, of_unit, power = self.smoothing
        table = torch.zeros(self.units**2).index_put_((pairs.long(),), counts.float()).view(self.units, self.units)
        units = F.normalize(table.sum(0) + of_unit, p=1, dim=0)
        expected = table.sum(1)[:, None] * units
        ratios = table.add_(of_pair).div_(expected.add_(of_pair))

        parts, units = base_parts(self.inventory).T, units.view(-1, len(self.inventory.tones))
        bases = units.sum(1)
        # The posteriors of the onset, the rime and the tone hold their own priors, which are divided out.
        of_base = bases.log() - (parts @ bases).clamp_min(1e-30).log() @ parts
        return _Tables(parts, of_base[:, None] + power * (units / bases[:, None] / units.sum(0)).log(), ratios)


def _factors(tables: _Tables, tones: Tensor, identities: Tensor, links: Tensor) -> Tensor:
    """(S, tones) each tone's log factor, summed over the base syllables and over both neighbours' units."""
    own = (identities @ tables.parts)[:, :, None] + tables.priors
    return (own + _messages(tables, own + tones[:, None], links)).logsumexp(1)


def _base_scores(tables: _Tables, tones: Tensor, bases: Tensor, links: Tensor) -> Tensor:
    own = bases[:, :, None] + tones[:, None]
    return (own + _messages(tables, own, links)).logsumexp(2)


def _messages(tables: _Tables, scores: Tensor, links: Tensor) -> Tensor:
    """(S, bases, tones) each unit's log factor from both neighbours, given such log scores of every syllable."""
    beliefs = scores.flatten(1).softmax(1)
    left = torch.where(links[:, :1], (beliefs @ tables.ratios).roll(1, 0), 1)
    right = torch.where(links[:, 1:], (beliefs @ tables.ratios.T).roll(-1, 0), 1)
    return (left * right).log().view_as(scores)


def _links(spans: Tensor) -> Tensor:
    """(S, 2) whether each syllable has a neighbour before it, and one after it."""
    near = spans[1:, 0] - spans[:-1, 1] < PHRASE_GAP
    return torch.stack([F.pad(near, (1, 0)), F.pad(near, (0, 1))], dim=1)


def _allocate(bigram: SyllableBigram, state: Mapping[str, Tensor], prefix: str, *_: object) -> None:
    bigram.clear()
    for name in _STORED:
        if prefix + name in state:
            setattr(bigram, name, torch.empty_like(state[prefix + name]))
