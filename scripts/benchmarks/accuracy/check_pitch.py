"""Count the pitch trackers' frame errors on speech of known pitch.

python scripts/benchmarks/accuracy/check_pitch.py DIR [--split test] [--trackers neural swiftf0]

DIR is a Common Voice folder. There are two kinds of speech, and the `neural` tracker was trained on neither: the
split's sentences resynthesised by Praat from a glottal source and LPC filters, and the demo corpus's formant synthesis.
A frame is wrong if its voicing is wrong or its pitch is more than 20% off.
"""

import argparse
from pathlib import Path

import numpy as np
import parselmouth
from parselmouth.praat import call, run
from scipy.signal import butter, sawtooth, sosfiltfilt

from tonemodel import track_pitch
from tonemodel.clock import FRAME_RATE, HOP, SAMPLE_RATE
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split
from tonemodel.corpus.synthesis import Voice, synthesize
from tonemodel.formats.audio import read_audio

VOICES = {"low": (70, 130), "middle": (150, 280), "high": (320, 650)}  # the range of the speakers' median pitch
HIGHEST_HZ = 1000


def frame_rms(samples):
    return np.sqrt(np.square(samples).reshape(-1, HOP).mean(1)) + 1e-9


def resynthesised(samples, median_hz, random):
    """The sentence with its own contour moved to `median_hz`, and the true pitch of each frame, 0 where unvoiced."""
    samples = samples[: len(samples) // HOP * HOP]
    sound = parselmouth.Sound(samples, SAMPLE_RATE)
    times = (np.arange(len(samples) // HOP) + 0.5) / FRAME_RATE
    rough = sound.to_pitch_ac(0.01, 70, pitch_ceiling=400).selected_array["frequency"]
    own = np.median(rough[rough > 0])
    pitch = sound.to_pitch_ac(0.01, 0.65 * own, pitch_ceiling=1.6 * own).smooth(12)
    hz = np.array([pitch.get_value_at_time(time) for time in times]) * median_hz / own
    truth = np.nan_to_num(hz.clip(52, 0.98 * HIGHEST_HZ))
    tier = call("Create PitchTier", "pitch", 0, sound.duration)
    for time, value in zip(times[truth > 0], truth[truth > 0], strict=True):
        call(tier, "Add point", time, value)
    glottis = call(tier, "To Sound (phonation)", SAMPLE_RATE, 1, 0.05, 0.7, 0.03, 3, 4, "no").values[0, : len(samples)]
    noise = random.normal(size=len(samples))
    source = np.where(np.repeat(truth > 0, HOP), glottis / glottis.std() + 0.03 * noise, noise)
    filters = call(sound, "To LPC (burg)", 16, 0.025, 0.005, 50)
    speech = call([parselmouth.Sound(source, SAMPLE_RATE), filters], "Filter", "no").values[0]
    # The original's loudness, smoothed over three frames so that it carries none of the original's pitch.
    wanted, found = (np.sqrt(np.convolve(frame_rms(x) ** 2, [1, 2, 1], "same")) for x in (samples, speech))
    return speech * np.interp(sound.xs(), times, wanted / found), truth


def with_hum(samples, random):
    """A sawtooth or square buzz at the mains frequency, 10 to 20 dB below the recording's power."""
    phase = 2 * np.pi * random.choice([50, 60]) * np.arange(len(samples)) / SAMPLE_RATE + random.uniform(0, 6)
    wave = sawtooth(phase) if random.random() < 0.5 else np.sign(np.sin(phase))
    hum = sosfiltfilt(butter(2, 800, fs=SAMPLE_RATE, output="sos"), wave)
    return samples + hum * samples.std() / hum.std() * 10 ** (-random.uniform(10, 20) / 20)


CONDITIONS = {
    "clean": lambda samples, random: samples,
    "hum": with_hum,
    "white noise at 10 dB": lambda samples, random: samples + random.normal(0, 0.316 * samples.std(), len(samples)),
    "300 to 3400 Hz": lambda samples, random: sosfiltfilt(
        butter(3, (300, 3400), "bandpass", fs=SAMPLE_RATE, output="sos"), samples
    ),
}


def errors(recordings, tracker):
    """The percentage of wrong frames, and the median error in cents of the voiced frames that are right."""
    found = np.concatenate([track_pitch(x, SAMPLE_RATE, tracker, high_hz=HIGHEST_HZ) for x, _ in recordings])
    truth = np.concatenate([truth for _, truth in recordings])
    wrong = abs(found - truth) > 0.2 * truth
    right = ~wrong & (truth > 0)
    return 100 * wrong.mean(), 1200 * np.median(abs(np.log2(found[right] / truth[right])))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("root", type=Path)
    parser.add_argument("--split", default="test")
    parser.add_argument("--trackers", nargs="+", default=["neural", "swiftf0"])
    parser.add_argument("--count", type=int, default=10, help="recordings of each kind and voice")
    options = parser.parse_args()
    utterances = select_split(read_corpus("commonvoice", Skipped(), options.root), options.split)
    random = np.random.default_rng(list(options.split.encode()))
    run("random_initializeWithSeedUnsafelyButPredictably (0)")

    print("speech", "voice", "condition", *(f"{name}: % wrong, cents" for name in options.trackers), sep="\t")
    for voice, limits in VOICES.items():
        medians = np.geomspace(*limits, options.count)
        chosen = random.choice(len(utterances), options.count, replace=False)
        sentences = [read_audio(utterances[index].audio) for index in chosen]
        kinds = {
            "resynthesised": [resynthesised(*pair, random) for pair in zip(sentences, medians, strict=True)],
            "formant": [synthesize(Voice(pitch=hz), int(random.integers(2**31)), 4.0)[:2] for hz in medians],
        }
        for kind, clean in kinds.items():
            for condition, change in CONDITIONS.items():
                recordings = [(change(samples, random), truth) for samples, truth in clean]
                results = ("{:.2f}\t{:.1f}".format(*errors(recordings, name)) for name in options.trackers)
                print(kind, voice, condition, *results, sep="\t", flush=True)


if __name__ == "__main__":
    main()
