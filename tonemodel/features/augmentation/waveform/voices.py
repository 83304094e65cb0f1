"""Another tempo, and another voice."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.errors import require
from tonemodel.features.augmentation.batch import utterance_means
from tonemodel.features.augmentation.random import chance, uniform
from tonemodel.features.augmentation.waveform.base import WaveformAugmentation, resampled
from tonemodel.features.augmentation.waveform.batch import Waveforms
from tonemodel.features.augmentation.waveform.psola import resynthesise

_STEPS = 20  # a speed is a multiple of 1 / this, which keeps the resampling filter short


@dataclass(eq=False)
class Tempo(WaveformAugmentation):
    """Plays a batch faster or slower, so its pitch moves too. All its clips get one speed, which adds no padding."""

    slowest: float = 0.85
    fastest: float = 1.15

    def check(self) -> None:
        require(0.5 <= self.slowest <= self.fastest <= 2, "need 0.5 ≤ slowest ≤ fastest ≤ 2")

    def forward(self, batch: Waveforms) -> Waveforms:
        steps = int(torch.randint(round(_STEPS * self.slowest), round(_STEPS * self.fastest) + 1, ()))
        if steps == _STEPS or not chance(self.probability):
            return batch
        samples, shift = resampled(batch.samples, steps, _STEPS), math.log(steps / _STEPS)
        batch, _ = batch.retimed(torch.full(batch.log_pitch.shape, _STEPS / steps))
        samples = F.pad(samples, (0, batch.samples.shape[1] - samples.shape[1]))
        return batch.replace(samples=samples, log_pitch=batch.log_pitch + shift, register=batch.register + shift)


@dataclass(eq=False)
class Voice(WaveformAugmentation):
    """Moves a clip's mean pitch to a random value in this range, and changes its pitch range and its formants."""

    probability: float = 0.35
    low_hz: float = 90.0
    high_hz: float = 350.0

    def check(self) -> None:
        require(50 <= self.low_hz <= self.high_hz <= 600, "need 50 ≤ low_hz ≤ high_hz ≤ 600")

    def forward(self, batch: Waveforms) -> Waveforms:
        chosen = chance(self.probability, len(batch.lengths)) & ~batch.synthetic
        times = torch.arange(batch.log_pitch.shape[1] + 1.0).expand(len(chosen), -1)
        return self.spoken(batch.samples, batch, chosen, times, batch.log_pitch, chosen)

    def spoken(
        self, samples: Tensor, batch: Waveforms, chosen: Tensor, times: Tensor, log_pitch: Tensor, another: Tensor
    ) -> Waveforms:
        """The (B,) `chosen` clips with this (B, T) pitch, and where (B,) `another` is true in a random voice."""
        rows, count = chosen.nonzero()[:, 0], len(chosen)
        if not len(rows):
            return batch
        pitch = batch.pitch()
        mean = utterance_means(log_pitch.flatten(), pitch.confidence.square() + 1e-5, pitch.lengths)
        centre, another = torch.where(batch.register.isnan(), mean, batch.register), another & chosen
        shift = another * (uniform(math.log(self.low_hz), math.log(self.high_hz), count) - centre).clamp(-0.7, 0.95)
        widening = another[:, None] * uniform(-0.3, 0.4, count, 1)
        log_pitch = log_pitch + shift[:, None] + widening * (log_pitch - centre[:, None]).clamp(-0.5, 0.5)
        formants = (0.25 * shift + uniform(-0.07, 0.07, count)).exp()
        changed = resynthesise(samples, batch, rows, times[rows], log_pitch[rows], formants[rows])
        batch = batch.with_rows(rows, changed)
        return batch.replace(log_pitch=log_pitch, register=batch.register + shift, synthetic=batch.synthetic | chosen)
