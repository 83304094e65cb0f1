import numpy as np
import pytest
import pywt
from scipy.signal import savgol_filter

from tonemodel.features.steps.base import Form
from tonemodel.features.steps.registry import STEPS

nan = np.nan


def run(name, values, unit="hz", **settings):
    values = np.array(values, np.float32)
    values.flags.writeable = False
    return STEPS[name](**settings).apply(values[:, None], Form(1, unit, gaps=True)).squeeze()


@pytest.fixture
def gappy():
    random = np.random.default_rng(1)
    return np.where(random.random(300) < 0.3, nan, random.uniform(100, 200, 300))


def slowly(function, values, reach):
    return [nan if np.isnan(v) else function(values[max(t - reach, 0) : t + reach + 1]) for t, v in enumerate(values)]


def test_window_steps_ignore_missing_values(gappy):
    np.testing.assert_allclose(run("median", gappy), slowly(np.nanmedian, gappy, 2), rtol=1e-6)
    np.testing.assert_allclose(run("moving_average", gappy, width=7), slowly(np.nanmean, gappy, 3), rtol=1e-6)
    np.testing.assert_allclose(run("moving_window", gappy), gappy - slowly(np.nanmean, gappy, 50), atol=1e-4)


def test_utterance_statistics_ignore_missing_values(gappy):
    mean, deviation = np.nanmean(gappy), np.nanstd(gappy)
    np.testing.assert_allclose(run("sentence_mean", gappy), gappy - mean, atol=1e-4)
    np.testing.assert_allclose(run("sentence_mean", gappy, divide=True), gappy / mean, atol=1e-6)
    np.testing.assert_allclose(run("utterance_norm", gappy), (gappy - mean) / deviation, atol=1e-5)
    np.testing.assert_allclose(run("utterance_norm", gappy, variance=False), gappy - mean, atol=1e-4)


def test_speech_norm_is_moved_by_neither_silence_nor_a_click():
    speech = np.tile([80.0, 5.0], (50, 1))
    values = np.pad(speech, ((200, 200), (0, 0)))
    values[20:22] = 150
    np.testing.assert_allclose(STEPS["speech_norm"]().apply(values, Form(2)), values - [80, 5])
    shrunk = STEPS["speech_norm"](prior=(1.0,), prior_frames=50).apply(values, Form(2))
    np.testing.assert_allclose(shrunk, values - [80, 3])


def test_ibm_fill_stays_within_a_tenth_of_a_hertz_and_repeats(gappy):
    filled, missing = run("ibm_fill", gappy), np.isnan(gappy)
    above = filled[missing] - np.nanmean(gappy)
    assert above.min() > -1e-4 and above.max() < 0.1001 and above.std() > 0.02
    np.testing.assert_allclose(filled[~missing], gappy[~missing], rtol=1e-6)
    np.testing.assert_array_equal(run("ibm_fill", gappy), filled)


def test_pchip_joins_flat_stretches_by_a_smoothstep_and_holds_the_ends():
    filled = run("pchip", [nan, 100, 100, nan, nan, nan, 164, 164, nan, nan])
    np.testing.assert_allclose(filled, [100, 100, 100, 110, 132, 154, 164, 164, 164, 164])
    np.testing.assert_array_equal(run("pchip", [nan, 90, nan]), [90, 90, 90])
    np.testing.assert_allclose(run("pchip", [nan, nan], "log_hz"), np.log(run("pchip", [nan, nan])))


@pytest.mark.parametrize("width", [3, 5, 9])
def test_deltas_agree_with_scipys_regression_slope_on_each_voiced_stretch(width):
    stretches = [np.random.default_rng(length).normal(size=length) for length in (30, 1, 2, 7)]
    found = run("deltas", np.concatenate([np.r_[stretch, nan] for stretch in stretches]), width=width)
    expected = []
    for stretch in stretches:
        first = savgol_filter(stretch, width, 1, deriv=1, mode="nearest")
        expected += [
            np.c_[stretch, first, savgol_filter(first, width, 1, deriv=1, mode="nearest")],
            np.full((1, 3), nan),
        ]
    np.testing.assert_allclose(found, np.concatenate(expected), atol=1e-6)


@pytest.mark.parametrize("length", [8, 96, 608])
def test_modwt_agrees_with_the_analysis_of_the_mirrored_contour(length):
    contour = np.random.default_rng(0).normal(size=length).cumsum()
    smooth, d6, d5, d4, d3, d2, _ = pywt.mra(np.tile(np.r_[contour, contour[::-1]], 8), "sym4", 6, transform="swt")
    np.testing.assert_allclose(run("modwt", contour), (d3 + d4 + d5 + d6)[:length], atol=1e-4)
    np.testing.assert_allclose(
        run("modwt", contour, details=(2, 6), smooth=True), (d2 + d6 + smooth)[:length], atol=1e-4
    )
    np.testing.assert_allclose(run("modwt", contour, details=(1, 2, 3), smooth=True), contour, atol=1e-4)


def test_repair_undoes_planted_halving_and_doubling():
    truth = 180 * 2 ** (0.25 * np.sin(np.arange(300) / 9))
    truth[60:70] = truth[150:165] = nan
    damaged = truth.copy()
    damaged[20:28] /= 2
    damaged[140:150] /= 2
    damaged[200:204] *= 2
    damaged[-3:] /= 2
    np.testing.assert_allclose(run("repair", damaged), truth, rtol=1e-5)


@pytest.mark.parametrize(
    "contour",
    [
        np.r_[np.full(15, 360), np.geomspace(360, 130, 12)],
        np.r_[np.full(15, 360), np.geomspace(360, 240, 6), nan, nan, nan, np.geomspace(175, 150, 5)],
        np.r_[np.geomspace(150, 120, 25), np.full(8, nan), np.geomspace(190, 280, 8)],
        np.r_[np.full(100, 240), np.full(15, nan), np.full(15, 120)],
    ],
    ids=["fall", "broken fall", "dip with creak", "low tone after a pause"],
)
def test_repair_leaves_the_true_range_of_a_tone(contour):
    np.testing.assert_allclose(run("repair", contour), contour, rtol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", STEPS)
def test_one_frame_and_no_voiced_frame_are_safe(name):
    settings = {"first": 0, "last": 0} if name == "select" else {}
    single = run(name, [120], **settings)
    assert np.isnan(single).all() if name == "speaker_mean" else np.isfinite(single).all()  # its speaker is unknown
    for length in () if name in ("speech_norm", "endpoints") else (1, 50):  # which a recipe never lets near a gap
        result = run(name, [nan] * length, **settings)
        assert np.isfinite(result).all() if name in ("pchip", "ibm_fill") else np.isnan(result).all()
