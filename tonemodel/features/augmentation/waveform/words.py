"""Words as if they were spoken in isolation: cut out of sentences, and given the citation forms of random tones."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.clock import HOP
from tonemodel.errors import require
from tonemodel.features.augmentation.bands import DB
from tonemodel.features.augmentation.citation_forms import THIRD, WORD_SYLLABLES, impose_citation_forms
from tonemodel.features.augmentation.random import chance, smooth_noise, uniform
from tonemodel.features.augmentation.waveform.base import WaveformAugmentation
from tonemodel.features.augmentation.waveform.batch import Waveforms, padded_frames
from tonemodel.features.augmentation.waveform.psola import VOICED
from tonemodel.features.augmentation.waveform.voices import Voice
from tonemodel.ragged import ragged_indices
from tonemodel.transfers import sent

_SIZES = torch.tensor([0.0, 0.6, 0.3, 0.05, 0.05])  # the odds of each number of syllables in a batch of words
_KEPT = 0.9  # of the candidates. The longest hold a pause, and the others would be padded to their length.
_WORD_FRAMES = 90  # about what a word takes in a padded batch, once it is drawn out
_MARGIN = 25  # the most frames beside a word
_ANOTHER_VOICE = 0.6


@dataclass(eq=False)
class Words(WaveformAugmentation):
    """Replaces a whole batch of sentences by random words from it, with silence in place of their neighbours."""

    needs_times = True
    probability: float = 0.18

    def forward(self, batch: Waveforms) -> Waveforms:
        size, owners, spans = int(_SIZES.multinomial(1)), batch.owners, batch.spans
        starts = (owners[: max(len(owners) - size + 1, 0)] == owners[size - 1 :]).nonzero()[:, 0]
        if not (chance(self.probability) and len(spans) and len(starts) and batch.counts.max() > WORD_SYLLABLES):
            return batch
        begins, ends = (
            spans[:, 0].unfold(0, size, 1).amin(1),
            spans[:, 1].unfold(0, size, 1).amax(1),
        )  # they may overlap
        shortest = (ends - begins)[starts].argsort(stable=True)
        starts = starts[shortest[: math.ceil(_KEPT * len(starts))]]
        starts = starts[torch.randperm(len(starts))[: max(int(batch.lengths.sum()) // _WORD_FRAMES, 1)]]
        lasts, rows = starts + size - 1, owners[starts]
        before, after = (_MARGIN * torch.rand(2, len(starts)) ** 2).long()
        origins, lengths = begins[starts] - before, (ends - begins)[starts] + before + after

        # A pause beside the word is kept, up to the neighbouring syllable.
        joined = owners.diff(prepend=torch.tensor([-1])) == 0
        first = (spans[:, 1].roll(1) * joined).minimum(spans[:, 0])[starts]
        stop = torch.where(joined.roll(-1), spans[:, 0].roll(-1), batch.lengths[owners]).maximum(spans[:, 1])[lasts]
        frames = origins[:, None] + torch.arange(padded_frames(lengths))
        heard = (frames >= first[:, None]) & (frames < stop.minimum(origins + lengths)[:, None])
        frames = rows[:, None] * batch.log_pitch.shape[1] + frames.clamp(0, batch.log_pitch.shape[1] - 1)
        samples = batch.samples.reshape(-1, HOP)[sent(frames, batch.samples)].flatten(1)

        syllables = (starts[:, None] + torch.arange(size)).flatten()
        table = batch.table[syllables]
        table[:, :2] -= origins.repeat_interleave(size)[:, None]
        return Waveforms(
            samples=samples * (2 * _by_sample(heard.float(), samples) - 1).relu(),
            lengths=lengths,
            log_pitch=batch.log_pitch.flatten()[frames],
            confidence=batch.confidence.flatten()[frames] * heard,
            targets=batch.targets.flatten()[frames] * heard,
            register=batch.register[rows],
            synthetic=batch.synthetic[rows],
            owners=torch.arange(len(starts)).repeat_interleave(size),
            readings=batch.readings[syllables],
            table=table,
        )


@dataclass(eq=False)
class Citation(Voice):
    """Draws out a clip of one or two syllables, and gives it the citation forms of random Mandarin tones.

    `low_falls` of the final fourth tones become Taiwan's falling third tone. The words that keep their own pitch bring
    many short, shallow fourth tones, which would otherwise outnumber it. `late_rises` of the second tones stay level
    before they rise, as they do in Taiwan.
    """

    needs_times = True
    probability: float = 0.6
    low_falls: float = 0.3
    late_rises: float = 0.6

    def check(self) -> None:
        super().check()
        require(
            0 <= self.low_falls <= 1 and 0 <= self.late_rises <= 1, "low_falls and late_rises must lie between 0 and 1"
        )

    def forward(self, batch: Waveforms) -> Waveforms:
        if not len(batch.spans):
            return batch
        count, samples, owners = len(batch.lengths), batch.samples, batch.owners
        chosen = chance(self.probability, count) & (batch.counts <= WORD_SYLLABLES)
        if not (chosen.any() and (chosen := chosen & _is_clear(batch)).any()):
            return batch
        batch, times = batch.retimed(_lengthening(batch, chosen))
        spans, readings = batch.spans + owners[:, None] * batch.log_pitch.shape[1], batch.readings.clone()
        log_pitch, creak, tones = impose_citation_forms(
            batch.pitch(), spans, readings[:, 0, 1], chosen, self.low_falls, self.late_rises
        )
        readings[chosen[owners], :, 1] = tones[chosen[owners], None]
        log_pitch, creak = log_pitch.view(count, -1), creak.view(count, -1)
        weights = batch.confidence.square() + 1e-3
        log_pitch = torch.where(chosen[:, None], _smoothed(log_pitch * weights) / _smoothed(weights), log_pitch)

        # A voice is louder where it is higher, and dies away at the end. Creak is weak, low and irregular.
        ends = torch.zeros(count, dtype=torch.long).scatter_reduce_(0, owners, batch.spans[:, 1], "amax")
        fading = (1 + (torch.arange(creak.shape[1]) - ends[:, None]) / uniform(4, 20, count, 1)).clamp(0, 1)
        change = (log_pitch - batch.log_pitch).clamp(-0.5, 0.5) * batch.confidence
        loss = creak * uniform(2, 20, count, 1) + chosen[:, None] * fading * uniform(-5, 25, count, 1).clamp_min(0)
        level = uniform(0, 2.5, count, 1) * change - DB / 2 * loss
        log_pitch = log_pitch - creak * (uniform(0, 1.1, count, 1) + 0.25 * torch.randn(creak.shape))
        batch = self.spoken(samples, batch, chosen, times, log_pitch, chance(_ANOTHER_VOICE, count))
        return batch.replace(samples=batch.samples * _by_sample(level.exp(), samples), readings=readings)


def _is_clear(batch: Waveforms) -> Tensor:
    """(B,) whether a clip is voiced well enough to take another pitch.

    One that ends in a third tone never is. Its creak and its drop in level would remain under the new tone, and the
    network would learn to ignore these cues.
    """
    syllable, place = ragged_indices(batch.spans[:, 1] - batch.spans[:, 0])
    voiced = batch.confidence[batch.owners[syllable], batch.spans[syllable, 0] + place] > 2 * VOICED
    last = batch.owners.diff(append=torch.tensor([-1])) != 0
    unclear = (syllable.bincount(voiced.float()) < 8) | last & (batch.readings[:, 0, 1] == THIRD)
    return torch.ones(len(batch.lengths), dtype=torch.bool).index_fill_(0, batch.owners[unclear], False)


def _lengthening(batch: Waveforms, chosen: Tensor) -> Tensor:
    """(B, T) factors that give the chosen words the durations of citation forms. The voiced part grows most."""
    syllable, place = ragged_indices(batch.spans[:, 1] - batch.spans[:, 0])
    inside = torch.zeros_like(batch.confidence)
    inside[batch.owners[syllable], batch.spans[syllable, 0] + place] = 1
    spoken = inside.sum(1)
    # A batch has much the same pace, so that it needs little padding.
    wanted = uniform(23, 72) * uniform(-0.2, 0.2, len(chosen)).exp() * batch.counts**0.5
    weights = (
        inside * (0.12 + batch.confidence.square()) * (0.3 * smooth_noise(inside.numel(), 6)).exp().view_as(inside)
    )
    added = chosen * (wanted.clamp(0.7 * spoken, 4 * spoken) - spoken)
    return (1 + (added / weights.sum(1))[:, None] * weights).clamp_min(0.4)


def _smoothed(tracks: Tensor) -> Tensor:
    """(B, T) over 50 ms, since a voice cannot jump from one tone to the next."""
    return F.avg_pool1d(tracks, 5, 1, 2)


def _by_sample(gains: Tensor, samples: Tensor) -> Tensor:
    """(B, T) on the CPU → (B, T × 160) on the device."""
    return F.interpolate(sent(gains, samples)[:, None], size=gains.shape[1] * HOP, mode="linear")[:, 0]
