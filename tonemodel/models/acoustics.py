"""The decoder's interface to an acoustic model: the states of each syllable, and their scores at each frame."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from tonemodel.languages.words import TonalSyllable

PAUSE_CONTEXT = ""
"""The context label of a pause."""


class Acoustics(ABC):
    """An acoustic model as the decoder uses it. A syllable is a left-to-right chain of states, chosen by context."""

    tonal: bool
    scale: float  # the usual weight of these scores against a language model's
    columns: np.ndarray  # (states,) the column of `scores` that each state emits
    stay: np.ndarray  # (states,) the log probability of the self-loop; -inf where there is none
    leave: np.ndarray  # (states,)
    pauses: Mapping[str, tuple[Sequence[int], float]]  # each kind's states, and its log probability as a word
    syllable_penalty: float = -5.0  # the default word penalty without a language model
    skip: float = -math.inf  # the log probability of skipping a state, added to that of leaving the one before it

    def edges(self, syllable: TonalSyllable) -> tuple[str, str]:
        """A syllable's context labels: as the right context of the previous syllable, and as the left of the next.

        A model without cross-syllable contexts treats every neighbour as a pause.
        """
        return PAUSE_CONTEXT, PAUSE_CONTEXT

    def jumps(self, count: int) -> Sequence[int]:
        """The positions among a syllable's `count` states that can be reached by skipping the previous state."""
        return ()

    def piece(self, scores: np.ndarray, start: int, stop: int) -> np.ndarray:
        """The rows of `scores` for one piece of a long recording, which is decoded by itself."""
        return scores[start:stop]

    def for_language_model(self, scores: np.ndarray) -> np.ndarray:
        """The `scores` as a search with a language model uses them."""
        return scores

    @abstractmethod
    def states(self, syllable: TonalSyllable, left: str, right: str) -> Sequence[int]:
        """A syllable's states between two contexts."""

    @abstractmethod
    def scores(self, frames: np.ndarray) -> np.ndarray:
        """(T, D) features → (T, C) log likelihoods."""
