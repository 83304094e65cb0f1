import math

import pytest
import torch

from tonemodel.formats.lattice import NULL, Label, Lattice
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.models.ctc.labels import unit_labels
from tonemodel.search.lattice.base_scores import base_syllable_scores


def test_each_link_gets_the_ctc_probability_of_its_own_steps():
    labels = unit_labels(MANDARIN, "base_syllables")
    rows = torch.full((4, len(labels)), 1e-9)
    for name, shares in {"<blank>": [0.2, 0.9, 0.1, 0.5], "ma": [0.8, 0.1, 0.3, 0.1], "la": [0, 0, 0.6, 0.4]}.items():
        rows[:, labels.index(name)] += torch.tensor(shares)
    links = [
        (0, 1, Label("妈", (("ma1", 0.08),))),
        (0, 1, Label(NULL)),
        (0, 1, Label("妈妈妈", (("ma1", 0.03), ("ma1", 0.03), ("ma1", 0.02)))),
        (1, 2, Label("马拉", (("ma3", 0.04), ("la1", 0.04)))),
        (1, 2, Label("OK")),
    ]
    lattice = Lattice.from_links([0, 0.08, 0.16], [(*link, 0.0, 0.0) for link in links])
    expected = [0.8 * 0.9 + 0.8 * 0.1 + 0.2 * 0.1, 0.2 * 0.9, math.exp(-12 * 3), 0.3 * 0.4, 0.1 * 0.5]
    assert base_syllable_scores(lattice, rows.log(), MANDARIN) == pytest.approx(list(map(math.log, expected)), abs=1e-4)
