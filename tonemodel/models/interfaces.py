"""What any model can do by having the members, whatever its base class. `Model` has the methods that have a default.

A protocol's members must be methods, properties or plain attributes: from Python 3.12, `isinstance` does not see a
module's buffers, parameters and submodules. T counts frames, S syllables, D feature columns and K frame labels.
"""

from typing import Protocol, runtime_checkable

from torch import Tensor

from tonemodel.models.analysis import Analysis
from tonemodel.models.speech import Speech


@runtime_checkable
class SyllableFinder(Protocol):
    """A model that finds syllable boundaries without a transcript."""

    def analyse(self, frames: Tensor) -> Analysis:
        """Run on one utterance's (T, D) features."""


@runtime_checkable
class WordScorer(Protocol):
    """A model that scores the tones of a word jointly."""

    def word_scores(self, speech: Speech, tones: Tensor) -> Tensor:
        """(S,) each syllable's equal share of its word's log likelihood ratio, given (S,) tones from 0."""


@runtime_checkable
class LeftToneScorer(Protocol):
    """A model that scores a tone given the previous one. Rescoring does so if `ditones` is true."""

    ditones: bool

    def given_left_tone(self, speech: Speech) -> Tensor:
        """(S, Y + 1, Y) log P(tone | left tone), for each left tone and then a pause."""


@runtime_checkable
class FrameModel(Protocol):
    """A model with posteriors for each frame. `Model` supplies the columns "no tone" and each tone by default."""

    frame_labels: tuple[str, ...]  # the name of each column
    column_tones: tuple[int, ...]  # the tone of each column, or 0 for none

    def frame_posteriors(self, frames: Tensor) -> Tensor:
        """One utterance, (T, D) → (T, K) log posteriors."""


@runtime_checkable
class Traceable(FrameModel, Protocol):
    """A frame model that can be exported to ONNX."""

    def score_rows(self, frames: Tensor, start: int, stop: int) -> Tensor:
        """Rows `start` to `stop` of `frame_posteriors`, with no control flow that depends on the input."""
