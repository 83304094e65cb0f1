"""The interface of a step: a module that transforms a padded batch of one feature stream."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal, dataclass_transform

from torch import nn

from tonemodel.features.extractors.pitch.base import NEUTRAL_HZ
from tonemodel.features.series import Series


@dataclass(frozen=True)
class Form:
    """The width and unit of a stream between two steps. It lets the order of steps be checked without any audio."""

    width: int = 1
    unit: Literal["hz", "log_hz", "ratio", "other"] = "other"
    gaps: bool = False  # whether values can be missing

    @property
    def neutral(self) -> float:
        """The fill value for a column that has no values at all."""
        return {"hz": NEUTRAL_HZ, "log_hz": math.log(NEUTRAL_HZ), "ratio": 1.0, "other": 0.0}[self.unit]


@dataclass_transform(eq_default=False)
@dataclass(eq=False)
class Step(nn.Module, ABC):
    """One transform of a feature stream, for the cache and `FrontEnd` alike.

    A subclass is a dataclass of its settings. Defined as `class Log(Step, name="log")`, it is listed under that name.
    """

    name: ClassVar[str]
    named: ClassVar[dict[str, type["Step"]]] = {}

    def __init_subclass__(cls, name: str = "") -> None:
        dataclass(cls, eq=False)  # a module must stay hashable
        if name:
            cls.name, Step.named[name] = name, cls

    def __post_init__(self) -> None:
        super().__init__()
        self.check()

    def check(self) -> None:
        """Refuse settings that are out of range."""

    def after(self, form: Form) -> Form:
        """The form of the output, or an error if the step makes no sense on this input."""
        return form

    @abstractmethod
    def forward(self, series: Series, form: Form) -> Series:
        """Transform recordings that have the given form, without modifying them."""
