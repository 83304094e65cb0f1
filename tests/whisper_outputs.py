"""Made-up outputs of Whisper and of a CTC model."""

import numpy as np
import torch

from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.pinyin import BASES
from tonemodel.models.ctc.analysis import CTCAnalysis
from tonemodel.models.ctc.labels import STEP, CTCPosteriors
from tonemodel.search.asr.whisper import Proposal


def proposal(*steps):
    """Each step is a token, or a dict from two tokens to their log probabilities whose first is the one taken."""
    steps = [step if isinstance(step, dict) else {step: -0.1, "~": -30} for step in (*steps, "")]
    tokens = [[token if isinstance(token, bytes) else token.encode() for token in step] for step in steps]
    return Proposal(np.array(tokens), np.array([[*step.values()] for step in steps]), np.zeros(len(steps), int))


def heard(pinyin):
    """The analysis of a model that is sure of these syllables. Each takes 5 steps, and `-` is a pause as long."""
    syllables = pinyin.split()
    blank, bases, tones = (torch.zeros(5 * len(syllables), width) for width in (2, len(BASES), 5))
    blank[:, 0] = 12
    for number, syllable in enumerate(syllables):
        if syllable != "-":
            step = 5 * number + 2
            blank[step, 1], bases[step, BASES.index(syllable[:-1])], tones[step, int(syllable[-1]) - 1] = 24, 16, 6
    posteriors = CTCPosteriors(*(part.log_softmax(1) for part in (blank, bases, tones)))
    return CTCAnalysis(STEP * len(blank), posteriors, None, lambda _, scores: scores, lambda spans: spans, MANDARIN)
