"""Recognition by a network that has all the heads: CTC names the syllables, helped by the frame head and the bigram."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from tonemodel.features.augmentation.citation_forms import WORD_SYLLABLES
from tonemodel.models.ctc.analysis import CTCAnalysis
from tonemodel.models.neural.encoding import Encoding
from tonemodel.models.neural.segmentation import best_spans

_SLOW, _DRAWN_OUT = 30, 50  # the frames of a syllable in which CTC may spike twice, and of one that may seem to be two
_CREAK = 25  # the most frames for which the voice may stop within a third tone
_SURE = 0.7  # the probability of a spike


@dataclass
class JointAnalysis(CTCAnalysis):
    encoding: Encoding

    def chosen_spikes(self) -> np.ndarray:
        """The strongest in each syllable of the frame head counts too, and in a slow one only sure others do."""
        chosen, blank = self.spikes.likely, self.spikes.blank
        for start, end in self._joined_spans():
            first, stop = self.spikes.anchors.searchsorted([start, end])
            if first < stop:
                if end - start >= _SLOW:
                    chosen[first:stop] &= blank[first:stop] < np.log(1 - _SURE)
                chosen[first + blank[first:stop].argmin()] = True
        return chosen

    def _joined_spans(self) -> list[list[int]]:
        """The frame head's syllables. Two slow ones are the halves of one, unless CTC hears a syllable in each."""
        likely = self.spikes.anchors[self.spikes.likely]
        joined: list[list[int]] = []
        for start, end in [] if self.classes is None else best_spans(self.classes).tolist():
            first, stop = joined[-1] if joined else (0, 0)
            slow = end - first >= _DRAWN_OUT and min(end - start, stop - first) >= _DRAWN_OUT // 4
            if (
                slow
                and start - stop <= _CREAK
                and not np.diff(likely.searchsorted([[first, stop], [start, end]])).all()
            ):
                start = joined.pop()[0]
            joined.append([start, end])
        return joined

    def base_scores(self, spikes: np.ndarray, spans: Tensor) -> np.ndarray:
        bigram, bases = self.encoding.bigram, super().base_scores(spikes, spans)
        if bigram.is_empty or len(spans) <= WORD_SYLLABLES:
            return bases
        return bigram.bases(torch.from_numpy(bases), torch.from_numpy(self.spikes.tones[spikes]), spans).numpy()

    def revised(self, posteriors: Tensor, spans: Tensor) -> Tensor:
        return self.encoding.revised(posteriors, spans)
