"""The tones of one recording, with or without its text."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from tonemodel.clock import to_seconds
from tonemodel.corpus.records import Syllable, Word
from tonemodel.features.recipe import Recipe
from tonemodel.inference.aligner import Aligner
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.models.base import SyllableFinder
from tonemodel.models.speech import Speech
from tonemodel.phonology.pronunciation import Pronouncer

_UNKNOWN = "a"  # the base that a model is told when there is no text
_PITCH = Recipe({"pitch": {"extractor": "swiftf0", "steps": ["repair"]}})


class HeardSyllable(NamedTuple):
    start: float  # seconds
    end: float
    syllable: str | None  # the text's pinyin, such as "hao3"; None without a text
    tone: int  # as heard, 1 to 5
    probabilities: tuple[float, ...]  # of tones 1 to 5

    @property
    def expected(self) -> int | None:
        """The tone that the text calls for."""
        return int(self.syllable[-1]) if self.syllable else None

    @property
    def differs(self) -> bool:
        return self.expected not in (None, self.tone)


@dataclass(frozen=True)
class Prediction:
    syllables: list[HeardSyllable]
    words: tuple[Word, ...]  # the aligned text; empty without one
    doubtful: bool  # whether the recording does not seem to say the text
    pitch: np.ndarray | None  # Hz per frame, 0 where unvoiced, if it was asked for


class Listener:
    """Finds a recording's syllables, by aligning its text or by ear, and has the checkpoint's model judge them.

    A model that cannot find syllables by ear borrows them from the shipped `tone_encoder`.
    """

    def __init__(self, checkpoint: Checkpoint, aligner: str = "aligner", pronouncer: Pronouncer | None = None) -> None:
        self.checkpoint, self.aligner_source, self.pronouncer = checkpoint, aligner, pronouncer

    @cached_property
    def aligner(self) -> Aligner:
        return Aligner.load(self.aligner_source)

    @cached_property
    def finder(self) -> Checkpoint:
        own = isinstance(self.checkpoint.model, SyllableFinder)
        return self.checkpoint if own else Checkpoint.load("tone_encoder")

    @torch.no_grad()
    def predict(self, samples: np.ndarray, text: str | None = None, with_pitch: bool = False) -> Prediction:
        """`samples` are mono at 16 kHz."""
        model = self.checkpoint.model
        frames, finder_frames, pitch = self._features(samples, with_pitch)
        words = self._by_ear(finder_frames)
        doubtful = False
        if text and words:  # no text is forced onto silence
            alignment = self.aligner.align(samples, text, pronouncer=self.pronouncer)
            words, doubtful = alignment.words, alignment.suspect

        heard = []
        if words:
            posteriors = model.tone_posteriors(Speech.from_words([frames], [words]).to(model.device)).exp().cpu()
            syllables = (syllable for word in words for syllable in word.syllables)
            heard = [
                HeardSyllable(s.start, s.end, s.pinyin if text else None, int(p.argmax()) + 1, tuple(p.tolist()))
                for s, p in zip(syllables, posteriors, strict=True)
            ]
        return Prediction(heard, words if text else (), doubtful, pitch)

    @torch.no_grad()
    def tones_by_ear(self, frames: np.ndarray) -> list[int]:
        """The tones in one utterance's (T, D) features, for a model that finds its own syllables."""
        model, words = self.finder.model, self._by_ear(frames)
        if not words:
            return []
        return (model.tone_posteriors(Speech.from_words([frames], [words]).to(model.device)).argmax(1) + 1).tolist()

    def _features(self, samples: np.ndarray, with_pitch: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """The model's frames, the finder's, and the pitch in Hz. The pitch is tracked once for them all."""
        extracted: dict[str, np.ndarray] = {}
        frames = self.checkpoint.recipe.compute(samples, extracted)
        finder_frames = frames if self.finder is self.checkpoint else self.finder.recipe.compute(samples, extracted)
        return frames, finder_frames, np.nan_to_num(_PITCH.compute(samples, extracted)[:, 0]) if with_pitch else None

    def _by_ear(self, frames: np.ndarray) -> tuple[Word, ...]:
        model = self.finder.model
        assert isinstance(model, SyllableFinder)
        spans: Sequence[tuple[int, int]] = model.find_syllables(torch.from_numpy(frames).to(model.device)).tolist()
        return tuple(Word("", (Syllable(_UNKNOWN, 5, to_seconds(start), to_seconds(stop)),)) for start, stop in spans)
