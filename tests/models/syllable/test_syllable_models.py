import itertools

import numpy as np
import pytest
import torch
from planted import planted_speech, run_passes
from scipy.special import logsumexp
from scipy.stats import norm

from tonemodel.models.speech import LabelledSpeech
from tonemodel.models.syllable.descriptors import contour_points, fit_polynomials, limit_range
from tonemodel.models.syllable.gmm import SyllableGMM
from tonemodel.models.syllable.mlp import SyllableMLP

PITCH = {"pitch": 1}


def contours(speech):
    return [speech.frames[start:stop, 0].numpy() for start, stop in speech.spans]


def accuracy(model, batch):
    return float((model.eval()(batch.speech).argmax(1) == batch.tones).float().mean())


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
def test_points_are_the_means_of_equal_parts():
    speech = planted_speech(4, lengths=(1, 20)).speech
    expected = [np.nanmean(contour.repeat(6).reshape(6, -1), axis=1) for contour in contours(speech)]
    np.testing.assert_allclose(contour_points(speech.frames, speech.spans, 6)[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("outliers", [0, 0.2])
def test_polynomials_equal_numpys(outliers):
    speech = planted_speech(2, lengths=(16, 30)).speech
    found, errors = fit_polynomials(speech.frames, speech.spans, 2, outliers)
    for contour, coefficients, error in zip(contours(speech), found[:, 0], errors[:, 0], strict=True):
        present = ~np.isnan(contour)
        t, f = np.linspace(-1, 1, len(contour))[present], contour[present]
        best = np.argsort(np.abs(np.polyval(np.polyfit(t, f, 2), t) - f))[: len(f) - int(outliers * len(f))]
        expected = np.polyfit(t[best], f[best], 2)
        np.testing.assert_allclose(coefficients, expected[::-1], atol=5e-3)
        assert float(error) == pytest.approx(np.std(np.polyval(expected, t[best]) - f[best]), abs=1e-3)


def test_only_wide_contours_are_squeezed():
    frames = torch.tensor([0, 4, np.nan, 2, 9, 5, 5.5])[:, None]
    values, spans = limit_range(frames, torch.tensor([[0, 4], [5, 7]]), widest=2)
    np.testing.assert_allclose(values[:, 0], [1, 3, np.nan, 2, 5, 5.5])
    assert spans.tolist() == [[0, 4], [4, 6]]


@pytest.mark.parametrize(
    "settings",
    [{}, {"descriptors": ["robust"]}, {"neighbours": ["left", "right"]}, {"neighbours": ["left"], "ditones": True}],
)
def test_perceptrons_learn_planted_tones(settings):
    torch.manual_seed(0)
    model, batch = SyllableMLP(PITCH, **settings), planted_speech(60)
    run_passes(model, batch)
    optimizer = torch.optim.Adam(model.parameters(), 0.03)
    for _ in range(40):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(*model.heads(batch)[0][:2]).backward()
        optimizer.step()
    assert accuracy(model, planted_speech(10, seed=1)) > 0.9


def test_supratone_picks_the_best_sequence():
    torch.manual_seed(1)
    model, speech = SyllableMLP(PITCH, neighbours=["left"], ditones=True).eval(), planted_speech(1, seed=3).speech
    given = model.given_left_tone(speech).detach().numpy()
    phrases = np.split(np.arange(8), np.flatnonzero(speech.pauses[:, 0])[1:])
    assert 2 < max(map(len, phrases)) < 7
    best = [
        max(itertools.product(range(5), repeat=len(rows)), key=lambda tones: given[rows, (5, *tones[:-1]), tones].sum())
        for rows in phrases
    ]
    assert model(speech).argmax(1).tolist() == [tone for phrase in best for tone in phrase]


def test_a_missing_point_is_marginalised():
    model, batch = SyllableGMM(PITCH, components=2), planted_speech(60)
    run_passes(model, batch)
    assert accuracy(model, planted_speech(10, seed=1)) > 0.9
    start, stop = batch.speech.spans[0]
    batch.speech.frames[start : (start + stop) // 2] = np.nan
    with torch.no_grad():
        x, mixtures = model.descriptors(batch.speech)[0].numpy(), model.mixtures[0]
        densities = norm.logpdf(x, mixtures.means.numpy(), (mixtures.log_variances / 2).exp().numpy())
        expected = logsumexp(np.nansum(densities, -1) + mixtures.log_weights.numpy(), 1)
        assert np.isnan(x).any()
        np.testing.assert_allclose(model(batch.speech)[0] - model.prior_logits.log_softmax(0), expected, rtol=1e-3)


def test_mgcpm_has_a_mixture_per_contour_and_rejects_bad_fits():
    speech, tones = planted_speech(60, noise=0.1)
    for start, stop in speech.spans[::10]:
        speech.frames[start:stop:2] += 3
    speech.frames = torch.cat([speech.frames, -speech.frames], dim=1)
    settings = {"descriptors": ["polynomial"], "order": 2, "components": 2, "per_contour": True, "max_fit_error": 0.35}
    model = SyllableGMM({"pitch": 2}, **settings)
    assert run_passes(model, LabelledSpeech(speech, tones))[-1]["rejected"] == pytest.approx(0.1, abs=0.01)
    assert [mixtures.means.shape for mixtures in model.mixtures] == [(5, 2, 3)] * 2
    assert accuracy(model, LabelledSpeech(speech, tones)) > 0.85


@pytest.mark.parametrize(
    "model",
    [
        SyllableMLP(PITCH, descriptors=["points", "robust", "duration"], neighbours=["left"], ditones=True),
        SyllableGMM(PITCH, descriptors=["polynomial"], components=2, max_range=3),
    ],
)
def test_nothing_assumes_a_voiced_frame(model):
    speech, _ = planted_speech(2, lengths=(1, 3))
    speech.frames[:12] = np.nan
    assert model.tone_posteriors(speech).isfinite().all()
