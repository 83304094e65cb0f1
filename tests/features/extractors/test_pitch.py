import numpy as np
import parselmouth
import pytest
import torch
from scipy.signal import lfilter

from tonemodel.clock import frame_count
from tonemodel.corpus.synthesis import Voice, synthesize
from tonemodel.errors import TonemodelError
from tonemodel.features.extractors.pitch import swiftf0
from tonemodel.features.extractors.pitch.normalised_correlation import CANDIDATES
from tonemodel.features.extractors.pitch.path import best_path
from tonemodel.features.extractors.pitch.registry import TRACKERS, track_pitch

every_tracker = pytest.mark.parametrize("tracker", TRACKERS)


def resonate(source, rate=16_000):
    for hz in (700, 1200, 2600):
        radius = np.exp(-np.pi * 90 / rate)
        source = lfilter([1], [1, -2 * radius * np.cos(2 * np.pi * hz / rate), radius**2], source)
    return 0.1 * source / source.std()


def glottis(pitch, rate=16_000):
    """A buzz whose pitch at the centre of frame t is pitch[t], and its phase in periods."""
    hz = np.interp((np.arange(len(pitch) * rate // 100) + 0.5) * 100 / rate - 0.5, np.arange(len(pitch)), pitch)
    phase = np.cumsum(hz) / rate
    return sum(np.sin(2 * np.pi * k * phase) / k for k in range(1, int(3800 / max(pitch)) + 1)), phase


def vowel(pitch, rate=16_000):
    return resonate(glottis(pitch, rate)[0], rate)


def cents(found, truth):
    return 1200 * abs(np.log2(np.maximum(found, 1) / truth))


def frame_errors(found, truth):
    return (((found > 0) != (truth > 0)) | (abs(found - truth) > 0.2 * truth)).sum()


@every_tracker
@pytest.mark.parametrize("hz", [65, 110, 220, 390, 540])
def test_a_short_vowel_between_silences(tracker, hz):
    found = track_pitch(np.pad(vowel(np.full(20, hz)), 8000), 16_000, tracker)
    assert found.shape == (120,)
    assert not found[:48].any() and not found[72:].any()
    assert cents(found[53:67], hz).max() < 40


@every_tracker
def test_frames_are_centred_on_the_clock(tracker):
    def contour(frames):
        return 170 * 2 ** (0.4 * np.sin(2 * np.pi * frames / 50))

    frames = np.arange(150)
    found = track_pitch(vowel(contour(frames)), 16_000, tracker)
    errors = [cents(found, contour(frames + shift))[5:-5].mean() for shift in (-0.5, 0, 0.5)]
    assert errors[1] < min(errors[0], errors[2], 12)


@every_tracker
@pytest.mark.parametrize("offset", [0, 0.25])
@pytest.mark.parametrize("rate", [16_000, 44_100])
def test_silence_has_no_pitch(tracker, offset, rate):
    assert not track_pitch(np.full(rate, offset), rate, tracker).any()
    raw = TRACKERS[tracker]().extract(np.full(16_000, offset, np.float32))
    assert np.isfinite(raw).all() and not raw[:, 1].any()


@every_tracker
def test_noise_has_no_pitch(tracker):
    assert (track_pitch(np.random.default_rng(0).normal(size=32_000), 16_000, tracker) > 0).mean() < 0.03


@every_tracker
@pytest.mark.parametrize("creak", ["alternating", "irregular"])
def test_creak_in_a_dipping_contour_is_not_halved(tracker, creak):
    truth = np.r_[np.geomspace(190, 140, 16), np.full(8, 140), np.geomspace(140, 200, 16)]
    buzz, phase = glottis(truth)
    middle = slice(16 * 160, 24 * 160)
    if creak == "alternating":
        buzz[middle] *= np.where((phase[middle] + 0.5).astype(int) % 2, 0.25, 0.6)
    else:
        buzz[middle] = 0
        buzz[middle][[60, 330, 520, 850, 1090]] = 6
    found = track_pitch(np.pad(resonate(buzz), 1600), 16_000, tracker)[10:-10]
    assert np.isfinite(found).all()
    assert (found[found > 0] > 0.7 * truth[found > 0]).all()
    assert cents(found, truth)[np.r_[3:13, 27:37]].max() < 60


@every_tracker
@pytest.mark.parametrize("rate", [8000, 16_000, 22_050, 48_000])
def test_very_short_audio_keeps_the_frame_count(tracker, rate):
    sound = vowel(np.full(60, 200), rate)
    for length in (1, 159, 400, 401, 799, 1023, 2560, 4000):
        found = track_pitch(sound[:length], rate, tracker)
        assert found.shape == (frame_count(length, rate),)
        assert np.isfinite(found).all()
    assert np.median(found) == pytest.approx(200, rel=0.02)


@every_tracker
def test_level_and_offset_do_not_matter(tracker):
    samples = synthesize(Voice(), seed=1).samples
    loud, quiet = (TRACKERS[tracker]().extract(x) for x in (samples, 0.002 * samples + np.float32(0.01)))
    np.testing.assert_allclose(quiet[:, 1], loud[:, 1], atol=0.02)
    np.testing.assert_allclose(quiet[loud[:, 1] > 0.5, 0], loud[loud[:, 1] > 0.5, 0], rtol=1e-3)


@every_tracker
def test_a_click_does_not_silence_quiet_speech(tracker):
    samples = np.pad(0.01 * vowel(np.full(30, 150)), 8000)
    samples[800:803] = 1
    assert cents(track_pitch(samples, 16_000, tracker)[53:77], 150).max() < 40


@every_tracker
def test_two_voices_far_apart_are_both_followed(tracker):
    samples = np.r_[vowel(np.full(150, 90)), np.zeros(1600), vowel(np.full(40, 300))]
    found = track_pitch(samples, 16_000, tracker)
    assert cents(found[5:145], 90).max() < 40 and cents(found[165:195], 300).max() < 40


@every_tracker
@pytest.mark.parametrize("hz", [650, 900])
def test_a_high_voice_is_right_in_a_wider_range(tracker, hz):
    found = track_pitch(np.pad(vowel(np.full(40, hz)), 1600), 16_000, tracker, high_hz=1000)
    assert cents(found[13:47], hz).max() < 30


@every_tracker
def test_no_pitch_outside_the_range_is_reported(tracker):
    found = track_pitch(vowel(np.geomspace(70, 500, 300)), 16_000, tracker, low_hz=120, high_hz=250)
    assert ((found == 0) | ((found >= 120) & (found <= 250))).all()
    assert cents(found, np.geomspace(70, 500, 300))[100:180].max() < 30


@pytest.mark.parametrize("hz", [70, 650])
def test_neural_calls_a_voice_outside_the_range_unvoiced(hz):
    assert not track_pitch(vowel(np.full(40, hz)), 16_000, "neural", low_hz=90).any()


@pytest.mark.parametrize("mains", [50, 60])
def test_neural_ignores_mains_hum(mains):
    samples, truth, _ = synthesize(Voice(pitch=130), seed=3)
    samples, truth = np.pad(samples, 16_000), np.pad(truth, 100)
    hum = glottis(np.full(len(truth), mains))[0][: len(samples)]
    found = track_pitch(samples + 0.1 * samples.std() * hum / hum.std(), 16_000, "neural")
    assert not found[:100].any() and not found[-100:].any()
    assert frame_errors(found, truth) < 0.03 * len(truth)


@pytest.mark.parametrize("limits", [{"low_hz": 20}, {"high_hz": 2000}, {"low_hz": 500}, {"high_hz": None}])
def test_a_bad_range_is_explained(limits):
    with pytest.raises(TonemodelError, match="between 47 and 1000"):
        track_pitch([0.0], 16_000, **limits)


@pytest.mark.parametrize("noise", [0, 0.3])
def test_autocorrelation_makes_no_more_frame_errors_than_praat(noise):
    ours = theirs = 0
    for seed, hz in enumerate((95, 130, 200, 270)):
        samples, truth, _ = synthesize(Voice(pitch=hz), seed)
        samples = samples + noise * samples.std() * np.random.default_rng(seed).normal(size=len(samples))
        praat = parselmouth.Sound(samples, 16_000).to_pitch_ac(0.01, pitch_floor=60, pitch_ceiling=600)
        centres = (np.arange(len(truth)) + 0.5) / 100
        theirs += frame_errors(np.nan_to_num([praat.get_value_at_time(time) for time in centres]), truth)
        ours += frame_errors(track_pitch(samples, 16_000, "autocorrelation"), truth)
    assert ours <= theirs


def test_the_path_agrees_with_trying_every_path():
    random, frames = np.random.default_rng(0), 5
    log_hz, scores = random.random((2, frames, CANDIDATES), np.float32)
    unvoiced = random.random(frames, np.float32)
    paths = np.indices([CANDIDATES + 1] * frames).reshape(frames, -1).T
    voiced, time = paths < CANDIDATES, np.arange(frames)
    leaps = abs(np.diff(np.c_[log_hz, unvoiced][time, paths]))
    costs = 0.6 * leaps * (voiced[:, 1:] & voiced[:, :-1]) + 0.2 * (voiced[:, 1:] != voiced[:, :-1])
    totals = np.c_[scores, unvoiced][time, paths].sum(1) - costs.sum(1)
    choice, lead = best_path(log_hz, scores, unvoiced, 0.6, 0.2)
    for frame in time:
        best = np.where(voiced[:, frame], totals, -np.inf).argmax()
        assert choice[frame] == paths[best, frame]
        assert lead[frame] == pytest.approx(totals[best] - totals[~voiced[:, frame]].max(), abs=1e-5)


def test_swiftf0_blocks_leave_no_seam(monkeypatch):
    samples = synthesize(Voice(), seed=2).samples
    whole = swiftf0.SwiftF0().extract(samples)
    monkeypatch.setattr(swiftf0, "BLOCK", 37)
    np.testing.assert_allclose(swiftf0.SwiftF0().extract(samples), whole, rtol=1e-3, atol=1e-3)


def test_samples_may_come_in_any_ordinary_form():
    sound = vowel(np.full(20, 180))
    expected, before = track_pitch(sound, 16_000), sound.copy()
    forms = [
        sound.tolist(),
        (sound * 32768).astype(np.int16),
        (sound * 2**31 + 2**31).astype(np.uint32),
        torch.tensor(sound, requires_grad=True),
        sound[None],
        np.stack([sound, 0 * sound], axis=1),
    ]
    for samples in forms:
        np.testing.assert_allclose(track_pitch(samples, 16_000.0), expected, rtol=1e-3)
    np.testing.assert_array_equal(sound, before)
    assert track_pitch([], 16_000).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.0], 16_000, "swift"), "Did you mean 'swiftf0'"),
        (([0.0], 0), "sample_rate"),
        ((np.zeros((2, 800)), 16_000), "may be a batch"),
        (([0.0, np.nan], 16_000), "NaN"),
        (("a.wav", 16_000), "soundfile.read"),
        ((np.zeros((2, 2, 2)), 16_000), "shape"),
        (([[0.0], [0.0, 1.0]], 16_000), "equal length"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(TonemodelError, match=message):
        track_pitch(*arguments)
