"""All steps, by name."""

from tonemodel.features.steps.base import Step
from tonemodel.features.steps.filters import Deltas, IbmFill, Log, Median, Modwt, MovingAverage, Pchip, Repair
from tonemodel.features.steps.normalisation import (
    LevelNorm,
    MovingWindow,
    SentenceMean,
    SequentialNorm,
    SpeakerMean,
    SpeakerNorm,
    SpeechNorm,
    UtteranceNorm,
)
from tonemodel.features.steps.selection import Endpoints, Select

VERSION = 1  # increase it whenever a step's output changes, which invalidates the cached features


STEPS: dict[str, type[Step]] = {
    step.name: step
    for step in (
        *(Repair, Median, IbmFill, Pchip, Log, SentenceMean, MovingWindow, MovingAverage, Modwt),
        *(Deltas, UtteranceNorm, SpeakerNorm, SequentialNorm, SpeakerMean, SpeechNorm, LevelNorm, Endpoints, Select),
    )
}
