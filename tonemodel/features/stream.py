"""One stream of a recipe: an extractor and the steps that follow it."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import torch

from tonemodel.errors import TonemodelError, choose, require
from tonemodel.features.extractors.base import Extractor
from tonemodel.features.series import Series, Speaker
from tonemodel.features.steps.base import Form, Step
from tonemodel.features.steps.normalisation import SequentialNorm, SpeakerStep
from tonemodel.features.steps.registry import STEPS
from tonemodel.ragged import batches
from tonemodel.settings import build, is_list, locate, plain

_BATCH_VALUES = 300_000  # a batch shares the cost of torch's calls, and one of this size stays in the processor's cache


class Stream:
    """Built from `{extractor: name, steps: [...], other keys: the extractor's settings}`.

    `_target_`, the import path of an `Extractor` class, takes the place of `extractor`.
    """

    def __init__(self, settings: Any, extractors: Mapping[str, Callable[..., Extractor]]) -> None:
        require(
            isinstance(settings, Mapping) and (settings.get("extractor") or settings.get("_target_")),
            f"it needs an extractor, as in {{extractor: mfcc}}. Choose from: {', '.join(sorted(extractors))}.",
        )
        own = plain(settings)
        name, target, steps = str(own.pop("extractor", "")), own.pop("_target_", None), own.pop("steps", None) or []
        require(is_list(steps), f"steps must be a list, as in [log, deltas], not {steps!r}")
        require("step" not in own, "unknown setting 'step'. Did you mean 'steps'?")
        self.extractor = build(
            target or name, _own_class(target) if target else choose("extractor", name, extractors), own
        )
        self.steps = [_step(entry) for entry in steps]
        spelled = [{step.name: asdict(step)} if asdict(step) else step.name for step in self.steps]
        origin = {"_target_": target} if target else {"extractor": name}
        self.settings: dict[str, Any] = plain({**origin, **self.extractor.settings, "steps": spelled})

        pitch = self.extractor.is_pitch
        # The input of each step, and then the output of the last.
        self.forms = [Form(self.extractor.width, "hz" if pitch else "other", gaps=pitch)]
        for number, step in enumerate(self.steps, 1):
            try:
                self.forms.append(step.after(self.forms[-1]))
            except TonemodelError as error:
                raise TonemodelError(f"step {number}, {step.name}: {error}") from None
        by_speaker = sum(isinstance(step, SpeakerStep) for step in self.steps)
        require(by_speaker <= 1, "speaker_norm, sequential_norm or speaker_mean can be used only once in a stream")
        self.uses_speakers = by_speaker > 0
        self._sequential = any(isinstance(step, SequentialNorm) for step in self.steps)

    @property
    def form(self) -> Form:
        """What the stream holds after its last step."""
        return self.forms[-1]

    @property
    def is_linked(self) -> bool:
        """Whether the stream only repeats its extractor's rows, and is large. Packs read it from the cache."""
        large = self.extractor.step > 1 or self.extractor.bulky
        return large and not self.steps and type(self.extractor).finish is Extractor.finish

    def shape(self, series: Series, stop: int | None = None) -> Series:
        """Apply the steps, or those before the index `stop`."""
        for step, form in zip(self.steps[:stop], self.forms, strict=False):
            series = step(series, form)
        return series

    def observe(self, series: Series) -> None:
        """Add the recordings to their speakers' statistics. All of a speaker's are observed before any is shaped."""
        for index, step in enumerate(self.steps):
            if isinstance(step, SpeakerStep) and not self._sequential:
                step.observe(self.shape(series, index))

    def batches(self, raws: Sequence[np.ndarray], speakers: Sequence[Speaker]) -> Iterator[tuple[list[int], Series]]:
        """Raw extractor output in batches of similar lengths, each with the indices of its recordings."""
        by_length = batches([len(raw) for raw in raws], _BATCH_VALUES // max(form.width for form in self.forms))
        for batch in [list(range(len(raws)))] if self._sequential and raws else by_length:
            values = [self.extractor.finish(raws[index]) for index in batch]
            yield batch, Series.from_arrays(values, speakers and [speakers[index] for index in batch])


def repeat_rows(rows: np.ndarray, step: int, frames: np.ndarray) -> None:
    """Fill float32 `frames` with each of the `rows` repeated `step` times, without a temporary copy."""
    for offset in range(step):  # torch converts float16 many times faster than NumPy
        target = torch.from_numpy(frames)[offset::step]
        target.copy_(torch.from_numpy(rows)[: len(target)])


def _own_class(target: object) -> type[Extractor]:
    found = locate(str(target))
    require(
        isinstance(found, type) and issubclass(found, Extractor),
        f"'{target}' is not a subclass of tonemodel.Extractor.",
    )
    require(not inspect.isabstract(found), f"'{target}' must define width and extract.")
    return found


def _step(entry: Any) -> Step:
    if isinstance(entry, str):
        entry = {entry: {}}
    require(
        isinstance(entry, Mapping) and len(entry) == 1,
        f"a step is a name or {{name: {{settings}}}}, as in {{median: {{width: 3}}}}, not {entry!r}",
    )
    ((name, settings),) = entry.items()
    return build(name, choose("step", name, STEPS), {} if settings is None else settings)
