"""Training from the waveform: cached samples go to the device, through the augmentation, and into the front end."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn

from tonemodel.clock import HOP
from tonemodel.errors import TonemodelError
from tonemodel.features.augmentation.utterances import perturbed_register
from tonemodel.features.augmentation.waveform.base import WaveformAugmentation, torchaudio_functions
from tonemodel.features.augmentation.waveform.batch import Waveforms, padded_frames
from tonemodel.features.extractors.module import float32_by_default, without_autocast
from tonemodel.features.extractors.samples import Samples
from tonemodel.features.front_end import FrontEnd
from tonemodel.features.recipe import Recipe
from tonemodel.models.ctc.targets import CTCBatch
from tonemodel.models.neural.inputs import REGISTER
from tonemodel.models.speech import Speech
from tonemodel.training.examples import Examples
from tonemodel.training.utterances import CTCExamples
from tonemodel.transfers import sent

BATCH_SECONDS = 100.0
"""The default of `batch_seconds` on this path."""

_STREAMS = {  # what is cached. Resynthesis needs the pitch of the clean audio.
    "samples": {"extractor": Samples.name},
    "log_pitch": {"extractor": "neural", "threshold": 0.0, "steps": ["log"]},
    "confidence": {"extractor": "neural", "output": "confidence"},
    REGISTER: {"extractor": "neural", "steps": ["log", "speaker_mean"]},
}
_MARGINS, _WIDE_MARGINS, _WIDE_SHARE = 30, 180, 0.15  # frames of background around the speech: mostly few


class WaveformExamples(Examples):
    """Utterances without most of the background around their speech, and with any `targets` of the pack's frames."""

    def __init__(self, utterances: CTCExamples, targets: np.ndarray | None) -> None:
        self.utterances, self.targets = utterances, targets
        self.extents = torch.tensor(
            [
                (item.table[:, 0].min(), item.table[:, 1].max()) if len(item.table) else (0, len(item.frames))
                for item in utterances.items
            ]
        ).view(-1, 2)

    def __len__(self) -> int:
        return len(self.utterances)

    def lengths(self) -> np.ndarray:
        return np.minimum(self.extents.diff().numpy()[:, 0] + _MARGINS, self.utterances.lengths())

    def fetch(self, items: np.ndarray) -> Waveforms:
        """Shorter speech gets more background in place of padding. The cuts are seeded by the batch's items."""
        random, chosen = np.random.default_rng(items[:4]), [self.utterances.items[item] for item in items]
        (first, stop), whole = self.extents[items].T, torch.tensor([len(item.frames) for item in chosen])
        margins = _WIDE_MARGINS if random.random() < _WIDE_SHARE else _MARGINS
        lengths = whole.clamp_max(padded_frames(stop - first + margins))
        starts = torch.from_numpy(random.integers((stop - lengths).clamp_min(0), first.minimum(whole - lengths) + 1))

        shape, pack = (len(items), padded_frames(lengths)), self.utterances.pack
        frames, targets = np.zeros((*shape, HOP + 3), np.float32), np.zeros(shape, np.int64)
        for row, (item, start, length) in enumerate(zip(chosen, starts.tolist(), lengths.tolist(), strict=True)):
            part = item.frames[start : start + length]
            frames[row, :length] = self.utterances.frames(item.utterance, item.frames)[start : start + length]
            frames[row, length:, HOP] = frames[row, length - 1, HOP]
            if self.targets is not None:
                targets[row, :length] = self.targets[pack.offsets[item.utterance] :][part.start : part.stop]
        log_pitch, confidence, register = torch.from_numpy(frames[..., HOP:].copy()).unbind(2)
        owners = torch.repeat_interleave(torch.tensor([len(item.readings) for item in chosen]))
        table = torch.from_numpy(np.concatenate([item.table for item in chosen])).long()
        table[:, :2] -= starts[owners[: len(table)], None]
        return Waveforms(
            samples=torch.from_numpy(frames[..., :HOP]).flatten(1),
            lengths=lengths,
            log_pitch=log_pitch,
            confidence=confidence,
            targets=torch.from_numpy(targets),
            register=register[:, 0],
            synthetic=torch.zeros(len(items), dtype=torch.bool),
            owners=owners,
            readings=torch.from_numpy(np.concatenate([item.readings for item in chosen])),
            table=table,
        )


class WaveformPath(nn.Module):
    """From `Waveforms` to the features of a model's `recipe`. Each clip is its own speaker, apart from the register."""

    def __init__(self, recipe: Recipe, modules: Mapping[str, WaveformAugmentation]) -> None:
        super().__init__()
        torchaudio_functions()  # fail now, before any data is read
        self.cached, self.augmentation = Recipe(_STREAMS, {Samples.name: Samples}), nn.ModuleList(modules.values())
        try:
            self.front_end = FrontEnd(recipe)
        except TonemodelError as error:
            raise TonemodelError(f"augment= computes the features on the device: {error}") from None

    @torch.no_grad()
    @float32_by_default()
    def forward(self, batch: Waveforms, augment: bool) -> tuple[Tensor, Waveforms]:
        """(B, T, D) features, and the batch that they are of."""
        if self.front_end.anchor.device != batch.samples.device:
            self.to(batch.samples.device)
        with without_autocast(batch.samples.device):
            for module in self.augmentation if augment else ():
                batch = module(batch)
        features = self.front_end(batch.samples, batch.lengths * HOP).frames
        if (stream := self.front_end.recipe.streams.get(REGISTER)) and stream.uses_speakers:
            register = perturbed_register(batch.register) if augment else batch.register
            features[..., self.front_end.recipe.columns[REGISTER]] = sent(register, features)[:, None, None]
        return features, batch


def as_speech(features: Tensor, batch: Waveforms) -> CTCBatch:
    """The (B, T, D) features without their padding, and the syllables, as the models take them."""
    frames = features.flatten(0, 1).index_select(0, sent(batch.present.flatten().nonzero()[:, 0], features))
    table, timed = batch.table, bool(len(batch.table))
    spans = batch.spans + (batch.lengths.cumsum(0) - batch.lengths)[batch.owners[: len(table)], None]
    speech = Speech(frames, batch.lengths, batch.counts * timed, spans, table[:, 2], table[:, 3], table[:, 4:] > 0)
    return CTCBatch(speech, batch.readings, batch.counts)
