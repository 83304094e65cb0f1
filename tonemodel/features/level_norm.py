"""A step that takes the recording's level out of log band powers."""

from dataclasses import dataclass

import numpy as np

from tonemodel.errors import require
from tonemodel.features.step import Form, Step


@dataclass(frozen=True)
class LevelNorm(Step):
    """Subtract the mean log power of the frames, weighted by their amplitude so that silence does not move it.

    Whatever then lies below `-depth` is raised to it, which makes all quiet backgrounds alike.
    """

    name = "level_norm"
    depth: float = 14.0

    def __post_init__(self) -> None:
        require(self.depth > 0, "depth must be positive")

    def after(self, form: Form) -> Form:
        require(form.unit == "other" and not form.gaps, "it needs log_mel or energy, not pitch.")
        return form

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        peak = values.max()
        power = np.exp(values - peak).sum(1) + 1e-30
        level = peak + np.average(np.log(power), weights=np.sqrt(power))
        return np.maximum(values - level, -self.depth).astype(values.dtype)
