import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import torch
from planted import SHAPES, planted_speech, run_passes
from scipy.stats import norm

from tonemodel.algorithms.tone_chain import tone_marginals
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.questions import ContextGrid
from tonemodel.losses.mce import MCELoss
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.models.trajectory.duration import DurationModel
from tonemodel.models.trajectory.moments import syllable_moments, variance_regions
from tonemodel.models.trajectory.msptm import MSPTM
from tonemodel.models.trajectory.polynomial import trajectory_weights

PITCH = {"pitch": 1}


def paper_region(x, last, regions):
    """Equation 6.1, for frames 0 to `last`, counting regions from 0."""
    if x < 2:
        return 0
    if x > last - 2:
        return regions - 1
    width = Fraction(last - 3, regions - 2)
    (i,) = (i for i in range(2, regions) if (i - 2) * width < x - 1 <= (i - 1) * width)
    return i - 1


def frame_by_frame(contour, coefficients, log_variances):
    total, last = 0.0, len(contour) - 1
    for x, f in enumerate(contour):
        if not math.isnan(f):
            mean = np.polynomial.polynomial.polyval(2 * x / last - 1 if last else 0, coefficients)
            total += norm.logpdf(f, mean, math.exp(log_variances[paper_region(x, last, len(log_variances))] / 2))
    return total


def randomised(model):
    torch.manual_seed(0)
    for parameter in model.double().parameters():
        parameter.data += 0.2 * torch.randn_like(parameter)
    return model


@pytest.mark.parametrize(("order", "regions"), [(3, 4), (0, 3), (5, 6)])
def test_moments_give_the_per_frame_likelihood(order, regions):
    torch.manual_seed(0)
    speech = planted_speech(3, lengths=(1, 20)).speech.to(torch.float64)
    coefficients, log_variances = torch.randn(order + 1).double(), torch.randn(regions).double()
    moments = syllable_moments(speech.frames, speech.spans, order, regions)
    fast = (moments * trajectory_weights(coefficients, log_variances)).sum((1, 2, 3))
    slow = [
        frame_by_frame(speech.frames[a:b, 0].tolist(), coefficients.numpy(), log_variances) for a, b in speech.spans
    ]
    np.testing.assert_allclose(fast, slow, atol=1e-9)


@pytest.mark.parametrize("regions", range(3, 9))
def test_the_regions_are_those_of_equation_6_1(regions):
    for length in range(1, 40):
        found = variance_regions(torch.arange(length), torch.tensor(length), regions)
        assert found.tolist() == [paper_region(x, length - 1, regions) for x in range(length)]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [({}, [0, 0, 1, 1, 1, 2, 2, 3, 3]), ({"paper_regions": True}, [0, 0, 1, 1, 2, 2, 2, 3, 3])],
)
def test_a_model_without_the_setting_keeps_its_regions_in_scoring_and_in_the_search(settings, expected):
    model = MSPTM(PITCH, order=0, curves=1, leaves=5, duration_weight=0, **settings).requires_grad_(False)
    assert model.trajectory_tables().regions[9, :9].tolist() == expected
    model.log_variances[:] = torch.arange(4)
    score = model.pattern_scores(Speech.from_tensors([torch.zeros(9, 1)], [torch.tensor([[0, 9]])]))[0, 0]
    assert float(score) == pytest.approx(norm.logpdf(0, 0, np.exp(np.array(expected) / 2)).sum())


def test_two_regions_halve_the_syllable():
    assert variance_regions(torch.arange(6), torch.tensor(6), 2).tolist() == [0, 0, 0, 1, 1, 1]


def test_a_pattern_is_a_mixture_of_curves_times_a_duration_density():
    model = randomised(MSPTM(PITCH, curves=2, leaves=5, duration_weight=1.5, paper_regions=True)).requires_grad_(False)
    speech = planted_speech(1).speech
    (start, stop), pattern = speech.spans[2].tolist(), 3
    curves = [
        weight + frame_by_frame(speech.frames[start:stop, 0].tolist(), b.numpy()[0], v[0])
        for weight, b, v in zip(
            model.curve_logits[pattern].log_softmax(0),
            model.coefficients[pattern],
            model.log_variances[pattern],
            strict=True,
        )
    ]
    lengths = model.duration.mixtures
    duration = norm.logpdf(
        (stop - start) / 10, lengths.means[pattern, 0, 0], (lengths.log_variances[pattern, 0, 0] / 2).exp()
    )
    assert float(model.pattern_scores(speech)[2, pattern]) == pytest.approx(
        np.logaddexp(*map(float, curves)) + 1.5 * duration
    )


def test_gradients_in_parameters_and_pitch():
    model = randomised(MSPTM(PITCH, order=2, regions=3, curves=2, leaves=5, duration_components=1, tone_bigram=True))
    speech, tones = planted_speech(1, lengths=(3, 7))
    names, values = zip(*model.named_parameters(), strict=True)
    shift = torch.zeros_like(speech.frames, dtype=torch.float64, requires_grad=True)

    def loss(shift, *values):
        shifted = speech.to(torch.float64)
        shifted.frames = shifted.frames + shift
        scores = torch.func.functional_call(model, dict(zip(names, values, strict=True)), (shifted,))
        return MCELoss(slope=0.1)(scores, tones)

    assert torch.autograd.gradcheck(loss, (shift, *values), fast_mode=True)


@pytest.mark.parametrize("contour_weight", [1.0, 0.2])
def test_em_never_lowers_the_likelihood(contour_weight):
    model = MSPTM(PITCH, curves=3, contour_weight=contour_weight, kmeans_passes=0, em_passes=10).double()
    batch = planted_speech(offset=lambda tone, left, random: 0.4 * random.standard_normal())
    likelihoods = [figures["log_likelihood"] for figures in run_passes(model, batch) if figures]
    assert np.diff(likelihoods).min() > -1e-9
    assert likelihoods[-1] > likelihoods[0]


def test_em_recovers_planted_curves():
    model = MSPTM(PITCH, curves=2, leaves=5)
    run_passes(model, planted_speech(300, offset=lambda tone, left, random: 0.6 if random.random() < 0.3 else -0.6))
    order = model.coefficients[:, :, 0, 0].argsort()
    found = model.coefficients[:, :, 0].take_along_dim(order[..., None], 1).detach()
    np.testing.assert_allclose(found, SHAPES[:, None] + [[-0.6, 0, 0, 0], [0.6, 0, 0, 0]], atol=0.06)
    np.testing.assert_allclose(model.curve_logits.softmax(-1).gather(1, order).detach(), [[0.7, 0.3]] * 5, atol=0.06)
    np.testing.assert_allclose((model.log_variances / 2).exp().detach(), 0.2, atol=0.035)


def test_the_tree_finds_a_planted_context():
    model = MSPTM(PITCH, curves=1, leaves=6, min_leaf_syllables=10)
    run_passes(model, planted_speech(150, offset=lambda tone, left, random: float(tone == 0 and left in (2, 3))))
    assert model.contexts.conditions()[5] == (1, (("left is tone 3 or 4", True),))
    np.testing.assert_allclose(model.coefficients[[0, 5], 0, 0, 0].detach(), [1, 2], atol=0.05)


def test_the_tree_asks_only_about_the_chosen_topics():
    model = MSPTM(PITCH, leaves=12, min_leaf_syllables=10, questions=["phones"])
    run_passes(model, planted_speech(offset=lambda tone, left, random: float(left == 2)))
    assert {model.contexts.grid.questions[question].topic for _, question in model.contexts.tree.splits} == {"phones"}


def test_there_are_the_papers_forty_questions_and_two_about_silence():
    questions = ContextGrid(MANDARIN).questions
    assert len([question for question in questions if "silence" not in question.text]) == 40 == len(questions) - 2


def test_forward_backward_equals_enumeration():
    torch.manual_seed(0)
    chains, expected = [], []
    for length in 2, 4, 1, 3:
        scores = torch.randn(length, 5, 5, 5).double()
        scores[0], scores[-1] = scores[0, :1].clone(), scores[-1, :, :, :1].clone()
        scores[0] = scores[0, :1].clone()
        totals = torch.zeros(length, 5).double()
        for tones in itertools.product(range(5), repeat=length):
            path = (0, *tones, 0)
            totals[range(length), tones] += sum(scores[i][path[i : i + 3]] for i in range(length)).exp()
        chains.append(scores)
        expected.append(totals / totals.sum(1, keepdim=True))
    begins = torch.cat([torch.arange(len(chain)) == 0 for chain in chains])
    torch.testing.assert_close(tone_marginals(torch.cat(chains), begins).exp(), torch.cat(expected))


def test_candidate_contexts_hold_the_true_one():
    speech, tones = planted_speech(4)
    contexts = MSPTM(PITCH).contexts
    chosen = contexts.candidates(speech)[torch.arange(len(tones)), tones.roll(1), tones, tones.roll(-1)]
    assert torch.equal(chosen, contexts.contexts(speech, tones))


def test_held_out_data_choose_the_duration_mixture():
    random = np.random.default_rng(0)
    durations = np.concatenate([random.normal(20, 3, 4000), random.normal(10, 2, 2000), random.normal(40, 3, 2000)])
    model = DurationModel(2, 8)
    patterns, held_out = torch.arange(8000) // 4000, torch.arange(8000) % 5 == 0
    model.fit(model.histogram(torch.from_numpy(durations.round()).long(), patterns, held_out))
    lengths = np.array([10, 20, 40])
    expected = [norm.pdf(lengths, 20, 3), (norm.pdf(lengths, 10, 2) + norm.pdf(lengths, 40, 3)) / 2]
    np.testing.assert_allclose(model(torch.from_numpy(lengths)).exp().T.detach() / 10, expected, atol=0.012)
    assert model.mixtures.sizes[1] >= 2


@pytest.mark.parametrize("voiced", [True, False])
def test_single_frames_missing_pitch_and_unseen_tones_stay_finite(voiced):
    speech, tones = planted_speech(6, lengths=(1, 3), tones=3)
    speech.frames[: 40 if voiced else None] = math.nan
    model = MSPTM(PITCH, min_leaf_syllables=5, tone_bigram=True, margins=(2, 2))
    run_passes(model, LabelledSpeech(speech, tones))
    MCELoss()(model(speech), tones).backward()
    assert model.tone_posteriors(planted_speech(2).speech).isfinite().all()
    assert all(p.isfinite().all() and p.grad.isfinite().all() for p in model.parameters())
