"""The factored output layer."""

import torch
from torch.nn import functional as F

from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.models.ctc.head import CTCHead
from tonemodel.models.ctc.labels import unit_labels
from tonemodel.models.ctc.loss import ctc_loss


def test_a_combination_that_training_never_had_is_recognised():
    bases = "ma", "shi", "guo"
    unseen = [("ma", 3), ("shi", 1), ("guo", 5)]
    seen = [(base, tone) for base in bases for tone in range(1, 6) if (base, tone) not in unseen]

    def states(syllables):
        """A step that shows the base syllable and the tone, and then a silent one, for each syllable."""
        columns = torch.tensor([[[bases.index(base), 2 + tone], [8, 8]] for base, tone in syllables])
        return F.one_hot(columns).sum(2).flatten(0, 1).float()

    torch.manual_seed(0)
    head, readings = (
        CTCHead(9, MANDARIN),
        torch.tensor([[[MANDARIN.base_index(base), tone - 1]] for base, tone in seen]),
    )
    ranges, counts = torch.arange(2 * len(seen)).view(-1, 2) + torch.tensor([0, 1]), torch.ones(len(seen), dtype=int)
    optimizer = torch.optim.SGD(head.parameters(), 0.1)
    for _ in range(100):
        optimizer.zero_grad()
        ctc_loss(head(states(seen)), ranges, counts, readings, torch.zeros(len(seen), 1), None).loss.backward()
        optimizer.step()
    found = [unit_labels(MANDARIN)[column] for column in head(states(unseen)).matrix().argmax(1)]
    assert found == ["ma3", "<blank>", "shi1", "<blank>", "guo5", "<blank>"]
