"""The steps that normalise for the speaker, the channel or the sentence."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from tonemodel.clock import FRAME_RATE
from tonemodel.errors import require
from tonemodel.features.moments import mean_and_variance
from tonemodel.features.series import Series, float64
from tonemodel.features.steps.base import Form, Step

MIN_DEVIATION = 1e-4  # so that the rounding noise of a constant column is not amplified


class SentenceMean(Step, name="sentence_mean"):
    """Subtract the utterance's mean, or divide by it."""

    divide: bool = False

    def after(self, form: Form) -> Form:
        require(
            not self.divide or form.unit in ("hz", "log_hz"),
            "the mean that it divides by can be zero here. Put it before any other normalisation of pitch.",
        )
        return replace(form, unit="ratio" if self.divide else "other")

    def forward(self, series: Series, form: Form) -> Series:
        mean = series.mean()
        return series.holding(series.values / mean.where(mean != 0, 1) if self.divide else series.values - mean)


class MovingWindow(Step, name="moving_window"):
    """Subtract the mean of the values present in a window of `seconds` around each frame, which removes declination."""

    seconds: float = 1.0

    def check(self) -> None:
        require(0.02 <= self.seconds <= 3600, "seconds must lie between 0.02 and 3600")

    def after(self, form: Form) -> Form:
        return replace(form, unit="other")

    def forward(self, series: Series, form: Form) -> Series:
        return series.holding(series.values - series.moving_mean(round(self.seconds * FRAME_RATE / 2)))


class UtteranceNorm(Step, name="utterance_norm"):
    """Give each column mean 0 and, with `variance`, variance 1 over the utterance."""

    variance: bool = True

    def after(self, form: Form) -> Form:
        return replace(form, unit="other")

    def forward(self, series: Series, form: Form) -> Series:
        return series.holding(self.normalised(series, series.sums()))

    def normalised(self, series: Series, sums: Tensor) -> Tensor:
        """The values, normalised by the statistics in (B, 3, columns) `sums`."""
        mean, variance = mean_and_variance(*sums.split(1, 1))
        centred = series.values - series.rounded(mean)
        return centred / series.rounded(variance.clamp(min=MIN_DEVIATION**2).sqrt()) if self.variance else centred


class SpeakerStep(Step):
    """A step that needs statistics over a speaker's recordings, which `observe` collects before it runs.

    A recording whose speaker is not given, or was never observed, is its own speaker. A blank one never counts.
    """

    def observe(self, series: Series) -> list[Tensor]:
        """Add each recording to its speaker in turn, and give that speaker's sums so far."""
        running = []
        for speaker, own in zip(series.speakers, self.own_sums(series), strict=True):
            speaker[self] = speaker[self] + own if self in speaker else own.clone()
            running.append(speaker[self])
        return running

    def own_sums(self, series: Series) -> Tensor:
        """(B, 3, columns) what each recording adds to its speaker."""
        return series.sums() * float64(~series.blank)

    def speaker_sums(self, series: Series) -> Tensor:
        """(B, 3, columns) the sums of each recording's speaker."""
        if not series.speakers:
            return self.own_sums(series)
        if all(self in speaker for speaker in series.speakers):
            return torch.stack([speaker[self] for speaker in series.speakers])
        return torch.stack(
            [one.get(self, own) for one, own in zip(series.speakers, self.own_sums(series), strict=True)]
        )


class SpeakerNorm(UtteranceNorm, SpeakerStep, name="speaker_norm"):
    """`utterance_norm` with the statistics of all of a speaker's utterances. A blank recording gets their mean, 0."""

    def forward(self, series: Series, form: Form) -> Series:
        return series.holding(self.normalised(series, self.speaker_sums(series)) * ~series.blank)


class SequentialNorm(SpeakerNorm, name="sequential_norm"):
    """`speaker_norm` with the statistics of the speaker's utterances up to this one, as in an online system.

    It observes the recordings itself, so they must come in their order.
    """

    def speaker_sums(self, series: Series) -> Tensor:
        return torch.stack(self.observe(series)) if series.speakers else self.own_sums(series)


class SpeakerMean(SpeakerStep, name="speaker_mean"):
    """Replace every frame by the speaker's mean, or by NaN if their other recordings have under `seconds` of data."""

    seconds: float = 3.0

    def check(self) -> None:
        require(self.seconds > 0, "seconds must be positive")

    def after(self, form: Form) -> Form:
        return replace(form, gaps=True)

    def forward(self, series: Series, form: Form) -> Series:
        if not series.speakers:
            return series.holding(series.values, torch.zeros_like(series.known))
        count, total, _ = self.speaker_sums(series).split(1, 1)
        others = series.rounded(count) - series.known.sum(1, keepdim=True) * ~series.blank
        mean = series.rounded(total / count.clamp(min=1)).expand_as(series.values)
        return series.holding(mean, series.present & (others >= self.seconds * FRAME_RATE))


class SpeechNorm(Step, name="speech_norm"):
    """Subtract the mean of the loud frames, so that silence and clicks have no effect. Column 0 must be a log level.

    A frame is loud if it is within `depth` of the highest level that lasts 0.1 s. `prior` is a prior mean of the other
    columns, with the weight of `prior_frames` frames. It keeps the vowel of a single syllable from being subtracted.
    """

    depth: float = 30.0
    prior: tuple[float, ...] = ()
    prior_frames: int = 100

    def check(self) -> None:
        require(self.depth > 0 and self.prior_frames >= 0, "depth must be positive, and prior_frames not negative")

    def after(self, form: Form) -> Form:
        require(form.unit == "other" and not form.gaps, "it needs cepstra or energy, not pitch.")
        require(len(self.prior) in (0, form.width - 1), f"prior needs {form.width - 1} values here, or none.")
        return form

    def loud(self, levels: np.ndarray) -> np.ndarray:
        """(T,) whether each frame is loud, from one recording's (T,) log levels."""
        return self._loud(Series.from_arrays([levels[:, None]])).flatten().numpy()

    def _loud(self, level: Series) -> Tensor:
        padded = level.holding(level.filled(-1e30).detach()).mirror_padded(10, repeat_edge=False)
        medians = padded.unfold(1, 21, 1).topk(11, sorted=False).values.amin(3)
        lasting = level.holding(medians).filled(-1e30)
        return lasting > lasting.amax(1, keepdim=True) - self.depth

    def forward(self, series: Series, form: Form) -> Series:
        loud = series.holding(series.values, series.known & self._loud(series.columns(0, 1)))
        count, total, _ = loud.sums().split(1, 1)
        if self.prior:
            weights = count.new_tensor([0] + [self.prior_frames] * len(self.prior))
            count, total = count + weights, total + weights * count.new_tensor([0, *self.prior])
        return series.holding(series.values - series.rounded(total / count.clamp(min=1)))


class LevelNorm(Step, name="level_norm"):
    """Subtract the mean log power of the frames, weighted by their amplitude so that silence has no effect.

    The result is floored at `-depth`, which makes all quiet backgrounds equal.
    """

    depth: float = 14.0

    def check(self) -> None:
        require(self.depth > 0, "depth must be positive")

    def after(self, form: Form) -> Form:
        require(form.unit == "other" and not form.gaps, "it needs log_mel or energy, not pitch.")
        return form

    def forward(self, series: Series, form: Form) -> Series:
        log_power = float64(series.filled(-1e30).logsumexp(2, keepdim=True))
        level = ((log_power / 2).softmax(1) * log_power).sum(1, keepdim=True)
        return series.holding((series.values - series.rounded(level)).clamp(min=-self.depth))
