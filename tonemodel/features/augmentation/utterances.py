"""Other voices, rooms and channels, simulated on log-mel and pitch, so that no audio is read during training.

Every choice is drawn from torch's global generator, afresh for each utterance.
"""

import math

import torch
from torch import Tensor

from tonemodel.features.augmentation.bands import DB, Bands
from tonemodel.features.augmentation.batch import FeatureBatch, interpolation, utterance_means
from tonemodel.features.augmentation.random import chance, runs, smooth_noise, uniform
from tonemodel.features.extractors.spectra import LogMel
from tonemodel.ragged import ragged_indices

OCTAVE = math.log(2)


class Augmentation:
    """Random changes of voice, creak, room, channel and noise. The bands must span `LogMel`'s default range."""

    def __init__(self, bands: int) -> None:
        analysis, geometry = LogMel(bands=bands), Bands(bands)
        self.hz, self.smoothing, self.warp = geometry.hz, geometry.smoothing, geometry.warp
        self.white = torch.from_numpy(analysis.white_noise / analysis.white_noise.sum())
        self.emphasis = 1 + analysis.preemphasis**2 - 2 * analysis.preemphasis * torch.cos(math.pi * self.hz / 8000)
        self.fluctuation = 0.9 * (self.hz.diff(prepend=torch.tensor([analysis.low_hz])) / 30) ** -0.4

    def __call__(self, batch: FeatureBatch, log_pitch: Tensor, creak: Tensor, channel: bool = True) -> FeatureBatch:
        """Set the pitch to `log_pitch` and add `creak`, both (T,), in a random voice and, if asked, channel."""
        batch = self.glottalise(self.change_voice(batch, log_pitch), creak)
        batch = self.mask(self.simulate_channel(batch)) if channel else batch
        return batch._replace(register=perturbed_register(batch.register))

    def change_voice(self, batch: FeatureBatch, log_pitch: Tensor) -> FeatureBatch:
        """Shift the pitch and scale its range. The harmonics move with it, and the formants are warped separately."""
        owner, count = torch.repeat_interleave(batch.lengths), len(batch.lengths)
        mean = utterance_means(log_pitch, batch.confidence.square() + 1e-5, batch.lengths)
        change = log_pitch - batch.log_pitch
        another = uniform(math.log(90), math.log(360), count) - mean
        shift = torch.where(chance(0.5, count), another.clamp(-0.7, 0.8), uniform(-0.12, 0.12, count))
        height = (log_pitch - mean[owner]).clamp(-0.5, 0.5) * batch.confidence.sqrt()
        widening = uniform(-0.3, 0.4, count)
        moved = change + shift[owner] + widening[owner] * height + 0.015 * smooth_noise(len(owner), 40)
        register = batch.register + shift + widening * (batch.register - mean).clamp(-0.5, 0.5)

        envelope = batch.log_mel @ self.smoothing
        harmonics = self.warp(batch.log_mel - envelope, moved)
        depth = (0.4 * shift + uniform(-0.15, 0.25, count)).exp()  # harmonics further apart have deeper valleys
        envelope = self.warp(envelope, (0.25 * shift + uniform(-0.08, 0.08, count))[owner])
        louder_when_higher = uniform(0, 5, count)[owner] * change.clamp(-0.5, 0.5) * batch.confidence
        envelope += louder_when_higher[:, None]
        log_mel = envelope.addcmul_(harmonics, depth[owner, None])
        return batch._replace(log_mel=log_mel, log_pitch=batch.log_pitch + moved, register=register)

    def glottalise(self, batch: FeatureBatch, creak: Tensor) -> FeatureBatch:
        """Simulate creak: as `creak` (T,) nears 1, the level, the harmonics and the pitch confidence decrease."""
        owner, count, frames = torch.repeat_interleave(batch.lengths), len(batch.lengths), len(creak)
        loss = uniform(4, 28, count)[owner] + uniform(0, 6, count)[owner] * smooth_noise(frames, 2)
        log_mel = torch.lerp(batch.log_mel, batch.log_mel @ self.smoothing, creak[:, None])
        log_mel -= (DB * loss * creak)[:, None]
        uncertainty = creak * (uniform(0.7, 1.4, count)[owner] + 0.2 * smooth_noise(frames, 3))
        error = runs(torch.where(chance(0.5, frames), -OCTAVE, uniform(-0.7, 0.7, frames)), frames, 5)
        wrong = runs(torch.rand(frames), frames, 5) < uncertainty - 0.35
        confidence = batch.confidence * (1 - uncertainty).clamp(0.02, 1)
        return batch._replace(log_mel=log_mel, log_pitch=batch.log_pitch + wrong * error, confidence=confidence)

    def simulate_channel(self, batch: FeatureBatch) -> FeatureBatch:
        """Add reverberation, a microphone or telephone response, noise, and the pitch errors that they cause."""
        (owner, place), count = ragged_indices(batch.lengths), len(batch.lengths)
        telephone = chance(0.2, count)
        response = self._random_gains(count, 7, 4.0) * self._passband(telephone)
        direct = (batch.log_mel + 2 * DB * smooth_noise(len(owner), 30)[:, None]).exp_() * response.index_select(
            0, owner
        )
        power = direct + _reverberation(direct, owner, place, count)

        noisy = chance(0.35, count) | telephone
        tilt = self.hz ** -(uniform(-0.7, 2, count, 1).clamp_min(0) * ~telephone[:, None])
        colour = self.white * tilt * self._random_gains(count, 10, 3.0) * response
        speech = owner.bincount(power @ (1 / self.emphasis)) / batch.lengths
        snr = torch.where(noisy, uniform(5, 40, count), 80.0)
        noise = colour * (speech * (-DB * snr).exp() / (colour @ (1 / self.emphasis)))[:, None]
        floor = self.white * (speech * (DB * uniform(-65, -52, count)).exp())[:, None]
        noise, floor = noise.index_select(0, owner), floor.index_select(0, owner)

        voice_band = ((self.hz > 80) & (self.hz < 2000)) / self.emphasis.sqrt()
        clarity = (direct @ voice_band) / (power @ voice_band + 2 * noise @ voice_band).clamp_min(1e-30)
        log_mel = power.addcmul_(noise, self._noise_fluctuation(len(owner))).add_(floor).clamp_min_(1e-7).log_()
        return _add_tracker_errors(batch._replace(log_mel=log_mel), clarity, telephone)

    def mask(self, batch: FeatureBatch) -> FeatureBatch:
        """Frequency masking: replace a range of bands by their mean, and in some utterances all the bands."""
        owner, (count, bands) = torch.repeat_interleave(batch.lengths), (len(batch.lengths), len(self.hz))
        reach = torch.where(chance(0.08, count, 1), bands, uniform(-0.05, 0.15, count, 1) * bands)
        hidden = ((torch.arange(bands) - uniform(0, bands, count, 1)).abs() < reach).float().index_select(0, owner)
        mean = (batch.log_mel * hidden).sum(1, keepdim=True) / hidden.sum(1, keepdim=True).clamp_min(1)
        return batch._replace(log_mel=torch.lerp(batch.log_mel, mean, hidden))

    def _random_gains(self, count: int, knots: int, db: float) -> Tensor:
        """(count, bands) smooth random power gains."""
        return (DB * db * torch.randn(count, knots) @ interpolation(knots, len(self.hz))).exp()

    def _passband(self, telephone: Tensor) -> Tensor:
        """(count, bands) Butterworth power gains: about 300 to 3400 Hz for a telephone, and wider at random."""
        count, telephone = len(telephone), telephone[:, None]
        low = torch.where(telephone, uniform(230, 360, count, 1), uniform(-400, 200, count, 1).clamp_min(1))
        high = torch.where(telephone, uniform(3100, 3800, count, 1), uniform(3500, 25000, count, 1))
        below = 1 + (low / self.hz).clamp(0.1, 3) ** uniform(4, 24, count, 1)
        above = 1 + (self.hz / high).clamp(0.7, 1.3) ** uniform(30, 70, count, 1)
        return 1 / below / above

    def _noise_fluctuation(self, frames: int) -> Tensor:
        """(frames, bands) random gains with mean 1 for stationary noise. Narrow bands vary most."""
        draws = torch.randn(512, len(self.hz) + 1)
        draws = (draws[:, 1:] + draws[:, :-1]) / math.sqrt(2)  # neighbouring bands overlap
        return (self.fluctuation * draws - self.fluctuation**2 / 2).exp().index_select(0, torch.randint(512, (frames,)))


def perturbed_register(register: Tensor) -> Tensor:
    """Randomly remove the speaker's mean pitch, as for a single clip, or shift it, as for a wrong speaker label."""
    count = len(register)
    error = torch.where(chance(0.1, count), uniform(-0.6, 0.6, count), 0.04 * torch.randn(count))
    return torch.where(chance(0.5, count), torch.nan, register + error)


def _reverberation(power: Tensor, owner: Tensor, place: Tensor, count: int) -> Tensor:
    """(T, bands) the reverberant power, which decays exponentially over 16 frames."""
    decay = uniform(0.65, 0.88, count)
    gain = chance(0.25, count) * (DB * uniform(-15, 0, count)).exp() * (1 - decay)
    tail, decay = power.roll(2, 0) * (gain[owner] * (place >= 2))[:, None], decay[owner]
    for delay in 1, 2, 4, 8:
        tail.addcmul_(tail.roll(delay, 0), (decay**delay * (place >= delay))[:, None])
    return tail


def _add_tracker_errors(batch: FeatureBatch, clarity: Tensor, telephone: Tensor) -> FeatureBatch:
    """Lower the confidence in noise and creak, and add pitch errors where the confidence is low."""
    owner, count, frames = torch.repeat_interleave(batch.lengths), len(batch.lengths), len(clarity)
    severity = torch.where(telephone, uniform(0.3, 1, count), uniform(-1, 0.5, count).clamp_min(0))[owner]
    uncertainty = severity * (1.15 - batch.confidence) * (0.6 + 0.7 * smooth_noise(frames, 4))
    confidence = (batch.confidence * (1 - uncertainty).clamp(0, 1.1) * clarity.sqrt()).clamp(0, 1)

    mean = utterance_means(batch.log_pitch, batch.confidence.square() + 1e-5, batch.lengths)[owner]
    creak = chance(0.3, count)[owner] & (batch.log_pitch - mean < uniform(-0.3, -0.05, count)[owner])
    confidence = torch.where(creak, confidence * runs(torch.rand(frames), frames, 4), confidence)

    wrong = runs(torch.rand(frames), frames, 4) < (severity + creak) * 0.7 * (1 - confidence) ** 2 + 0.003
    octave = torch.where(creak | chance(0.25, frames), -OCTAVE, OCTAVE)
    error = runs(torch.where(chance(0.6, frames), octave, uniform(-0.7, 1, frames)), frames, 6)
    jitter = 0.04 * severity * (1 - confidence) * smooth_noise(frames, 2)
    lost = chance(0.04, count)[owner]
    return batch._replace(log_pitch=batch.log_pitch + wrong * error + jitter, confidence=confidence * ~lost)
