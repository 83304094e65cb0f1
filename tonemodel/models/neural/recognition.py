"""Recognition by a network that has all the heads: CTC names the syllables, helped by the frame head and the bigram."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from tonemodel.features.augmentation.citation_forms import WORD_SYLLABLES
from tonemodel.models.ctc.analysis import CTCAnalysis
from tonemodel.models.neural.encoding import Encoding
from tonemodel.models.neural.segmentation import best_spans


@dataclass
class JointAnalysis(CTCAnalysis):
    encoding: Encoding

    def chosen_spikes(self) -> np.ndarray:
        """Also the strongest in each syllable of the frame head: in a slow one, CTC may give several weak spikes."""
        chosen = self.spikes.likely
        if self.classes is not None:
            for first, stop in self.spikes.anchors.searchsorted(best_spans(self.classes).numpy()):
                if first < stop:
                    chosen[first + self.spikes.blank[first:stop].argmin()] = True
        return chosen

    def base_scores(self, spikes: np.ndarray, spans: Tensor) -> np.ndarray:
        bigram, bases = self.encoding.bigram, super().base_scores(spikes, spans)
        if bigram.is_empty or len(spans) <= WORD_SYLLABLES:
            return bases
        return bigram.bases(torch.from_numpy(bases), torch.from_numpy(self.spikes.tones[spikes]), spans).numpy()

    def revised(self, posteriors: Tensor, spans: Tensor) -> Tensor:
        return self.encoding.revised(posteriors, spans)
