"""The interface of a step: a transform of a (frames, columns) array, in which NaN marks a missing value."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from tonemodel.features.extractors.pitch.base import NEUTRAL_HZ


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


@dataclass(frozen=True)
class Step(ABC):
    """One transform of a feature stream. A subclass's fields are its settings."""

    name: ClassVar[str]

    def after(self, form: Form) -> Form:
        """The form of the output, or an error if the step makes no sense on this input."""
        return form

    @abstractmethod
    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        """Transform one recording's `values`, which have the given form, without modifying them."""
