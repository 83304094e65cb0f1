"""A CTC model as the decoder's acoustic model.

The decoder runs on 10 ms frames, with a chain of states for each syllable. The chain here is start, blank, label,
blank, end. A label is scored only at the anchor frame of a spike, and a start or an end only at a boundary that the
model has proposed. A path's score is therefore its CTC score, and its times are those of whole syllables.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from tonemodel.languages.inventory import ANY, Inventory
from tonemodel.models.acoustics import Acoustics
from tonemodel.models.ctc.spikes import Spikes

# The columns of the scores, which are also the states. The labels follow, and last one for any other syllable.
_START, _END, _BLANK, _PAUSE_START, _PAUSE_END, _PAUSE, _LABELS = range(7)

_FORBIDDEN = -30.0
_FLOOR = -18.0  # of a label or a blank at a spike, so that the search can always get past it
_SYLLABLE_BONUS = 6.0  # offsets a language model's cost per syllable, as other CTC decoders' blank penalty does
_MISPLACED = -0.02  # per frame, for a syllable that covers a pause, or a pause that covers a syllable


class CTCAcoustics(Acoustics):
    """`analyse` gives an utterance's spikes, the spans of the likely ones, and the spans if all were syllables."""

    tonal = True
    scale = 1.0  # chosen on dev, with _SYLLABLE_BONUS
    syllable_penalty = 0.0

    def __init__(
        self, analyse: Callable[[np.ndarray], tuple[Spikes, np.ndarray, np.ndarray]], inventory: Inventory
    ) -> None:
        self.other = _LABELS + len(inventory.bases) * len(inventory.tones)
        self.analyse, self.inventory, self.columns = analyse, inventory, np.arange(self.other + 1)
        self.stay = np.where(np.isin(self.columns, (_BLANK, _PAUSE)), 0, -math.inf)
        self.leave = np.zeros(len(self.columns))
        self.pauses = {"sil": ((_PAUSE_START, _PAUSE, _PAUSE_END), -0.01)}

    def states(self, syllable: tuple[str, int], left: str, right: str) -> Sequence[int]:
        base, tones = self.inventory.base_index(syllable[0]), self.inventory.tones
        label = self.other if base == ANY else _LABELS + base * len(tones) + tones.index(syllable[1] or tones[0])
        return _START, _BLANK, label, _BLANK, _END

    def piece(self, scores: np.ndarray, start: int, stop: int) -> np.ndarray:
        """A cut is a boundary too. Otherwise a syllable that it shortens could not end, and would be lost."""
        rows = scores[start:stop].copy()
        if start:
            rows[0, [_START, _PAUSE_START]] = 5 * _MISPLACED, 0
        if stop < len(scores):
            rows[-1, [_END, _PAUSE_END]] = 5 * _MISPLACED, 0
        return rows

    def for_language_model(self, scores: np.ndarray) -> np.ndarray:
        """Without the bonus, it is often cheaper to drop a syllable than to pay for its word."""
        return np.where((self.columns >= _LABELS) & (scores > _FORBIDDEN), scores + _SYLLABLE_BONUS, scores)

    def scores(self, frames: np.ndarray) -> np.ndarray:
        spikes, likely, every = self.analyse(frames)
        scores = np.full((len(frames), len(self.columns)), _FORBIDDEN, np.float32)
        starts, ends = np.r_[likely, every].T
        scores[starts, _START] = scores[ends - 1, _END] = 0
        scores[np.r_[0, ends[ends < len(frames)]], _PAUSE_START] = scores[starts - 1, _PAUSE_END] = 0
        scores[-1, _PAUSE_END] = 0
        # A pause too short for its three states belongs to the syllable before it.
        scores[starts[starts > 0] - 1, _END] = np.maximum(scores[starts[starts > 0] - 1, _END], 5 * _MISPLACED)
        scores[0, _START], scores[-1, _END] = np.maximum([scores[0, _START], scores[-1, _END]], 5 * _MISPLACED)

        speech = np.zeros(len(frames), bool)
        for start, end in likely.tolist():
            speech[start:end] = True
        scores[:, _BLANK], scores[:, _PAUSE] = _MISPLACED * ~speech, _MISPLACED * speech
        blank = np.maximum(spikes.blank, _FLOOR)
        scores[spikes.anchors, :_LABELS] += blank[:, None]
        labels = (spikes.bases[:, :, None] + spikes.tones[:, None]).reshape(-1, self.other - _LABELS)
        scores[spikes.anchors, _LABELS : self.other] = np.maximum(labels + np.log(-np.expm1(blank))[:, None], _FLOOR)
        scores[spikes.anchors, self.other] = _FLOOR
        return scores
