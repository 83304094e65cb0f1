import numpy as np
import pytest
import pywt
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import median_filter
from scipy.signal import savgol_filter
from scipy.stats import norm

from tonemodel.features.series import Series
from tonemodel.features.steps.base import Form
from tonemodel.features.steps.registry import STEPS

nan = np.nan


def run_many(name, arrays, unit="hz", **settings):
    """The step on one padded batch of (frames, columns) arrays."""
    series = Series.from_arrays(arrays)
    before = series.values.clone()
    result = STEPS[name](**settings)(series, Form(arrays[0].shape[1], unit, gaps=True))
    assert series.values.equal(before)
    return result.arrays()


def run(name, values, unit="hz", **settings):
    return run_many(name, [np.reshape(values, (len(values), -1))], unit, **settings)[0].squeeze()


def contours(count):
    """(frames, 1) pitch with gaps, halving and doubling."""
    random = np.random.default_rng(0)
    for frames in random.integers(1, 150, count):
        runs = np.cumsum(random.random(frames) < 0.12)
        factor = random.choice([0.5, 1, 1, 1, 2, nan, nan], frames + 1)[runs]
        yield (200 * np.exp(random.normal(0, 0.03, frames).cumsum()) * factor).astype("f4")[:, None]


def levels():
    random = np.random.default_rng(0)
    return [random.normal(0, 1, (frames, 3)).cumsum(0).astype("f4") for frames in (1, 2, *range(13, 150, 7))]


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
    np.testing.assert_allclose(run("speech_norm", values), values - [80, 5])
    shrunk = run("speech_norm", values, prior=(1.0,), prior_frames=50)
    np.testing.assert_allclose(shrunk, values - [80, 3])


def test_speech_norm_subtracts_the_mean_where_scipys_median_is_loud():
    for values, found in zip(levels(), run_many("speech_norm", levels(), depth=3, prior=(1, -1)), strict=True):
        lasting = median_filter(np.pad(values[:, 0], 10, "reflect"), 21)[10:-10]
        loud = values[lasting > lasting.max() - 3]
        mean = np.r_[loud[:, 0].mean(), (loud[:, 1:].sum(0) + 100 * np.array([1, -1])) / (len(loud) + 100)]
        np.testing.assert_allclose(found, values - mean, atol=1e-5)


def test_level_norm_subtracts_the_log_power_weighted_by_amplitude():
    for values, found in zip(levels(), run_many("level_norm", levels(), depth=5), strict=True):
        power = np.exp(values.astype(float)).sum(1)
        level = np.average(np.log(power), weights=np.sqrt(power))
        np.testing.assert_allclose(found, np.maximum(values - level, -5), atol=1e-5)


def test_endpoints_keep_the_frames_around_a_third_of_the_way_to_the_peak():
    for values, found in zip(levels(), run_many("endpoints", levels(), margin=0.02), strict=True):
        level = np.array(slowly(np.mean, values[:, 0].astype(float), 5))
        background = np.quantile(level, 0.05)
        speech, time = np.flatnonzero(3 * (level - background) >= level.max() - background), np.arange(len(values))
        kept = (time >= speech[0] - 2) & (time <= speech[-1] + 2)
        np.testing.assert_array_equal(found, np.where(kept[:, None], values, nan))


def test_pchip_agrees_with_scipy():
    tracks = [track for track in contours(120) if np.isfinite(track).sum() > 1]
    for track, found in zip(tracks, run_many("pchip", tracks), strict=True):
        known = np.flatnonzero(np.isfinite(track))
        expected = PchipInterpolator(known, track[known])(np.arange(len(track)).clip(known[0], known[-1]))
        np.testing.assert_allclose(found, expected, rtol=1e-5)


COLUMNWISE = "repair median pchip log sentence_mean moving_window moving_average deltas utterance_norm speaker_norm"


@pytest.mark.parametrize("name", COLUMNWISE.split())
def test_each_column_may_have_its_own_gaps(name):
    values = np.hstack([track[:80] for track in contours(8) if len(track) >= 80])
    found, width = run(name, values), values.shape[1]
    assert width > 1
    for index, column in enumerate(values.T):
        np.testing.assert_allclose(found[:, index::width].squeeze(), run(name, column), rtol=1e-6, atol=1e-6)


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


def repaired_slowly(hz):
    """The tied mixture by EM over frames, each with the mean of its stretch, and then the rule about jumps."""
    times = np.flatnonzero(np.isfinite(hz))
    pitch, result = np.log(hz[times].astype(float)), hz.copy()
    jumps = abs(np.diff(pitch)) > 0.25
    if not jumps.any():
        return result
    stretches = np.split(np.arange(len(times)), np.flatnonzero(jumps | (np.diff(times) > 1)) + 1)
    means = np.concatenate([np.full(len(own), pitch[own].mean()) for own in stretches])[:, None]
    shifts, prior = np.log([0.5, 1, 2]), np.array([0.05, 0.9, 0.05])
    centre, variance, weights = np.sort(pitch)[len(pitch) // 2], 0.18**2, prior
    for _ in range(4):
        shares = weights * norm.pdf(means, centre + shifts, variance**0.5)
        shares /= shares.sum(1, keepdims=True)
        centre = (shares * (means - shifts)).sum() / len(pitch)
        variance = ((shares * (pitch[:, None] - shifts - centre) ** 2).sum() + 100 * 0.18**2) / (len(pitch) + 100)
        weights = (shares.sum(0) + 100 * prior) / (len(pitch) + 100)
    errors = shifts[shares.argmax(1)]
    correct = np.flatnonzero(errors == 0)
    for own in stretches:
        pairs = [(own[0], k) for k in correct[correct < own[0]][-1:]]
        pairs += [(own[-1], k) for k in correct[correct > own[-1]][:1]]
        before, after = (
            sum(
                max(abs(pitch[i] - shift - pitch[k]) - 0.25 - 0.04 * (abs(times[i] - times[k]) - 1), 0)
                for i, k in pairs
            )
            for shift in (0, errors[own[0]])
        )
        if after < before / 2:
            result[times[own]] /= np.exp(errors[own[0]])
    return result


def test_repair_agrees_with_a_loop_over_stretches():
    tracks = list(contours(120))
    found = run_many("repair", tracks)
    for track, own in zip(tracks, found, strict=True):
        np.testing.assert_allclose(own[:, 0], repaired_slowly(track[:, 0]), rtol=1e-6)
    assert sum((abs(own - track) > 1).any() for track, own in zip(tracks, found, strict=True)) > 40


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
