"""The tone posteriors of one utterance's syllables, from one model or several."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from tonemodel.clock import to_seconds
from tonemodel.corpus.records import Syllable, Word
from tonemodel.languages.inventory import Inventory
from tonemodel.models.analysis import Analysis, Found
from tonemodel.models.base import Model, SyllableScorer
from tonemodel.models.interfaces import SyllableFinder
from tonemodel.models.speech import Speech


def found_words(found: Found, inventory: Inventory) -> tuple[Word, ...]:
    """A word for each syllable that was found. Their tones are placeholders, as is any base that was not recognised."""
    pairs = zip(found.bases or [inventory.bases[0]] * len(found.spans), found.spans.tolist(), strict=True)
    return tuple(
        Word("", (Syllable(base, inventory.tones[0], to_seconds(start), to_seconds(stop)),))
        for base, (start, stop) in pairs
    )


@torch.no_grad()
def classify(model: Model, frames: np.ndarray, words: Sequence[Word], analysis: Analysis | None = None) -> Tensor:
    """(S, Y) log posteriors of the tones, on the CPU. Given its `analysis`, the model is not run again."""
    if not words:
        return torch.empty(0, len(model.inventory.tones))
    speech = Speech.from_words([frames], [words], model.inventory)
    if analysis is None and isinstance(model, SyllableFinder):
        analysis = model.analyse(speech.frames.to(model.device))
    if analysis is None:
        return model.tone_posteriors(speech.to(model.device)).float().cpu()
    scores = analysis.scores(speech.spans)
    posteriors = model.calibrated(scores, speech) if isinstance(model, SyllableScorer) else scores.log_softmax(-1)
    return analysis.revised(posteriors, speech.spans).cpu()


def mean_probabilities(posteriors: Sequence[Tensor]) -> np.ndarray:
    """(S, Y) probabilities from the mean of several models' log posteriors."""
    return (posteriors[0].exp() if len(posteriors) == 1 else torch.stack(list(posteriors)).mean(0).softmax(-1)).numpy()
