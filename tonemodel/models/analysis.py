"""The result of one pass of a network over an utterance, from which syllables are both found and scored."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from torch import Tensor


class Found(NamedTuple):
    """The syllables that a model has found without a transcript."""

    spans: Tensor  # (S, 2) first frame and one past the last, on the CPU
    bases: list[str] | None = None  # their toneless pinyin, if the model recognises it


class Analysis(ABC):
    @abstractmethod
    def find(self) -> Found: ...

    @abstractmethod
    def scores(self, spans: Tensor) -> Tensor:
        """(S, Y) the tone scores that the model's `forward` would give any (S, 2) spans."""

    def revised(self, posteriors: Tensor, spans: Tensor) -> Tensor:
        """The (S, Y) calibrated log posteriors of consecutive syllables, after any model of their sequence."""
        return posteriors
