"""Cached features as one augmented sequence. A loader's worker can make it, since it needs no weights."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from tonemodel.features.augmentation.batch import FeatureBatch
from tonemodel.features.augmentation.citation_forms import THIRD, impose_citation_forms
from tonemodel.features.augmentation.random import chance
from tonemodel.features.augmentation.utterances import Augmentation
from tonemodel.languages.inventory import ANY
from tonemodel.languages.registry import language_class
from tonemodel.models.ctc.targets import CTCBatch, log_weights
from tonemodel.models.neural.excerpts import excerpts
from tonemodel.models.neural.inputs import AcousticInputs
from tonemodel.models.neural.pretrained_input import PRETRAINED
from tonemodel.models.neural.settings import Settings
from tonemodel.models.neural.targets import Targets, time_masks
from tonemodel.models.neural.trunk import STRIDE, round_up
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.transfers import sent

_LOW_FALLS = 0.12  # without these, nearly every short fall in training would be a fourth tone
_ROUND_FRAMES = 1024  # a sequence has a multiple of this many. Few shapes then occur, whose kernels are prepared once.


class TrainingSequence:
    """Excerpts in a row of T frames, with NaN between them.

    It is no tuple or dataclass, so Lightning leaves it on the CPU, and never rounds its pitch to half precision.

    Args:
        streams: (T, width) each, apart from the pretrained one, which only follows the tempo.
        sources: (T,) the frame of the batch whose pretrained states each frame takes, or -1 for none.
        targets: what is said.
    """

    def __init__(self, streams: dict[str, Tensor], sources: Tensor, targets: Targets) -> None:
        self.streams, self.sources, self.targets = streams, sources, targets

    def frames(self, columns: dict[str, slice], states: Tensor | None, device: torch.device) -> Tensor:
        """(T, D) on the device, with the batch's pretrained `states` in their columns."""
        streams = {name: sent(values, device) for name, values in self.streams.items()}
        if states is not None:
            sources = sent(self.sources, states)
            streams[PRETRAINED] = states.index_select(0, sources.clamp_min(0))
            streams[PRETRAINED][:, 0].masked_fill_(sources < 0, math.nan)  # that marks the whole row as missing
        return torch.cat([streams[name] for name in columns], dim=1)


class AugmentedBatch(NamedTuple):
    speech: Speech  # it holds the pretrained states
    sequences: list[TrainingSequence]  # one for each network


class Augmenter:
    """Simulates voices and channels on log-mel and pitch, for trunks that see `reach` frames on either side."""

    def __init__(self, settings: Settings, inputs: AcousticInputs, language: str, reach: int) -> None:
        self.settings, self.columns = settings, inputs.columns
        self.has_citation_forms = language_class(language).has_citation_forms
        self.augmentation = Augmentation(inputs.bands) if settings.augment and not settings.in_rows else None
        # The fewest frames before an excerpt, and the most that are added to them. CTC needs each excerpt in steps of
        # its own. A U-Net's whole reach would waste much time on silence.
        self.gaps = 2 * STRIDE if settings.ctc_weight else 1, reach // (2 if settings.unet else 1)

    def __call__(self, batch: LabelledSpeech | CTCBatch) -> AugmentedBatch:
        batch = CTCBatch.of(batch)
        with torch.autocast("cpu", enabled=False):
            return AugmentedBatch(batch.speech, [self._sequence(batch) for _ in range(self.settings.networks)])

    def _sequence(self, batch: CTCBatch) -> TrainingSequence:
        speech, readings, counts = batch.speech, batch.readings.cpu().clone(), batch.counts.cpu()
        features, spans = FeatureBatch.from_frames(speech.frames, self.columns, speech.lengths), speech.spans
        sources, labels = torch.arange(len(speech.frames)), readings[:, 0, 1].clone()
        if self.augmentation:
            cut = excerpts(features, speech, self._citation_shares(speech, labels))
            features, spans, sources = cut.batch, cut.spans, cut.sources
            counts = cut.counts if len(spans) else counts
            log_pitch, creak = features.log_pitch, torch.zeros_like(features.log_pitch)
            if len(spans) and self.has_citation_forms:
                log_pitch, creak, tones = impose_citation_forms(features, spans, labels, cut.citation, _LOW_FALLS)
                imposed = cut.citation.repeat_interleave(counts)
                readings[imposed, :, 1] = tones[imposed, None]
            features = self.augmentation(features, log_pitch, creak)

        # Where a tone has been changed, the pretrained states would contradict it. Without them, only tones are learnt.
        masked = chance(self.settings.stream_dropout, len(counts))
        masked[torch.repeat_interleave(counts)[readings[:, 0, 1] != labels]] = True
        if PRETRAINED in self.columns:
            readings[masked.repeat_interleave(counts), :, 0] = ANY
        sources = sources.masked_fill(masked.repeat_interleave(features.lengths), -1)

        # The gaps have random lengths, so that words occur both in isolation and in lists.
        gaps = self.gaps[0] + (self.gaps[1] * torch.rand(len(counts)) ** 3).long()
        rows = torch.arange(len(sources)) + gaps.cumsum(0).repeat_interleave(features.lengths)
        frames, ends = round_up(int(rows[-1]) + 1, _ROUND_FRAMES), features.lengths.cumsum(0)

        def spread(values: Tensor, gap: float) -> Tensor:
            return values.new_full((frames, *values.shape[1:]), gap).index_copy_(0, rows, values)

        hidden = time_masks(self.settings.time_mask, frames)
        targets = Targets(
            readings,
            log_weights(readings, self.settings.other_reading_weight),
            torch.stack([speech.initials, speech.finals], dim=1)[: len(spans) * speech.has_pinyin],
            torch.stack([rows[spans[:, 0]], rows[spans[:, 1] - 1] + 1], dim=1),
            torch.stack([rows[ends - features.lengths] // STRIDE, rows[ends - 1] // STRIDE + 1], dim=1),
            counts,
        )
        streams = {name: spread(values, math.nan) for name, values in features.streams().items()}
        return TrainingSequence(streams, spread(sources, -1).masked_fill_(hidden, -1), targets)

    def _citation_shares(self, speech: Speech, tones: Tensor) -> Tensor:
        """(B,) how often each utterance gets a synthetic contour, if it is an isolated word.

        A word that ends in a third tone never does. Its creak and its drop in level would remain under the new tone,
        and the network would learn to ignore these cues.
        """
        owner = torch.repeat_interleave(speech.counts)
        final_third = (owner.diff(append=torch.tensor([-1])) != 0) & (tones[: len(owner)] == THIRD)
        return torch.full(speech.counts.shape, self.settings.citation_share).index_fill_(0, owner[final_third], 0)
