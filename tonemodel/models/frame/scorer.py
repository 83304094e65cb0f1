"""The base class of models that give each frame a posterior over tones or tonemes, without a transcript."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional as F

from tonemodel.algorithms.statistics import Statistics
from tonemodel.errors import check_choice, require
from tonemodel.features.columns import Streams
from tonemodel.features.moments import mean_and_variance, window_means
from tonemodel.features.waveform import blocks
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.registry import default_inventory, language_of, unit_set_of
from tonemodel.models.acoustics import Acoustics
from tonemodel.models.base import Head, Model
from tonemodel.models.frame.decoding import NetworkAcoustics
from tonemodel.models.precision import as_float64
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.ragged import ragged_indices

TONE_TARGETS = ("syllable_tones", "phone_tones")
SILENCE_LABEL = "sil"

_BLOCK, _GPU_BLOCK = 2048, 32768  # frames at a time, so that a long recording needs little memory
_LIMIT = 6.0  # features are clipped at this many standard deviations, since pitch errors can be far larger
_PRIOR_FLOOR = 2e-5  # dividing by a smaller prior would favour the units that training never saw
_LOG_FLOOR = -20.0  # below this, a log posterior is noise that would dominate the principal components


class FrameWindows(NamedTuple):
    """A training batch: N windows, in each of which the model scores `run` frames."""

    windows: Tensor  # (N, W, D)
    scored: Tensor  # (M,) which of the N × run frames lie within their utterance, in rising order
    targets: Tensor  # (M,) their columns


class FrameScorer(Model):
    """The base class of frame classifiers. A subclass implements `forward`, from windows of frames to logits.

    Column 0 is silence, or no tone. The others are the tones, or `unit_set.inventory` in order.

    Args:
        streams: the number of columns of each feature stream.
        targets: `syllable_tones`, `phone_tones`, or the name of a unit set such as `initial_final`.
        reach: the frames of context that `forward` needs on each side of a frame.
        stride: training scores every `stride`-th frame.
        run: the frames that are scored in each training window.
        inventory: the tones, onsets and rimes of the language. Mandarin's by default.

    >>> import torch, tonemodel
    >>> class Linear(tonemodel.FrameScorer):
    ...     def __init__(self, streams):
    ...         super().__init__(streams, "syllable_tones", reach=0)
    ...         self.linear = torch.nn.Linear(sum(streams.values()), len(self.labels))
    ...     def forward(self, windows, step=1):
    ...         return self.linear(self.standardise(windows[:, ::step]))
    >>> Linear({"pitch": 1}).frame_posteriors(torch.zeros(50, 1)).shape
    torch.Size([50, 6])
    """

    training_task = "frames"
    passes = ("statistics",)
    priors: Tensor
    mean: Tensor
    scale: Tensor
    tandem_mean: Tensor
    tandem_axes: Tensor

    def __init__(
        self,
        streams: Streams,
        targets: str,
        reach: int,
        stride: int = 1,
        run: int = 1,
        inventory: Inventory | None = None,
    ) -> None:
        super().__init__(inventory)
        check_choice("model.targets", targets, [*TONE_TARGETS, *language_of(default_inventory()).unit_sets()])
        require(stride >= 1, "model.stride must be at least 1.")
        self.targets, self.reach, self.stride, self.run = targets, reach, stride, run
        self.unit_set = None if targets in TONE_TARGETS else unit_set_of(self.inventory, targets, "model.targets")
        if self.unit_set:
            self.frame_labels = (SILENCE_LABEL, *(unit.label for unit in self.unit_set.inventory))
            self.column_tones = (0, *(unit.tone for unit in self.unit_set.inventory))
        self.labels, self.has_tones = self.frame_labels, any(self.column_tones)

        width, classes = sum(streams.values()), len(self.labels)
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("scale", torch.ones(width))
        self.register_buffer("priors", torch.full((classes,), 1 / classes))
        self.register_buffer("tandem_mean", torch.zeros(classes))
        self.register_buffer("tandem_axes", torch.eye(classes))

    def forward(self, windows: Tensor, step: int = 1) -> Tensor:
        """(N, W, D) → (N, L, K) logits of every `step`-th frame that has `reach` frames on either side."""
        raise NotImplementedError

    def standardise(self, frames: Tensor) -> Tensor:
        """Normalise with the training set's mean and variance, clip outliers, and set missing values to 0."""
        standard = ((frames - self.mean) * self.scale).clamp(-_LIMIT, _LIMIT)
        return torch.where(standard.isnan(), 0.0, standard)

    def heads(self, batch: FrameWindows) -> list[Head]:
        scores = self(batch.windows, self.stride).flatten(0, 1)
        return [
            Head(scores if len(batch.scored) == len(scores) else scores.index_select(0, batch.scored), batch.targets)
        ]

    def frame_posteriors(self, frames: Tensor) -> Tensor:
        """One utterance, (T, D) → (T, K) log posteriors. Its first and last frames are repeated beyond its ends."""
        size = _BLOCK if frames.is_cpu else _GPU_BLOCK
        return torch.cat([self.score_rows(frames, start, stop) for start, stop in blocks(len(frames), size)])

    def many_posteriors(self, recordings: Sequence[Tensor], units: str | None = None) -> list[Tensor]:
        """The `frame_posteriors` of each recording. They are scored as one, with their ends repeated between them."""
        if len(recordings) < 2:
            return super().many_posteriors(recordings)
        padded = [F.pad(frames.T, (self.reach, self.reach), "replicate").T for frames in recordings]
        scores = self.frame_posteriors(torch.cat(padded)).split(list(map(len, padded)))
        return [own[self.reach : len(own) - self.reach] for own in scores]

    def score_rows(self, frames: Tensor, start: int, stop: int) -> Tensor:
        """Rows `start` to `stop` of `frame_posteriors`."""
        rows = torch.arange(start - self.reach, stop + self.reach, device=frames.device).clamp(0, frames.shape[0] - 1)
        return self(frames[rows][None])[0].float().log_softmax(-1)

    def tone_posteriors(self, speech: Speech) -> Tensor:
        posteriors = [self.frame_posteriors(frames) for frames in speech.frames.split(speech.lengths.tolist())]
        return pool_tones(self.column_tones, torch.cat(posteriors), speech.spans, self.inventory)

    def acoustics(self) -> Acoustics | None:
        return NetworkAcoustics(self.frame_posteriors, self.priors, self.unit_set) if self.unit_set else None

    @torch.no_grad()
    def summarize(self, batch: FrameWindows | LabelledSpeech, stage: str) -> Statistics:
        """A (speech, tones) pair has no phone times, so it changes the priors only for `syllable_tones`."""
        if isinstance(batch, FrameWindows):
            centres = batch.windows[:, self.reach : batch.windows.shape[1] - self.reach : self.stride]
            frames = as_float64(centres.flatten(0, 1)[batch.scored])
            targets = batch.targets.to(frames.device)
            counts = frames.new_zeros(len(self.labels)).index_add_(0, targets, frames.new_ones(len(frames)))
        else:
            speech, tones = LabelledSpeech.of(batch, self.inventory)
            frames, counts = as_float64(speech.frames), as_float64(self.priors)
            if self.targets == "syllable_tones":
                tonal = tones.cpu().bincount(speech.durations.double(), len(self.inventory.tones))
                counts = torch.cat([(len(frames) - tonal.sum(0, keepdim=True)).clamp_min(0), tonal]).to(frames)
        moments = torch.stack([(~frames.isnan()).sum(0), frames.nansum(0), frames.square().nansum(0)])
        return {"moments": moments, "counts": counts}

    def update(self, statistics: Statistics, stage: str) -> dict[str, float]:
        mean, variance = mean_and_variance(*statistics["moments"])
        self.mean.copy_(mean)
        self.scale.copy_(variance.clamp_min(1e-8).rsqrt())
        shares = (statistics["counts"] / statistics["counts"].sum()).clamp_min(_PRIOR_FLOOR)
        self.priors.copy_(shares / shares.sum())
        return {}

    def fit_tandem(self, posteriors: Tensor) -> None:
        """Find the principal axes of (N, K) log posteriors of training frames."""
        posteriors = posteriors.clamp_min(_LOG_FLOOR).cpu().double()
        self.tandem_mean.copy_(posteriors.mean(0))
        self.tandem_axes.copy_(torch.linalg.eigh(posteriors.T.cov(correction=0)).eigenvectors.flip(1))

    def tandem(self, posteriors: Tensor, dimensions: int) -> Tensor:
        """(T, K) log posteriors → (T, dimensions) their first principal components."""
        return (posteriors.clamp_min(_LOG_FLOOR) - self.tandem_mean) @ self.tandem_axes[:, :dimensions]


def pool_tones(column_tones: Sequence[int], posteriors: Tensor, spans: Tensor, inventory: Inventory) -> Tensor:
    """(T, K) frame log posteriors → (S, Y) syllable log posteriors, given the syllables' (S, 2) spans.

    It averages each tone's log posterior over the frames, each weighted by its probability of having any tone.
    """
    members = (torch.tensor(column_tones)[:, None] == torch.tensor(inventory.tones)).to(posteriors)
    if torch.compiler.is_exporting():  # the same mean from running sums, whose shapes do not depend on the spans
        tones = (posteriors.exp() @ members).clamp_min(1e-12)
        weights = tones.sum(1, keepdim=True).double()
        return window_means(tones.log(), weights, spans[:, 0], spans[:, 1]).float().log_softmax(-1)
    owner, place = ragged_indices(spans[:, 1] - spans[:, 0])
    tones = (posteriors[spans[owner, 0] + place].exp() @ members).to(posteriors).clamp_min(1e-12)
    weights = tones.sum(1, keepdim=True)
    sums = tones.new_zeros(len(spans), 1 + len(inventory.tones))
    sums.index_add_(0, owner.to(tones.device), torch.cat([weights, weights * tones.log()], dim=1))
    return (sums[:, 1:] / sums[:, :1]).log_softmax(-1)


def merge_posteriors(posteriors: Sequence[Tensor]) -> Tensor:
    """Average several models' (T, K) posteriors, each frame weighted by 1 / its entropy. Logs in, logs out."""
    if len(posteriors) == 1:
        return posteriors[0]
    stacked = torch.stack(list(posteriors))
    entropies = torch.special.entr(stacked.exp()).sum(-1, keepdim=True).clamp_min(1e-6)
    return (stacked + (-entropies.log()).log_softmax(0)).logsumexp(0)
