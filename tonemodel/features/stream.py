"""One stream of a recipe: an extractor and the steps that follow it."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from tonemodel.errors import TonemodelError, choose, require
from tonemodel.features.extractors.base import Extractor
from tonemodel.features.moments import Moments
from tonemodel.features.steps.base import Form, Step
from tonemodel.features.steps.normalisation import SequentialNorm, SpeakerNorm, SpeakerStep
from tonemodel.features.steps.registry import STEPS
from tonemodel.settings import build, is_list, locate, plain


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
        places = [index for index, step in enumerate(self.steps) if isinstance(step, SpeakerStep)]
        require(len(places) <= 1, "speaker_norm, sequential_norm or speaker_mean can be used only once in a stream")
        self._speaker_step = places[0] if places else None
        self._sequential = any(isinstance(step, SequentialNorm) for step in self.steps)

    @property
    def form(self) -> Form:
        """What the stream holds after its last step."""
        return self.forms[-1]

    @property
    def uses_speakers(self) -> bool:
        return self._speaker_step is not None

    @property
    def is_coarse(self) -> bool:
        """Whether the stream only repeats its extractor's rows, which are longer than a frame. Packs leave it out."""
        return self.extractor.step > 1 and not self.steps and type(self.extractor).finish is Extractor.finish

    def new_speaker(self) -> Moments:
        """Empty statistics for the step that needs them."""
        return Moments(self.forms[self._speaker_step or 0].width)

    def observe(self, raw: np.ndarray, speaker: Moments) -> None:
        """Add one recording to its speaker's statistics, unless all of its values are missing."""
        values = self.extractor.finish(raw)
        if self.uses_speakers and not self._sequential and not np.isnan(values).all():
            for step, form in zip(self.steps[: self._speaker_step], self.forms, strict=False):
                values = step.apply(values, form)
            speaker.add(values)

    def shape(self, raw: np.ndarray, speaker: Moments | None = None) -> np.ndarray:
        """Apply the steps to raw extractor output. Without `speaker`, statistics come from this recording alone.

        Under `sequential_norm` it is here, and not in `observe`, that the recording is added to them.
        """
        values = self.extractor.finish(raw)
        blank = np.isnan(values).all()
        for step, form in zip(self.steps, self.forms, strict=False):
            if isinstance(step, SpeakerNorm) and blank:
                values = values * 0  # filling takes the speaker's mean; what is missing stays missing
            elif isinstance(step, SpeakerStep) and speaker is not None:
                values = step.given(values, speaker)
            else:
                values = step.apply(values, form)
        return values


def repeat_rows(rows: np.ndarray, step: int, frames: np.ndarray) -> None:
    """Fill float32 `frames` with each of the `rows` repeated `step` times, without a temporary copy."""
    import torch  # it converts float16 many times faster than NumPy

    for offset in range(step):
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
