import numpy as np
import pytest
from scipy import stats

from tonemodel.evaluation.comparison import paired_test


def test_speakers_of_one_size_give_students_paired_test():
    rates = [0.02, 0.3, -0.1, 0.25, 0.12, 0.0]
    gains = np.concatenate([np.sign(rate) * (np.arange(100) < round(100 * abs(rate))) for rate in rates])
    interval, p = paired_test(gains, np.repeat(list("abcdef"), 100))
    expected = stats.ttest_1samp(rates, 0)
    assert [*interval, p] == pytest.approx([*expected.confidence_interval(), expected.pvalue])


def test_independent_syllables_give_mcnemars_test():
    gains = np.r_[np.ones(60), -np.ones(40), np.zeros(9900)]
    assert paired_test(gains, np.arange(10000))[1] == pytest.approx(stats.chi2.sf((60 - 40) ** 2 / 100, 1), rel=0.01)


def test_two_speakers_who_agree_by_chance_prove_nothing():
    (low, high), p = paired_test(np.tile(np.r_[1.0, np.zeros(99)], 2), np.repeat([0, 1], 100))
    assert low < 0 < high and p > 0.3


def test_equal_models_are_seldom_told_apart():
    random, speakers = np.random.default_rng(0), np.repeat(np.arange(8), 150)
    found = []
    for _ in range(400):
        better = random.uniform(0.2, 0.8, 8)[speakers]  # each speaker suits one of the models
        found.append(paired_test((random.random(1200) < 0.2) * np.sign(better - random.random(1200)), speakers)[1])
    assert 0.01 < np.mean(np.array(found) < 0.05) < 0.08
