import kaldi_native_fbank as knf
import numpy as np
import pytest
import torch
from scipy.linalg import solve_toeplitz

from tonemodel.corpus.synthesis import Voice, synthesize
from tonemodel.features.extractors.plp import Plp
from tonemodel.features.extractors.spectra import Energy, LogMel, Mfcc
from tonemodel.features.waveform import stretches


@pytest.fixture(scope="module")
def speech():
    samples = synthesize(Voice(), seed=0, seconds=3).samples
    return samples + np.random.default_rng(0).normal(0.01, 1e-3, len(samples)).astype(np.float32)


def kaldi(computer, options, ours, samples):
    frame, mel = options.frame_opts, options.mel_opts
    frame.dither, frame.snip_edges, frame.frame_length_ms = 0, False, 1000 * ours.window_seconds
    frame.window_type, frame.preemph_coeff = ours.window, ours.preemphasis
    mel.num_bins, mel.low_freq, mel.high_freq = ours.bands, ours.low_hz, ours.high_hz
    online = computer(options)
    online.accept_waveform(16_000, samples * 32768)
    online.input_finished()
    return np.array([online.get_frame(index) for index in range(online.num_frames_ready)])


@pytest.mark.parametrize("length", [400, 1000, None])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"energy": True, "window": "hamming", "window_seconds": 0.032},
        {"bands": 40, "coefficients": 20, "lifter": 0.0, "low_hz": 300.0, "high_hz": 3400.0, "window": "blackman"},
        {"preemphasis": 0.0, "window": "rectangular", "window_seconds": 0.02},
        {"preemphasis": 0.9, "window": "hanning", "window_seconds": 0.05},
    ],
)
def test_mfcc_agrees_with_kaldi(speech, settings, length):
    ours, options = Mfcc(noise_floor_db=None, **settings), knf.MfccOptions()
    options.num_ceps, options.use_energy, options.cepstral_lifter = ours.coefficients, ours.energy, ours.lifter
    expected = kaldi(knf.OnlineMfcc, options, ours, speech[:length])
    np.testing.assert_allclose(ours.extract(speech[:length])[: len(expected)], expected, atol=5e-3)


def test_log_mel_and_energy_agree_with_kaldi(speech):
    ours, options = LogMel(noise_floor_db=None), knf.FbankOptions()
    options.use_energy = True
    expected = kaldi(knf.OnlineFbank, options, ours, speech)
    np.testing.assert_allclose(ours.extract(speech), expected[:, 1:], atol=5e-3)
    np.testing.assert_allclose(Energy(noise_floor_db=None).extract(speech), expected[:, :1], atol=1e-3)


def test_plp_is_the_cepstrum_of_the_all_pole_fit(speech):
    found = Plp(lifter=0.0).extract(speech)
    power = np.exp(LogMel(bands=23).extract(speech).astype(float))
    hz = 700 * (np.exp(np.linspace(np.log(1 + 20 / 700), np.log(1 + 8000 / 700), 25)[1:-1]) - 1)
    loudness = (power * hz**4 * (hz**2 + 1.44e6) / ((hz**2 + 1.6e5) ** 2 * (hz**2 + 9.61e6))) ** 0.33333
    for frame in range(0, len(found), 29):
        row = loudness[frame]
        circle = np.r_[row[0], row, row[-1], row[::-1]]
        lags = np.cos(2 * np.pi * np.outer(np.arange(13), np.arange(48)) / 48) @ circle / 48
        predictor = solve_toeplitz(lags[:12], lags[1:])
        model = (lags[0] - predictor @ lags[1:]) / abs(np.fft.rfft(np.r_[1, -predictor], 4096)) ** 2
        np.testing.assert_allclose(found[frame], np.fft.irfft(np.log(model))[:13], atol=1e-4)


@pytest.mark.parametrize("extractor", [LogMel, Energy])
def test_the_floor_is_the_power_of_real_noise_and_follows_the_gain(extractor):
    tone = 0.5 * np.sin(2 * np.pi * np.arange(3200) / 16)
    samples = np.r_[np.zeros(1600), tone].astype(np.float32)
    noise = np.random.default_rng(0).normal(0, tone.std() * 10 ** (-70 / 20), 320_000).astype(np.float32)
    measured = np.log(np.exp(extractor(noise_floor_db=None).extract(noise)).mean(0))
    found = extractor().extract(samples)
    np.testing.assert_allclose(found[3, -50:], measured[-50:], atol=0.1)
    np.testing.assert_allclose(extractor().extract(samples / 64), found - 2 * np.log(64), atol=1e-3)


@pytest.mark.parametrize("mode", ["symmetric", "edge"])
def test_a_stretch_is_a_slice_of_each_padded_recording(mode):
    samples, lengths = torch.arange(120.0).view(3, 40), torch.tensor([1, 5, 40])
    ranges = [(start, stop) for start in range(-12, 40) for stop in range(max(start, 0) + 1, 53)]
    wholes = [np.pad(own[:length], 12, mode) for own, length in zip(samples, lengths, strict=True)]
    for (start, stop), found in zip(ranges, stretches(samples, lengths, ranges, 12, mode != "edge"), strict=True):
        assert found.shape == (3, stop - start)
        for own, whole in zip(found, wholes, strict=True):
            expected = whole[start + 12 : stop + 12].tolist()
            assert own[: len(expected)].tolist() == expected


def test_a_padded_batch_of_several_blocks_agrees_with_kaldi(speech):
    ours, recordings = LogMel(noise_floor_db=None, window="hamming"), [np.resize(speech, 11 * 16000), speech[:1000]]
    batch = torch.nn.utils.rnn.pad_sequence([torch.tensor(one) for one in recordings], True, 0.5)
    for found, samples in zip(ours.module()(batch, torch.tensor([11 * 16000, 1000])), recordings, strict=True):
        expected = kaldi(knf.OnlineFbank, knf.FbankOptions(), ours, samples)
        np.testing.assert_allclose(found[: len(expected)], expected, atol=5e-3)
