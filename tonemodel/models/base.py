"""The base classes of models: their interface for training and inference."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from tonemodel.algorithms.statistics import Statistics, accumulate
from tonemodel.errors import require
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.registry import default_inventory
from tonemodel.models.acoustics import Acoustics
from tonemodel.models.analysis import Analysis
from tonemodel.models.interfaces import FrameModel, SyllableFinder
from tonemodel.models.speech import LabelledSpeech, Speech


class Head(NamedTuple):
    """One classification task within a training batch."""

    scores: Tensor  # (N, K), higher is likelier
    targets: Tensor  # (N,) classes
    weight: float = 1.0


class Rows(NamedTuple):
    """What the rows of a frame model's posteriors are."""

    labels: tuple[str, ...]  # of the columns
    step: int  # the 10 ms frames in a row
    units: str | None = None  # if they come from a CTC head


class TonePattern(NamedTuple):
    """The contours that a model has learned for one tone in one context, for the report."""

    tone: int
    conditions: tuple[tuple[str, bool], ...]  # the questions that define the context, and their answers
    syllables: int  # training examples
    curves: np.ndarray  # (Q, points) over the syllable's time
    weights: np.ndarray  # (Q,)


class Model(nn.Module):
    """A model is trained by one EM pass for each name in `passes`, and then by gradient steps on its `heads`.

    Its tensors never change shape, so a checkpoint from any stage of training loads into a newly built model.
    They take their sizes from its `inventory`, which is Mandarin's by default. In shapes, Y counts the tones.
    """

    has_tones = True
    """False for a model whose units are toneless."""

    has_ctc = False
    """Whether it has a CTC head, and so `ctc_posteriors`, and an `analyse` that gives a `CTCAnalysis`."""

    frame_step = 1
    """The 10 ms frames that one row of `frame_posteriors` covers."""

    training_task = "syllables"
    """The name of the task in `training/tasks/` that trains it. Its config says the same, as `model.task`."""

    passes: tuple[str, ...] = ()

    pass_batch_factor = 1
    """On a GPU, the passes take so many times `batch_size`. Their statistics do not depend on the batches."""

    differentiable = True
    """Whether gradient epochs can follow the passes."""

    needs_float64 = False
    """Whether it computes in float64 on its device. On a device without float64, the verbs then run it on the CPU."""

    def __init__(self, inventory: Inventory | None = None) -> None:
        super().__init__()
        self.inventory = inventory or default_inventory()

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The names of the columns of its posteriors."""
        return self.inventory.tone_labels

    @cached_property
    def frame_labels(self) -> tuple[str, ...]:
        """The name of each column of `frame_posteriors`, for a model that has that method."""
        return "no_tone", *self.inventory.tone_labels

    @cached_property
    def column_tones(self) -> tuple[int, ...]:
        """The tone of each of those columns, or 0 for none."""
        return 0, *self.inventory.tones

    def rows(self, units: str | None = None) -> Rows:
        """The rows that `many_posteriors` gives for these `units`."""
        return Rows(self.frame_labels, self.frame_step)

    @torch.no_grad()
    def fit(self, batches: Iterable[tuple[Speech, Tensor]]) -> Self:
        """Run all the EM passes, and return the model.

        Args:
            batches: (speech, tones) pairs, where `tones` (S,) counts from 0 for tone 1. A list or a `DataLoader`
                is read once per pass. A generator is read once, and kept in memory.
        """
        require(self.passes, f"{type(self).__name__} has no EM passes. Train it by gradient steps.")
        batches = list(batches) if isinstance(batches, Iterator) else batches
        kinds = set()
        for stage in self.passes:
            totals: Statistics = {}
            for speech, tones in (LabelledSpeech.of(one, self.inventory) for one in batches):
                kinds.add((speech.has_pinyin, speech.has_words))
                require(len(kinds) == 1, "give pinyin, and its grouping into words, for every batch or for none.")
                batch = LabelledSpeech(speech.to(self.device, next(self.parameters()).dtype), tones.to(self.device))
                accumulate(totals, self.summarize(batch, stage))
            require(totals, f"fit got no batches in the pass '{stage}'. If they can be read only once, give a list.")
            self.update(totals, stage)
        return self

    def summarize(self, batch: Any, stage: str) -> Statistics:
        """The E-step: a batch's statistics for the named pass."""
        raise NotImplementedError

    def update(self, statistics: Statistics, stage: str) -> dict[str, float]:
        """The M-step: set parameters from the statistics of the whole corpus. Returns metrics to log."""
        raise NotImplementedError

    def heads(self, batch: Any) -> list[Head]:
        """Scores and targets for the loss. The first head is the one whose accuracy is reported."""
        return []

    def losses(self, batch: Any) -> Sequence[Head | Tensor]:
        """The terms of the training loss: heads for the configured loss, and finished values."""
        return self.heads(batch)

    def losses_as_given(self, batch: Any) -> Sequence[Head | Tensor]:
        """`losses` for a batch whose waveform was augmented, without any augmentation that needs the CPU."""
        return self.losses(batch)

    def completed_settings(self) -> dict[str, Any]:
        """Those of its settings in which it has written out something that it looked up, for the checkpoint."""
        return {}

    def augmenter(self) -> Callable[[Any], Any] | None:
        """A function that the data loader applies to each batch for `losses`. It must pickle without the weights."""
        return None

    def tone_posteriors(self, speech: Speech) -> Tensor:
        """(S, Y) log posteriors of each syllable's tone."""
        raise NotImplementedError

    def given_expected(self, speech: Speech, expected: Tensor) -> Tensor:
        """The same, for `check`. The (S,) `expected` classes may serve as context, but not as a syllable's prior."""
        return self.tone_posteriors(speech)

    def many_posteriors(self, recordings: Sequence[Tensor], units: str | None = None) -> list[Tensor]:
        """A `FrameModel`'s `frame_posteriors` of each recording. Only one that `has_ctc` is given `units`."""
        return list(map(cast(FrameModel, self).frame_posteriors, recordings))

    def analyse_many(self, recordings: Sequence[Tensor]) -> Iterator[Analysis]:
        """A `SyllableFinder`'s `analyse` of each recording. A model overrides these two to compute in batches."""
        return map(cast(SyllableFinder, self).analyse, recordings)

    def drop_bigram(self) -> None:
        """Go by the sound alone from now on, if it also has a model of the syllables' sequence."""

    def acoustics(self) -> Acoustics | None:
        """Its states and their scores for the decoder, or None if it cannot tell base syllables apart."""
        return None

    def tone_patterns(self) -> list[TonePattern]:
        """The learned contours, for models that have any."""
        return []

    @property
    def device(self) -> torch.device:
        return next(self.parameters()).device

    def parameter_count(self) -> int:
        """The number of parameters in use."""
        return sum(parameter.numel() for parameter in self.parameters())


class SyllableScorer(Model):
    """The base class of models that score the tones of each syllable, given its boundaries.

    A subclass implements `forward`, from a `Speech` to (S, Y) scores. `tone_posteriors` turns those into calibrated
    log posteriors. This class takes only the `inventory`. A subclass that is named in a config is built with these:

    Args:
        streams: the number of columns of each feature stream, passed first.
        inventory: its language's, if it has such an argument. Without, it is a model of Mandarin's five tones.
        **settings: the other keys of the `model` section, checked against the subclass's annotations.

    >>> import torch, tonemodel
    >>> class Midpoint(tonemodel.SyllableScorer):
    ...     def __init__(self, streams):
    ...         super().__init__()
    ...         self.linear = torch.nn.Linear(sum(streams.values()), 5)
    ...     def forward(self, speech):
    ...         return self.linear(speech.frames[speech.spans.sum(1) // 2])
    >>> speech = tonemodel.Speech.from_tensors([torch.zeros(40, 1)], [torch.tensor([[0, 20], [20, 40]])])
    >>> Midpoint({"pitch": 1}).tone_posteriors(speech).shape
    torch.Size([2, 5])
    """

    temperature: Tensor
    variety_matrix: Tensor | None  # (Y + 1, Y, Y) P(labelled tone | previous recognised tone or none, recognised tone)

    def __init__(self, inventory: Inventory | None = None) -> None:
        super().__init__(inventory)
        self.register_buffer("temperature", torch.ones(()))  # fitted on dev once training has ended
        self.register_buffer("variety_matrix", None)
        self.register_load_state_dict_pre_hook(_allocate_variety_matrix)

    def forward(self, speech: Speech) -> Tensor:
        """(S, Y) scores: log posteriors, up to a constant per syllable and before calibration."""
        raise NotImplementedError

    def heads(self, batch: LabelledSpeech) -> list[Head]:
        speech, tones = batch
        return [Head(self(speech), tones)]

    def uncalibrated(self, speech: Speech) -> Tensor:
        """The scores, times the tone variety matrix if the model has one."""
        return self._with_varieties(self(speech), speech)

    def tone_posteriors(self, speech: Speech) -> Tensor:
        return self.calibrated(self(speech), speech)

    def calibrated(self, scores: Tensor, speech: Speech) -> Tensor:
        """(S, Y) log posteriors from the scores that `forward` gave the speech."""
        return (self._with_varieties(scores, speech) / self.temperature).log_softmax(-1)

    def set_temperature(self, temperature: float) -> None:
        self.temperature.fill_(temperature)

    def set_variety_matrix(self, matrix: Tensor | None) -> None:
        self.variety_matrix = None if matrix is None else matrix.to(self.device)

    def _with_varieties(self, scores: Tensor, speech: Speech) -> Tensor:
        if self.variety_matrix is None:
            return scores
        return scores + self.variety_matrix[variety_cells(scores, speech)].log()


def variety_cells(scores: Tensor, speech: Speech) -> tuple[Tensor, Tensor]:
    """For each syllable, the tone recognised before it (Y after a pause) and its own recognised tone."""
    recognised = scores.argmax(-1)
    return recognised.roll(1).masked_fill(speech.pauses[:, 0].to(scores.device), scores.shape[1]), recognised


def _allocate_variety_matrix(model: SyllableScorer, state: Mapping[str, Tensor], prefix: str, *_: object) -> None:
    stored = state.get(f"{prefix}variety_matrix")
    model.variety_matrix = None if stored is None else torch.empty_like(stored, dtype=torch.float, device=model.device)
