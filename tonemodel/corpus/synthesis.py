"""A small formant synthesizer of tonal speech whose pitch and boundaries are known exactly.

A band-limited pulse train and white noise pass through resonators that move from frame to frame. The pitch follows
each tone's textbook contour, with a lag that carries one tone into the next, and falls slowly over the utterance.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tonemodel.clock import FRAME_RATE, HOP, SAMPLE_RATE, to_frame, to_seconds
from tonemodel.corpus.records import Phone, Syllable, Word
from tonemodel.languages.mandarin.inventory import MANDARIN


@dataclass(frozen=True)
class Voice:
    pitch: float = 120.0  # Hz at the middle of the range
    semitones: float = 9.0  # from the lowest tone level to the highest
    formant_scale: float = 1.0  # about 1.15 for a woman
    tempo: float = 1.0


class SyntheticSpeech(NamedTuple):
    samples: np.ndarray  # float32 [frames × HOP] at 16 kHz
    pitch: np.ndarray  # Hz at the centre of each frame, 0 where unvoiced
    words: tuple[Word, ...]


class _Sound(NamedTuple):
    formants: tuple[float, float, float]  # Hz, for a man
    voicing: float = 1.0
    noise: float = 0.0
    noise_centre: float = 3000.0  # Hz


_SOUNDS = {
    "a": _Sound((800, 1250, 2600)),
    "e": _Sound((500, 1200, 2500)),
    "i": _Sound((290, 2250, 3000)),
    "o": _Sound((520, 850, 2500)),
    "u": _Sound((330, 700, 2400)),
    "m": _Sound((250, 1000, 2200), voicing=0.4),
    "n": _Sound((260, 1600, 2700), voicing=0.4),
    "l": _Sound((380, 1400, 3000), voicing=0.6),
    "b": _Sound((400, 900, 2200), 0.0, 0.15, 800),
    "d": _Sound((400, 1700, 2700), 0.0, 0.2, 3800),
    "f": _Sound((400, 1000, 2200), 0.0, 0.08, 6500),
    "h": _Sound((600, 1200, 2500), 0.0, 0.2, 1400),
    "sh": _Sound((400, 1700, 2200), 0.0, 0.4, 2900),
    "x": _Sound((300, 2200, 3000), 0.0, 0.35, 5200),
}
_BASES = "ma mi mao nao ni liu lao ba bao bi da di duo fa fu fan hu huan shu shao shen xi xian xie".split()
_STOPS = ("b", "d")
_CONTOURS = {
    1: (4.8, 4.9, 4.8),
    2: (2.8, 2.8, 3.6, 4.8),
    3: (2.4, 1.3, 1.0, 1.7),
    4: (5.1, 4.7, 3.0, 1.4),
}  # Chao levels
_NEUTRAL_AFTER = {1: (3.2, 2.0), 2: (3.8, 2.8), 3: (2.8, 3.6), 4: (1.8, 1.2)}
_DECLINATION = 0.5  # semitones per second
_BANDWIDTHS = (90.0, 120.0, 170.0)
_FFT_SIZE = 4 * HOP
_MARGIN = 0.2  # seconds of silence after the last word


def synthesize(voice: Voice, seed: int, seconds: float = 2.5) -> SyntheticSpeech:
    """Random words of about `seconds` in all, spoken by a voice."""
    words = compose(voice, seed, seconds)
    return SyntheticSpeech(*render(words, voice, seed), words)


def compose(voice: Voice, seed: int, seconds: float) -> tuple[Word, ...]:
    """Timed words of one or two syllables. Any syllable takes any tone, and no tone 3 follows another."""
    random = np.random.default_rng([seed, 0])
    frame, tone = int(random.integers(15, 30)), 0
    words: list[Word] = []
    while not words or to_seconds(frame) < seconds - 2 * _MARGIN:
        syllables = []
        for position in range(random.integers(1, 3)):
            tones = [1, 2, 4] + [3] * (tone != 3) + [5] * position
            base, tone = str(random.choice(_BASES)), int(random.choice(tones))
            initial, final = MANDARIN.split(base)
            middle = frame + round(random.uniform(5, 8) / voice.tempo)
            end = middle + round(random.uniform(14, 20) * (0.55 if tone == 5 else 1) / voice.tempo)
            times = to_seconds(frame), to_seconds(middle), to_seconds(end)
            phones = Phone(initial, *times[:2]), Phone(final, *times[1:])
            syllables.append(Syllable(base, tone, times[0], times[2], phones))
            frame = end
        words.append(Word("".join(syllable.pinyin for syllable in syllables), tuple(syllables)))
        if random.random() < 0.15:
            frame += int(random.integers(12, 25))
    return tuple(words)


def render(words: tuple[Word, ...], voice: Voice, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The samples and the pitch per frame of composed words."""
    random = np.random.default_rng([seed, 1])
    syllables = [syllable for word in words for syllable in word.syllables]
    frames = to_frame(syllables[-1].end + _MARGIN)
    formants, voicing, noise, noise_centre = _articulation(syllables, frames)
    pitch = _intonation(syllables, frames, voice, random)

    def per_sample(track: np.ndarray) -> np.ndarray:
        return np.interp((np.arange(frames * HOP) + 0.5) / HOP - 0.5, np.arange(frames), track)

    # The sum of the first n harmonics, in closed form.
    half_phase = np.pi * (np.cumsum(per_sample(pitch)) / SAMPLE_RATE % 1).clip(1e-9)
    harmonics = int(0.48 * SAMPLE_RATE / pitch.max())
    pulses = np.sin((2 * harmonics + 1) * half_phase) / np.sin(half_phase) - 1
    tract = np.prod([_resonator(f * voice.formant_scale, b) for f, b in zip(formants.T, _BANDWIDTHS, strict=True)], 0)
    voiced = _filtered(pulses, tract) * per_sample(voicing)
    hiss = _filtered(random.standard_normal(frames * HOP), _resonator(noise_centre, 900.0)) * per_sample(noise)
    samples = 0.5 * (voiced / np.abs(voiced).max()) + 0.07 * hiss + 5e-4 * random.standard_normal(frames * HOP)
    return samples.astype(np.float32), np.where(voicing > 0, pitch, 0).astype(np.float32)


def _articulation(syllables: list[Syllable], frames: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Formants `[frames, 3]`, and the voicing, the noise and its centre frequency `[frames]`."""
    voicing, noise, noise_centre = np.zeros(frames), np.zeros(frames), np.full(frames, 3000.0)
    centres, targets = [], []
    for syllable in syllables:
        initial, final = syllable.phones
        edges = [initial.start, *np.linspace(final.start, final.end, len(final.label) + 1)]
        for name, (start, end) in zip((initial.label, *final.label), pairwise(map(to_frame, edges)), strict=True):
            sound = _SOUNDS[name]
            voicing[start:end] = sound.voicing * (0.6 if syllable.tone == 5 else 1)
            noise[end - 2 if name in _STOPS else start : end] = sound.noise
            noise_centre[start:end] = sound.noise_centre
            centres += [0.75 * start + 0.25 * end, 0.25 * start + 0.75 * end]
            targets += [sound.formants] * 2
    formants = [np.interp(np.arange(frames) + 0.5, centres, track) for track in np.transpose(targets)]
    return np.transpose(formants), voicing, noise, noise_centre


def _intonation(syllables: list[Syllable], frames: int, voice: Voice, random: np.random.Generator) -> np.ndarray:
    """The F0 in Hz of every frame, voiced or not."""
    times, levels, previous = [], [], 1
    for syllable in syllables:
        contour = _NEUTRAL_AFTER[previous] if syllable.tone == 5 else _CONTOURS[syllable.tone]
        times += list(np.linspace(syllable.phones[1].start, syllable.end - 0.02, len(contour)))
        levels += list(random.normal(contour, 0.12) + random.normal(0, 0.25))
        previous = syllable.tone
    seconds = (np.arange(frames) + 0.5) / FRAME_RATE
    lag = np.exp(-np.arange(10) / 2.5)  # F0 lags behind its target by about 20 ms
    level = np.convolve(np.pad(np.interp(seconds, times, levels), (len(lag) - 1, 0), "edge"), lag / lag.sum(), "valid")
    declination = min(_DECLINATION, 3 / seconds[-1]) * (seconds - seconds.mean())
    return voice.pitch * 2 ** (((level - 3) / 4 * voice.semitones - declination) / 12)


def _resonator(centre: np.ndarray, bandwidth: float) -> np.ndarray:
    """The frequency response `[frames, bins]` of a pair of poles at `centre` Hz."""
    delay = np.exp(-2j * np.pi * np.fft.rfftfreq(_FFT_SIZE)).astype(np.complex64)
    radius = math.exp(-math.pi * bandwidth / SAMPLE_RATE)
    cosine = np.cos(2 * np.pi * centre / SAMPLE_RATE).astype(np.float32)[:, None]
    return 1 / (1 - 2 * radius * cosine * delay + radius**2 * delay**2)


def _filtered(source: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Overlap-add filtering with one response per frame, each scaled to unit power."""
    frames = len(response)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(source, HOP // 2), 2 * HOP)[::HOP]
    spectra = np.fft.rfft((windows * np.hanning(2 * HOP + 1)[:-1]).astype(np.float32), _FFT_SIZE)
    gain = np.sqrt(np.mean(np.abs(response) ** 2, axis=1, keepdims=True))
    pieces = np.fft.irfft(spectra * response / gain).reshape(frames, -1, HOP)
    output = np.zeros((frames + pieces.shape[1], HOP))
    for shift in range(pieces.shape[1]):
        output[shift : shift + frames] += pieces[:, shift]
    return output.ravel()[HOP // 2 :][: frames * HOP]
