"""The steps that normalise for the speaker, the channel or the sentence."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tonemodel.clock import FRAME_RATE
from tonemodel.errors import require
from tonemodel.features.moments import Moments, moving_mean
from tonemodel.features.steps.base import Form, Step


@dataclass(frozen=True)
class SentenceMean(Step):
    """Subtract the utterance's mean, or divide by it."""

    name = "sentence_mean"
    divide: bool = False

    def after(self, form: Form) -> Form:
        require(
            not self.divide or form.unit in ("hz", "log_hz"),
            "the mean that it divides by can be zero here. Put it before any other normalisation of pitch.",
        )
        return replace(form, unit="ratio" if self.divide else "other")

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        mean = Moments(form.width).add(values).mean.astype(values.dtype)
        return values / mean if self.divide else values - mean


@dataclass(frozen=True)
class MovingWindow(Step):
    """Subtract the mean of the values present in a window of `seconds` around each frame, which removes declination."""

    name = "moving_window"
    seconds: float = 1.0

    def __post_init__(self) -> None:
        require(0.02 <= self.seconds <= 3600, "seconds must lie between 0.02 and 3600")

    def after(self, form: Form) -> Form:
        return replace(form, unit="other")

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        return values - moving_mean(values, round(self.seconds * FRAME_RATE / 2))


@dataclass(frozen=True)
class UtteranceNorm(Step):
    """Give each column mean 0 and, with `variance`, variance 1 over the utterance."""

    name = "utterance_norm"
    variance: bool = True

    def after(self, form: Form) -> Form:
        return replace(form, unit="other")

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        return Moments(form.width).add(values).normalise(values, self.variance)


@dataclass(frozen=True)
class SpeakerStep(Step):
    """A step that needs statistics over a speaker's utterances. `apply` is for a single recording without them."""

    @abstractmethod
    def given(self, values: np.ndarray, speaker: Moments) -> np.ndarray:
        """Transform one recording, given its speaker's statistics."""


@dataclass(frozen=True)
class SpeakerNorm(UtteranceNorm, SpeakerStep):
    """`utterance_norm` with the statistics of all of a speaker's utterances, or else of the single recording."""

    name = "speaker_norm"

    def given(self, values: np.ndarray, speaker: Moments) -> np.ndarray:
        return speaker.normalise(values, self.variance)


@dataclass(frozen=True)
class SequentialNorm(SpeakerNorm):
    """`speaker_norm` with the statistics of the speaker's utterances up to this one, as in an online system."""

    name = "sequential_norm"

    def given(self, values: np.ndarray, speaker: Moments) -> np.ndarray:
        return super().given(values, speaker.add(values))


@dataclass(frozen=True)
class SpeakerMean(SpeakerStep):
    """Replace every frame by the speaker's mean, or by NaN if their other recordings have under `seconds` of data."""

    name = "speaker_mean"
    seconds: float = 3.0

    def __post_init__(self) -> None:
        require(self.seconds > 0, "seconds must be positive")

    def after(self, form: Form) -> Form:
        return replace(form, gaps=True)

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        return np.full_like(values, np.nan)

    def given(self, values: np.ndarray, speaker: Moments) -> np.ndarray:
        others = speaker.count - (~np.isnan(values)).sum(0)
        return np.full_like(values, np.where(others >= self.seconds * FRAME_RATE, speaker.mean, np.nan))


@dataclass(frozen=True)
class SpeechNorm(Step):
    """Subtract the mean of the loud frames, so that silence and clicks have no effect. Column 0 must be a log level.

    A frame is loud if it is within `depth` of the highest level that lasts 0.1 s. `prior` is a prior mean of the other
    columns, with the weight of `prior_frames` frames. It keeps the vowel of a single syllable from being subtracted.
    """

    name = "speech_norm"
    depth: float = 30.0
    prior: tuple[float, ...] = ()
    prior_frames: int = 100

    def __post_init__(self) -> None:
        require(self.depth > 0 and self.prior_frames >= 0, "depth must be positive, and prior_frames not negative")

    def after(self, form: Form) -> Form:
        require(form.unit == "other" and not form.gaps, "it needs cepstra or energy, not pitch.")
        require(len(self.prior) in (0, form.width - 1), f"prior needs {form.width - 1} values here, or none.")
        return form

    def loud(self, levels: np.ndarray) -> np.ndarray:
        """(T,) whether each frame is loud, from the (T,) log levels."""
        lasting = np.sort(sliding_window_view(np.pad(levels, 10, "reflect"), 21))[:, 10]
        return lasting > lasting.max() - self.depth

    def apply(self, values: np.ndarray, form: Form) -> np.ndarray:
        loud = values[self.loud(values[:, 0])].astype(np.float64)
        mean = loud.mean(0)
        if self.prior:
            mean[1:] += (self.prior - mean[1:]) * self.prior_frames / (self.prior_frames + len(loud))
        return values - mean.astype(values.dtype)


@dataclass(frozen=True)
class LevelNorm(Step):
    """Subtract the mean log power of the frames, weighted by their amplitude so that silence has no effect.

    The result is floored at `-depth`, which makes all quiet backgrounds equal.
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
