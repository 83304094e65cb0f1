"""Pitch against SwiftF0, RAPT and Praat, and MFCC against kaldi-native-fbank, on audio that is already in memory."""

from collections.abc import Sequence

import kaldi_native_fbank
import numpy as np
import parselmouth
import pysptk
from timing import race

from tonemodel import track_pitch
from tonemodel.clock import FRAME_RATE, HOP, SAMPLE_RATE
from tonemodel.corpus.synthesis import Voice, synthesize
from tonemodel.features.extractors.pitch.registry import TRACKERS
from tonemodel.features.extractors.spectra import FULL_SCALE, Mfcc


def pitch_speed(recordings: Sequence[np.ndarray]) -> dict[str, float]:
    return race(
        lambda: [track_pitch(samples, SAMPLE_RATE, "autocorrelation") for samples in recordings],
        lambda: [pysptk.rapt(samples * FULL_SCALE, SAMPLE_RATE, HOP, 50, 600) for samples in recordings],
    )


def neural_pitch_speed(recordings: Sequence[np.ndarray]) -> dict[str, float]:
    """Both trackers as the feature cache runs them: one recording at a time, on one thread."""
    neural, swiftf0 = TRACKERS["neural"](), TRACKERS["swiftf0"]()
    times = race(lambda: list(map(neural.extract, recordings)), lambda: list(map(swiftf0.extract, recordings)))
    return times | {"audio_seconds": sum(map(len, recordings)) / SAMPLE_RATE}


def pitch_errors(voices: int = 12, noise_db: float = 15.0) -> dict[str, float]:
    """The share of frames with the wrong voicing or a pitch 20% off, on synthetic speech in white noise."""
    random = np.random.default_rng(0)
    errors: dict[str, list[np.ndarray]] = {"ours": [], "praat": []}
    for seed, hz in enumerate(np.geomspace(85, 300, voices)):
        samples, truth, _ = synthesize(Voice(pitch=hz), seed, 4.0)
        samples = samples + random.normal(scale=samples.std() * 10 ** (-noise_db / 20), size=len(samples))
        praat = parselmouth.Sound(samples, SAMPLE_RATE).to_pitch_ac(1 / FRAME_RATE, 50, pitch_ceiling=600)
        found = {
            "ours": track_pitch(samples, SAMPLE_RATE, "autocorrelation"),
            "praat": np.nan_to_num([praat.get_value_at_time((t + 0.5) / FRAME_RATE) for t in range(len(truth))]),
        }
        for name, pitch in found.items():
            errors[name].append(np.abs(pitch - truth) > 0.2 * truth)
    return {f"{name}_frame_errors": float(np.concatenate(wrong).mean()) for name, wrong in errors.items()}


def mfcc_speed(recordings: Sequence[np.ndarray]) -> dict[str, float]:
    """The peer is given its samples as the lists that it wants, and neither their making nor their reading is timed."""
    options = kaldi_native_fbank.MfccOptions()
    options.frame_opts.dither, options.frame_opts.snip_edges, options.use_energy = 0, False, False
    lists, mfcc = [(samples * FULL_SCALE).tolist() for samples in recordings], Mfcc(noise_floor_db=None)

    def peer() -> None:
        for samples in lists:
            computer = kaldi_native_fbank.OnlineMfcc(options)
            computer.accept_waveform(SAMPLE_RATE, samples)
            computer.input_finished()

    return race(lambda: [mfcc.extract(samples) for samples in recordings], peer)
