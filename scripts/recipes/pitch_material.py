"""Training material for the `neural` pitch tracker: real and synthetic speech, changed and corrupted at random.

Everything is at the network's 4 kHz. Levels are in dB relative to the recording's loud speech.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy import fft
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import gaussian_filter1d

from tonemodel.features.extractors.pitch.network import RATE, STEP, loud_level

FRAMES = 200  # of a training example
SAMPLES = FRAMES * STEP
TIME = np.arange(SAMPLES) / RATE
HZ = fft.rfftfreq(SAMPLES, 1 / RATE).clip(0.5)
SOURCE_FRAMES = (128, 144, 160, 180, 192, 216, 240, 256, 288, 320, 360, 400)  # resampled to FRAMES; fast FFT sizes
ENVELOPE_HZ = fft.rfftfreq(128, 1 / RATE)
BANK = 600  # the number of stored noises, filters and rooms of each kind


class Recording(NamedTuple):
    signal: np.ndarray  # (frames, STEP), with loud speech at level 1
    log_hz: np.ndarray  # (frames,)
    voicing: np.ndarray  # (frames,), from 0 to 1


def recording(signal, log_hz, voicing):
    level = float(loud_level(torch.from_numpy(signal)[None])) or 1.0
    return Recording(*(np.asarray(array, np.float32) for array in (signal / level, log_hz, voicing)))


def excerpt(source, frames, random):
    """`frames` frames from a random place. A shorter recording is put at a random place in silence."""
    if (missing := frames - len(source.signal)) > 0:
        before = random.integers(missing + 1)
        edges = (before, missing - before)
        return Recording(
            np.pad(source.signal, (edges, (0, 0))), np.pad(source.log_hz, edges, "edge"), np.pad(source.voicing, edges)
        )
    start = random.integers(1 - missing)
    return Recording(*(array[start : start + frames] for array in source))


def decibels(random, low, high):
    return 10 ** (random.uniform(low, high) / 20)


def log_uniform(random, low, high):
    return np.exp(random.uniform(np.log(low), np.log(high)))


def curve(random, frames, spacing):
    """A smooth random curve through standard normal values that are about `spacing` frames apart."""
    knots = np.cumsum(random.uniform(0.5, 1.5, int(2 * frames / spacing) + 5)) * spacing - 1.5 * spacing
    return PchipInterpolator(knots, random.normal(size=len(knots)))(np.arange(frames))


def synthesise(speech, random, frames=300):
    """Speech of known pitch: a real recording's spectral envelope and voicing, or vowels, with a random contour."""
    resynthesis = random.random() < 0.7
    envelope, voiced = real_envelope(speech, random, frames) if resynthesis else vowels(random, frames)
    centre = log_uniform(random, 50, 1000) if random.random() < 0.55 else log_uniform(random, 60, 400)
    spread = 0 if not resynthesis and random.random() < 0.2 else random.uniform(0.03, 0.3)
    contour = spread * curve(random, frames, log_uniform(random, 10, 50))
    contour += spread * random.uniform(0, 0.08) * curve(random, frames, 3)
    log_hz = np.log(centre) + contour
    for limit, sign in ((np.log(49), 1), (np.log(1010), -1)):  # reflected at the limits, so that it never goes flat
        log_hz = limit + sign * abs(log_hz - limit)
    level = np.sqrt(np.square(envelope).mean(1))
    voice = harmonics(envelope, log_hz, level, random, creaky=centre < 300 and random.random() < 0.35)
    ramp = (0.5 + (np.arange(STEP) + 0.5 - STEP / 2) / log_uniform(random, 3, STEP)).clip(0, 1)
    gate = voiced[:-1, None] * (1 - ramp) + voiced[1:, None] * ramp
    breath, hiss = decibels(random, -60, -9), decibels(random, -8, 0) if resynthesis else decibels(random, -70, -8)
    signal = gate * voice + (gate * breath + (1 - gate) * hiss) * shaped_noise(envelope, random)
    # Each row so far runs from one frame's centre to the next.
    return recording(np.pad(signal.ravel(), STEP // 2).reshape(frames, STEP).astype(np.float32), log_hz, voiced)


def real_envelope(speech, random, frames):
    """An excerpt's envelope and voicing. The voicing is widened at random, so that it also covers faint frames."""
    source = excerpt(speech, frames, random)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(source.signal.ravel(), 44), 128)[::STEP]
    power = abs(fft.rfft(windows * np.hanning(128).astype(np.float32) ** 2)) ** 2
    voiced = gaussian_filter1d(source.voicing, random.uniform(0.3, 1.5)) >= random.uniform(0.1, 0.6)
    return np.sqrt(gaussian_filter1d(power, 2.0, axis=1)) + 1e-6, voiced


def vowels(random, frames):
    """Moving or steady formants, switched on and off at random."""
    motion = random.choice([0, 0.1, 0.25])
    envelope = (1 + ENVELOPE_HZ / 100) ** -random.uniform(-0.3, 3 if random.random() < 0.85 else 8)
    for low, high in ((250, 1000), (900, 2400)):
        formant = log_uniform(random, low, high) * np.exp(motion * curve(random, frames, 15))[:, None]
        envelope = envelope * formant**2 / abs(formant**2 - ENVELOPE_HZ**2 + 1j * ENVELOPE_HZ * random.uniform(60, 250))
    envelope *= np.exp(3 * motion * curve(random, frames, 15))[:, None]
    durations = np.c_[random.uniform(3, 50, 40), log_uniform(random, 12, 300) * random.uniform(0.4, 1.5, 40)]
    return envelope, np.searchsorted(np.cumsum(durations), np.arange(frames)) % 2 == 1


def harmonics(envelope, log_hz, level, random, creaky):
    """The voiced part, (frames - 1, STEP). Creak has periods of uneven length and of alternating strength."""
    frames, ramp = len(log_hz), (np.arange(STEP) + 0.5) / STEP

    def per_sample(values):
        return values[:-1, None] + np.diff(values)[:, None] * ramp

    periods = np.cumsum(np.exp(per_sample(log_hz))).reshape(-1, STEP) / RATE
    creak = per_sample(curve(random, frames, 10).clip(0, 1) * creaky)
    cycles = np.arange(periods.max() + 2)
    jitter, shimmer = (np.interp(periods, cycles, random.normal(size=len(cycles))) for _ in range(2))
    roughness = random.choice([0, 0.3, 1]) * random.random()
    periods += jitter * (0.012 * roughness + random.uniform(0, 0.06) * creak)
    strength = 1 + shimmer * (0.1 * roughness + 0.2 * creak) + random.uniform(0, 0.7) * creak * np.cos(np.pi * periods)

    number = np.arange(1, int(1900 / np.exp(log_hz.min())) + 1, dtype=np.float32)
    place = np.exp(log_hz)[:, None] * number / ENVELOPE_HZ[1]
    below = place.astype(int).clip(max=len(ENVELOPE_HZ) - 2)
    left, right = (np.take_along_axis(envelope, below + side, 1) for side in (0, 1))
    amplitude = (left + (right - left) * (place - below)) * (place * ENVELOPE_HZ[1] < 1950)
    amplitude *= np.exp(random.uniform(0, 0.5) * random.normal(size=len(number)))
    amplitude *= (level * np.sqrt(2) / (np.linalg.norm(amplitude, axis=1) + 1e-30))[:, None]
    phases = (random.choice([0, 0.5, 3]) * random.normal(size=len(number))).astype(np.float32)
    waves = np.cos((2 * np.pi * (periods % 1)).astype(np.float32)[..., None] * number + phases)
    ends = waves @ np.stack([amplitude[:-1], amplitude[1:]], 2).astype(np.float32)
    return (ends[..., 0] * (1 - ramp) + ends[..., 1] * ramp) * strength


def shaped_noise(envelope, random):
    """Noise with each frame's envelope, (frames - 1, STEP)."""
    spectra = envelope * (random.normal(size=envelope.shape) + 1j * random.normal(size=envelope.shape))
    pieces = 8 * fft.irfft(spectra)[:, : 2 * STEP] * np.sin(np.pi * (np.arange(2 * STEP) + 0.5) / (2 * STEP))
    return pieces[:-1, STEP:] + pieces[1:, :STEP]


def equaliser(random, depth_db):
    knots = np.linspace(0, np.log1p(HZ[-1] / 200), 8)
    return 10 ** (np.interp(np.log1p(HZ / 200), knots, random.normal(0, depth_db, len(knots))) / 20)


def channel(random):
    """A microphone's response, or a telephone's."""
    cutoff, order = (random.uniform(250, 380), 12) if random.random() < 0.25 else (log_uniform(random, 20, 220), 4)
    return equaliser(random, random.uniform(0, 6)) / np.sqrt(1 + (cutoff / HZ) ** order)


def room(random):
    tail = (
        random.normal(size=SAMPLES) * 1e-3 ** (TIME / random.uniform(0.1, 0.7)) * (random.uniform(0.002, 0.02) < TIME)
    )
    return 1 + fft.rfft(tail / np.linalg.norm(tail) * decibels(random, -18, -2))


def noise(random):
    """Coloured noise, which may swell and fade, or clicks and knocks."""
    colour = equaliser(random, random.uniform(0, 8)) * (1 + HZ / 40) ** -random.choice([0, 0.5, 1, 1.5])
    white = random.normal(size=SAMPLES) * np.exp(random.choice([0, 0, 0.7]) * curve(random, SAMPLES, 1000))
    if random.random() < 0.1:
        white *= np.exp(-((TIME + random.random()) % random.uniform(0.3, 2)) / log_uniform(random, 0.001, 0.03))
    return fft.rfft(white) * colour


def hum(random, rectified=False):
    """Mains hum. Behind a rectifier it has the even harmonics only."""
    number = np.arange(1, log_uniform(random, 1.5, 30))[:, None] * (1 + rectified)
    hz = number * (random.choice([50, 60]) + random.normal(0, 0.1))
    amplitude = number ** -random.uniform(0, 2) * np.exp(random.uniform(0, 1) * random.normal(size=number.shape))
    amplitude *= np.where(number % 2, 1, random.choice([0.05, 1, 1, 2])) * (hz < 1950)
    return fft.rfft((amplitude * np.sin(2 * np.pi * (hz * TIME + random.random(number.shape)))).sum(0))


def music(random):
    """Two to four parts that play notes of the equal-tempered scale, held or plucked."""
    sound, beat = np.zeros(SAMPLES), log_uniform(random, 0.15, 1)
    for _ in range(random.integers(2, 5)):
        note, age = np.divmod(TIME + random.random(), beat * random.choice([1, 2, 4]))
        semitones = random.integers(-30, 6) + random.integers(-5, 6, 30)[note.astype(int)]
        hz, number = 440 * 2 ** (semitones / 12), np.arange(1, random.integers(2, 9))[:, None]
        partials = np.sin(2 * np.pi * number * hz * age) * (number * hz < 1950) * number ** -random.uniform(0.5, 2)
        sound += partials.sum(0) * np.minimum(age / 0.01, 1) * np.exp(-age * random.choice([0, 2, 6]))
    return fft.rfft(sound)


def rms(spectrum):
    return float(np.sqrt(2 * np.vdot(spectrum, spectrum).real)) / SAMPLES + 1e-12


class Material:
    """Draws training examples from read speech, isolated syllables and synthetic speech made from the read speech."""

    def __init__(self, speech, syllables, synthetic_count, random):
        synthetic = [synthesise(speech[random.integers(len(speech))], random) for _ in range(synthetic_count)]
        self.sources = {"speech": speech, "syllables": syllables, "synthetic": synthetic}
        makers = {"channel": channel, "room": room, "noise": noise, "hum": hum, "music": music}
        makers["rectified"] = lambda random: hum(random, rectified=True)
        self.banks = {name: [make(random).astype(np.complex64) for _ in range(BANK)] for name, make in makers.items()}

    def batch(self, size, random):
        """Signals (size, FRAMES, STEP), and log pitch and voicing, each (size, FRAMES)."""
        examples = [self.example(random) for _ in range(size)]
        return [torch.from_numpy(np.stack(arrays, dtype=np.float32)) for arrays in zip(*examples, strict=True)]

    def example(self, random):
        def stored(name):
            return self.banks[name][random.integers(BANK)]

        def sound(name, low_db, high_db):
            spectrum = stored(name)
            return spectrum * (decibels(random, low_db, high_db) / rms(spectrum))

        if random.random() < 0.025:  # a recording with no speech in it
            spectrum = sound("noise", -8, 0) if random.random() < 0.6 else sound("hum", -3, 0) + sound("noise", -70, -5)
            return fft.irfft(spectrum).reshape(FRAMES, STEP), np.full(FRAMES, 5.0), np.zeros(FRAMES)
        kind = ("speech", "syllables", "synthetic")[np.searchsorted([0.53, 0.58], random.random())]
        spectrum, log_hz, voicing = self.speech(kind, random)
        if random.random() < 0.65:
            before = rms(spectrum)
            for name, share in (("channel", 0.7), ("room", 0.2)):
                if random.random() < share:
                    spectrum = spectrum * stored(name)
            spectrum *= min(before / rms(spectrum), 10)
            for name, share, low_db, high_db in (
                ("noise", 0.55, -45, -10),
                ("hum", 0.35, -40, -10),
                ("rectified", 0.06, -40, -18),
                ("music", 0.12, -40, -18),
            ):
                if random.random() < share:
                    spectrum += sound(name, low_db, high_db)
        gain = decibels(random, -4, 3) if random.random() < 0.85 else decibels(random, -26, -4)
        return gain * fft.irfft(spectrum).reshape(FRAMES, STEP), log_hz, voicing

    def speech(self, kind, random):
        """An excerpt's spectrum and labels. Half of the real ones are sped up or slowed down, which moves the pitch."""
        source = self.sources[kind][random.integers(len(self.sources[kind]))]
        changed = kind != "synthetic" and random.random() < 0.5
        frames = SOURCE_FRAMES[random.integers(len(SOURCE_FRAMES))] if changed else FRAMES
        signal, log_hz, voicing = excerpt(source, frames, random)
        spectrum, kept = np.zeros(len(HZ), np.complex64), fft.rfft(signal.ravel())[: len(HZ)]
        spectrum[: len(kept)] = kept * (FRAMES / frames)
        if not changed:
            return spectrum, log_hz, voicing
        old, new = np.arange(frames), (np.arange(FRAMES) + 0.5) * frames / FRAMES - 0.5
        between, nearest = np.interp(new, old, log_hz), log_hz[new.round().astype(int).clip(0, frames - 1)]
        log_hz = np.where(abs(between - nearest) < 0.05, between, nearest)  # never interpolate across a jump
        return spectrum, log_hz + np.log(frames / FRAMES), np.interp(new, old, voicing)
