import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.metrics import confusion_matrix, top_k_accuracy_score

from tonemodel.evaluation.metrics import calibration_error, speaker_interval, tone_metrics
from tonemodel.languages.mandarin.inventory import MANDARIN


def test_metrics_agree_with_scikit_learn():
    random = np.random.default_rng(0)
    posteriors, reference = random.dirichlet(np.ones(5), 400), random.integers(1, 6, 400)
    speakers, seconds = random.choice(["a", "b"], 400), random.uniform(0.05, 0.3, 400)
    metrics = tone_metrics(reference, posteriors, speakers, seconds, MANDARIN)
    assert metrics["top2_accuracy"] == pytest.approx(top_k_accuracy_score(reference, posteriors, k=2))
    assert metrics["confusion"] == confusion_matrix(reference, posteriors.argmax(1) + 1).tolist()
    chosen = (reference < 5) & (seconds > 0.155)
    four = top_k_accuracy_score(reference[chosen], posteriors[chosen, :4], k=1)
    assert metrics["long_four_tone_accuracy"] == pytest.approx(four)
    of_a = top_k_accuracy_score(reference[speakers == "a"], posteriors[speakers == "a"], k=1)
    assert metrics["per_speaker"]["a"]["tone_accuracy"] == pytest.approx(of_a)


def test_the_interval_reflects_speakers_and_not_syllables():
    counts = np.full(100, 10_000)
    low, high = speaker_interval(counts * np.tile([0.6, 0.8], 50), counts)
    assert (low, high) == pytest.approx((0.7 - 0.0196, 0.7 + 0.0196), abs=0.003)
    assert speaker_interval(counts[:1], counts[:1]) is None


def test_calibration_error_is_the_gap_within_bins():
    confidence, correct = np.repeat([0.9, 0.5], 10), np.arange(20) % 2 == 0
    assert calibration_error(confidence, correct) == pytest.approx(0.2)


@pytest.mark.parametrize(("hits", "counts"), [([61, 62], [68, 69]), ([9] * 30, [10] * 30), ([5, 5, 5], [5, 5, 5])])
def test_the_interval_holds_the_exact_binomial_one(hits, counts):
    low, high = speaker_interval(np.array(hits), np.array(counts))
    binomial = binomtest(sum(hits), sum(counts)).proportion_ci()
    assert low < binomial.low
    assert high >= binomial.high
    assert high - low > 0.4 or len(counts) == 30


def test_one_persons_sessions_give_no_interval_over_people():
    arguments = np.ones(40, int), np.eye(5)[np.arange(40) % 2], [f"anna/day{n % 4}" for n in range(40)], np.ones(40)
    assert tone_metrics(*arguments, MANDARIN)["tone_accuracy_interval"]
    assert tone_metrics(*arguments, MANDARIN, persons=["anna"] * 40)["tone_accuracy_interval"] is None
