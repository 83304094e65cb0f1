"""The task `frames`: windows of frames, with a tone or a unit as the target of each."""

from collections.abc import Sequence

import numpy as np
import torch
from lightning.fabric.utilities import move_data_to_device

from tonemodel.alignment.frame_units import frame_units
from tonemodel.clock import to_frame
from tonemodel.corpus.records import Syllable
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import require
from tonemodel.features.augmentation.waveform.batch import Waveforms
from tonemodel.features.storage.pack import Pack
from tonemodel.languages.registry import language_of
from tonemodel.models.base import Model
from tonemodel.models.frame.scorer import FrameScorer, FrameWindows
from tonemodel.models.speech import fits_audio
from tonemodel.training.examples import Examples
from tonemodel.training.tasks.base import Task, TrainingData
from tonemodel.transfers import sent

_TANDEM_FRAMES = 50_000  # enough for a covariance of a few hundred columns
_TANDEM_BATCH = 2048


class FrameTask(Task):
    model: FrameScorer
    takes_waveforms = True

    @property
    def needs_epochs(self) -> bool:
        return True

    def check(self) -> None:
        super().check()
        one_length = f"{self.checkpoint.name} trains on windows of one length, so leave out length_buckets."
        require(self.config.length_buckets == 1 or self.waveforms, one_length)
        require(not self.config.batch_seconds or self.waveforms, one_length.replace("length_buckets", "batch_seconds"))
        require(
            not self.changes_tones,
            "augment.citation changes the tones of syllables, and not the targets of frames. Set it to null.",
        )

    def dev_examples(self, pack: Pack, skipped: Skipped) -> Examples:
        return FrameExamples(self.model, pack, skipped)

    def examples(self, data: TrainingData) -> Examples:
        return FrameExamples(self.model, data.pack, data.skipped)

    def frame_targets(self, data: TrainingData) -> np.ndarray:
        return FrameExamples(self.model, data.pack, data.skipped).targets

    def from_waveforms(self, features: torch.Tensor, batch: Waveforms) -> FrameWindows:
        """Each clip is one long window."""
        reach, stride = self.model.reach, self.model.stride
        rows = torch.arange(-reach, features.shape[1] + reach).clamp_min(0).minimum(batch.lengths[:, None] - 1)
        rows = rows + features.shape[1] * torch.arange(len(rows))[:, None]
        scored = batch.present[:, ::stride].flatten().nonzero()[:, 0]
        rows, scored, targets = (
            sent(one, features) for one in (rows, scored, batch.targets[:, ::stride].flatten()[scored])
        )
        return FrameWindows(features.flatten(0, 1)[rows], scored, targets)

    @torch.no_grad()
    def finish(self, train: Examples, data: TrainingData) -> None:
        """Fit the PCA of the model's tandem features on an even sample of its training frames."""
        model = self.model
        run = max(int(train.lengths().mean()) // model.stride, 1) if self.waveforms else model.run
        items, logits = np.arange(0, len(train), max(len(train) * run // _TANDEM_FRAMES, 1)), []
        for batch in map(train.fetch, np.array_split(items, min(-(-len(items) * run // _TANDEM_BATCH), len(items)))):
            logits.append(model.heads(self.prepared(move_data_to_device(batch, model.device)))[0].scores)
        model.fit_tandem(torch.cat(logits).log_softmax(-1))


class FrameExamples(Examples):
    """Training windows for frame classifiers. Each covers `run` × `stride` frames, and scores every `stride`-th.

    The offset of those frames is seeded by the batch's item numbers, so it changes each epoch and repeats on resuming.
    """

    def __init__(self, model: FrameScorer, pack: Pack, skipped: Skipped) -> None:
        self.pack, self.stride, self.stretch = pack, model.stride, model.run * model.stride
        self.scored = np.arange(model.run) * model.stride
        self.window = np.arange(-model.reach, self.scored[-1] + model.reach + 1)
        self.targets = np.zeros(len(pack.frames), np.int16)
        lengths = np.diff(pack.offsets)
        for index, (utterance, start) in enumerate(zip(pack.utterances, pack.offsets, strict=False)):
            if fits_audio(utterance, lengths[index], skipped):
                self.targets[start : start + lengths[index]] = frame_targets(model, utterance.syllables, lengths[index])
            else:
                lengths[index] = 0
        self.first_items = np.concatenate([[0], (-(-lengths // self.stretch)).cumsum()])

    def __len__(self) -> int:
        return int(self.first_items[-1])

    def fetch(self, items: np.ndarray) -> FrameWindows:
        owners = np.searchsorted(self.first_items, items, side="right") - 1
        first, last = self.pack.offsets[owners, None], self.pack.offsets[owners + 1, None] - 1
        phases = np.random.default_rng(items[:4]).integers(self.stride, size=len(items))
        starts = np.minimum(first + ((items - self.first_items[owners]) * self.stretch + phases)[:, None], last)
        windows = self.pack.take((starts + self.window).clip(first, last))
        scored = np.flatnonzero(starts + self.scored <= last)
        targets = self.targets[(starts + self.scored).ravel()[scored]].astype(np.int64)
        return FrameWindows(*map(torch.from_numpy, (windows, scored, targets)))


def needs_phones(model: Model) -> bool:
    """Whether the model's targets depend on the times of phones, and not only on those of syllables."""
    return isinstance(model, FrameScorer) and model.targets != "syllable_tones"


def frame_targets(model: Model, syllables: Sequence[Syllable], frames: int) -> np.ndarray:
    """(frames,) each frame's target, as a column of the model's frame posteriors."""
    if isinstance(model, FrameScorer) and model.unit_set:
        return frame_units(syllables, frames, model.unit_set) + 1
    tones = np.zeros(frames, int)
    for syllable in syllables:
        tones[to_frame(syllable.start) : to_frame(syllable.end)] = 1 + model.inventory.tone_index(syllable.tone)
    if needs_phones(model):  # only the phones that the thesis writes with a tone keep it, or else the rime
        unit_sets = language_of(model.inventory).unit_sets()
        tonemes = unit_sets.get("toneme_cts", unit_sets["initial_final"])
        tonal = np.array([False, *(unit.tone > 0 for unit in tonemes.inventory)])
        tones *= tonal[frame_units(syllables, frames, tonemes) + 1]
    return tones
