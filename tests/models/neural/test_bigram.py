from itertools import pairwise

import numpy as np
import pytest
import torch

from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.pinyin import BASES, FINALS, INITIALS
from tonemodel.models.neural import bigram as module
from tonemodel.models.neural.bigram import SyllableBigram
from tonemodel.models.neural.ensemble import Ensemble

PHRASES = [[("zhong", 1), ("guo", 2)]] * 30 + [[("shui", 2), ("guo", 3), ("dian", 4)]] * 30 + [[("ni", 2), ("hao", 3)]]
UNITS = [(base, tone) for base in BASES for tone in range(1, 6)]


@pytest.fixture(scope="module")
def bigram():
    counted = SyllableBigram(MANDARIN, (0.3, 0.1, 0.4))
    counted.count(PHRASES)
    return counted


def spans(count, gap=0):
    return (20 + gap) * torch.arange(count)[:, None] + torch.tensor([0, 20])


def clearly(*bases):
    logits = torch.zeros(len(bases), len(INITIALS) + len(FINALS))
    for row, (initial, final) in zip(logits, map(MANDARIN.split, bases), strict=True):
        row[[INITIALS.index(initial), len(INITIALS) + FINALS.index(final)]] = 20
    return logits


def random_inputs(count):
    torch.manual_seed(0)
    return torch.randn(count, 5).log_softmax(1), 3 * torch.randn(count, len(INITIALS) + len(FINALS))


def test_two_syllables_get_the_marginals_of_their_joint_distribution(bigram):
    counts = np.zeros((len(UNITS), len(UNITS)))
    for left, right in (pair for phrase in PHRASES for pair in pairwise(phrase)):
        counts[UNITS.index(left), UNITS.index(right)] += 1
    unigram = (counts.sum(0) + 0.1) / (counts.sum(0) + 0.1).sum()
    lift = (counts + 0.3) / (np.outer(counts.sum(1), unigram) + 0.3)

    initial, final = (np.array(side) for side in zip(*(MANDARIN.split(base) for base, _ in UNITS), strict=True))
    base, tone = (np.array(side) for side in zip(*UNITS, strict=True))
    p_initial, p_final, p_base, p_tone = ((side[:, None] == side) @ unigram for side in (initial, final, base, tone))
    prior = p_base / p_initial / p_final * (unigram / p_base / p_tone) ** 0.4

    tones, identities = random_inputs(2)
    columns = np.array(
        [[INITIALS.index(i), len(INITIALS) + FINALS.index(f)] for i, f in zip(initial, final, strict=True)]
    )
    first, second = prior * np.exp(tones.numpy()[:, tone - 1] + identities.numpy()[:, columns].sum(2))
    joint = first[:, None] * lift * second
    expected = [[joint.sum(axis)[tone == one].sum() / joint.sum() for one in range(1, 6)] for axis in (1, 0)]
    np.testing.assert_allclose(bigram(tones, identities, spans(2)).exp(), expected, atol=1e-4)


@pytest.mark.parametrize(("before", "tone"), [("zhong", 2), ("shui", 3)])
def test_the_neighbour_decides_a_tone_that_the_sound_leaves_open(bigram, before, tone):
    assert bigram(torch.full((2, 5), 0.2).log(), clearly(before, "guo"), spans(2))[1].argmax() + 1 == tone


def test_a_syllable_between_pauses_keeps_its_posteriors(bigram):
    tones, identities = random_inputs(3)
    assert torch.equal(bigram(tones, identities, spans(3, gap=20)), tones)
    assert torch.equal(bigram(tones[:1], identities[:1], spans(1)), tones[:1])
    assert not torch.allclose(bigram(tones, identities, spans(3, gap=19)), tones)


@pytest.mark.parametrize("block", [1, 3, 10])
def test_blocks_of_a_long_recording_join_without_a_seam(bigram, monkeypatch, block):
    inputs = torch.full((10, 5), 0.2).log(), clearly(*["zhong", "guo", "shui", "guo", "dian"] * 2), spans(10)
    whole = bigram(*inputs)
    monkeypatch.setattr(module, "_BLOCK", block)
    torch.testing.assert_close(bigram(*inputs), whole)


def test_unknown_syllables_and_tones_are_not_counted():
    counted = SyllableBigram(MANDARIN, (0.3, 0.1, 0.4))
    counted.count([[("fong", 1), ("ma", 3)], [("ma", 0), ("ma", 3)], [("ma", 1)], []])
    assert counted.is_empty


def test_a_models_weights_bring_their_bigram_or_its_absence():
    streams = {"log_mel": 8, "log_pitch": 1, "confidence": 1}
    plain, counted, loaded = (Ensemble(streams, width=8, hidden=8, dilations=[1]) for _ in range(3))
    counted.bigram.count(PHRASES)
    counted.bigram.weights = torch.tensor([0.9, 0.5])
    loaded.load_state_dict(counted.state_dict())
    inputs = *random_inputs(4), spans(4)
    assert torch.equal(loaded.bigram(*inputs), counted.bigram(*inputs))
    assert not [name for name in plain.state_dict() if "bigram" in name]
    loaded.load_state_dict(plain.state_dict())
    assert loaded.bigram.is_empty


def test_a_spans_identity_is_the_mean_over_its_steps(bigram, monkeypatch):
    model = Ensemble({"log_mel": 8, "log_pitch": 1, "confidence": 1}, width=8, hidden=8, phases=[0])
    model.bigram, analysed = bigram, torch.rand(40, 10)
    monkeypatch.setattr(bigram, "forward", lambda tones, identities, spans: identities)
    analysis = model.eval().analyse(analysed)
    found = analysis.revised(torch.zeros(3, 5), torch.tensor([[0, 12], [13, 14], [20, 40]]))
    ((network, by_phase),) = analysis.members
    states = by_phase[0]
    expected = torch.stack([network.identity_head(steps).mean(0) for steps in (states[:3], states[3:4], states[5:])])
    torch.testing.assert_close(found, expected)
