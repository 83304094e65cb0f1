"""The tones of one recording, with or without its text."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path
from string import digits
from typing import NamedTuple

import numpy as np
import torch

from tonemodel.alignment.base import ForcedAligner, words_to_align
from tonemodel.alignment.result import Alignment, Mismatch
from tonemodel.alignment.variants import align_with_variants
from tonemodel.clock import to_frame, to_seconds
from tonemodel.corpus.records import Word
from tonemodel.errors import require
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.cache import RawCache, source_groups
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.inference.aligner import Aligner, aligner_for
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.classification import classify, found_words, mean_probabilities
from tonemodel.inference.sections import sections
from tonemodel.languages.language import Language
from tonemodel.languages.registry import language_class
from tonemodel.models.analysis import Analysis
from tonemodel.models.interfaces import SyllableFinder

PITCH = Recipe({"pitch": {"extractor": "neural", "steps": ["repair"]}})

_GPU_FILES = 32
_Audio = AudioSource | np.ndarray
_Extraction = Callable[[Recipe], list[np.ndarray]]  # gives the features of each recording of a batch


class HeardSyllable(NamedTuple):
    start: float  # seconds
    end: float
    syllable: str | None  # the text's pinyin, such as "hao3"; without a text, the recognised one or None
    tone: int  # as predicted
    probabilities: tuple[float, ...]  # of each tone

    @property
    def expected(self) -> int | None:
        """The tone according to the text, or None without a text."""
        return int(self.syllable.removeprefix(self.syllable.rstrip(digits))) if self.syllable else None

    @property
    def differs(self) -> bool:
        return self.expected not in (None, self.tone)


class RecognisedSyllable(HeardSyllable):
    """A syllable whose pinyin the model has recognised, without a text."""

    __slots__ = ()

    @property
    def expected(self) -> None:
        return None


@dataclass(frozen=True)
class Prediction:
    syllables: list[HeardSyllable]
    words: tuple[Word, ...]  # the aligned text; empty without one
    doubtful: bool  # whether the text probably does not match the recording
    pitch: np.ndarray | None  # Hz per frame, 0 where unvoiced, if it was asked for
    mismatches: tuple[Mismatch, ...] = ()  # the passages that the text or the recording lacks

    @property
    def warning(self) -> str:
        """What to tell the user if the text is doubtful."""
        return "; ".join(["the recording does not seem to match this text", *map(str, self.mismatches)]) + "."


class _Features(NamedTuple):
    """One recording's (T, D) features for each model that needs them, and its pitch. What is not needed is None."""

    models: list[np.ndarray]
    finder: np.ndarray
    aligner: np.ndarray | None
    pitch: np.ndarray | None


class RecordingPredictor:
    """Finds a recording's syllables, by forced alignment or without a transcript, and classifies their tones.

    If the model cannot detect syllables, the shipped `tone_encoder` does, or in another language the aligner. The
    features of files are kept only if there is a `cache`. The tones are averaged with those of any models to `merge`.
    """

    def __init__(
        self,
        checkpoint: Checkpoint,
        aligner: str = "aligner",
        pronouncer: Language | None = None,
        cache: Path | None = None,
        merge: Sequence[Checkpoint] = (),
    ) -> None:
        self.members = [checkpoint, *merge]
        for member in self.members:
            require(member.model.has_tones, f"this {member.name} model has no tones. Use another checkpoint.")
        self.checkpoint, self.aligner_source, self.pronouncer = checkpoint, aligner, pronouncer
        self.cache = RawCache(cache) if cache else None

    @cached_property
    def _aligner(self) -> Aligner:
        return aligner_for(self.aligner_source, self.checkpoint.inventory, self.members)

    @property
    def has_loaded_aligner(self) -> bool:
        return "_aligner" in vars(self)

    @cached_property
    def aligner(self) -> ForcedAligner:
        aligner = self._aligner.backend
        aligner.recipe.to(str(self.checkpoint.model.device))
        return aligner

    @cached_property
    def finder(self) -> Checkpoint:
        if isinstance(self.checkpoint.model, SyllableFinder):
            return self.checkpoint
        if (language := language_class(self.checkpoint.inventory.language)).has_aligner:  # it finds no syllables
            return Checkpoint.load(language.ctc_model)
        finder = self._aligner.checkpoint
        require(isinstance(finder.model, SyllableFinder), "to find the syllables, give a model=tone_ctc as aligner=.")
        return finder

    def predict(self, audio: _Audio, text: str | None = None) -> Prediction:
        """Predict the tones of a file (its samples are freed before any model runs) or of mono samples at 16 kHz."""
        return self.predict_many([audio], text, with_pitch=False)[0]

    def batches(self, sources: Iterable[AudioSource]) -> Iterator[list[AudioSource]]:
        """The files in order, as `predict_many` should take them: together on a GPU, and on a CPU one at a time."""
        return source_groups(sources, 1 if self.checkpoint.model.device.type == "cpu" else _GPU_FILES)

    def predict_many(self, recordings: Sequence[_Audio], text: str | None, with_pitch: bool) -> list[Prediction]:
        """`predict` for recordings that share their batches, in the extractors and in the finder of syllables.

        A pretrained encoder's features are large, so without a text they are computed for one section at a time.
        """
        is_large = any(extractor.step > 1 for member in self.members for extractor in member.recipe.extractors)
        cut = list(map(sections, recordings)) if is_large and not text else []
        if all(len(own) == 1 for own in cut):
            return self._predict(recordings, text, with_pitch)
        return [_joined({first: self._predict([part], None, with_pitch)[0] for first, part in own}) for own in cut]

    @torch.no_grad()
    def _predict(self, recordings: Sequence[_Audio], text: str | None, with_pitch: bool) -> list[Prediction]:
        features, finder = self._features(self._extraction(recordings), bool(text), with_pitch), self.finder.model
        analyses = finder.analyse_many([torch.from_numpy(own.finder).to(finder.device) for own in features])
        return [self._classified(*pair, text) for pair in zip(features, analyses, strict=True)]

    def _classified(self, features: _Features, analysis: Analysis, text: str | None) -> Prediction:
        found = analysis.find()
        alignment = Alignment(found_words(found, self.finder.inventory), 1.0)
        if features.aligner is not None and alignment.words:  # do not align a text with silence
            spoken = words_to_align(text, None, self.pronouncer or self.aligner.language)
            alignment = align_with_variants(self.aligner, features.aligner, spoken)
        words = alignment.words
        posteriors = [
            classify(member.model, frames, words, analysis if member is self.finder else None)
            for member, frames in zip(self.members, features.models, strict=True)
        ]
        syllables, predicted = (syllable for word in words for syllable in word.syllables), []
        for s, p in zip(syllables, mean_probabilities(posteriors), strict=True):
            tone = self.finder.inventory.tones[p.argmax()]
            kind = HeardSyllable if text or not found.bases else RecognisedSyllable
            pinyin = s.pinyin if text else f"{s.base}{tone}" if found.bases else None
            predicted.append(kind(s.start, s.end, pinyin, tone, tuple(p.tolist())))
        return Prediction(predicted, words if text else (), alignment.suspect, features.pitch, alignment.mismatches)

    def _extraction(self, recordings: Sequence[_Audio]) -> _Extraction:
        """Each extractor runs only once for all recipes."""
        files = [audio for audio in recordings if isinstance(audio, AudioSource)]
        if len(files) == len(recordings) and (cache := self.cache):
            return lambda recipe: list(map(recipe.shape, cache.get_batch(files, recipe.extractors)))
        samples = [read_audio(audio) if isinstance(audio, AudioSource) else audio for audio in recordings]
        return partial(Recipe.compute_many, recordings=samples, extracted=[{} for _ in samples])

    def _features(self, compute: _Extraction, with_text: bool, with_pitch: bool) -> list[_Features]:
        compute = cache(compute)  # models with the same recipe share one array, which is 1.2 GB an hour for tone_ctc
        return [
            _Features(
                [compute(member.recipe)[place] for member in self.members],
                frames,
                compute(self.aligner.recipe)[place] if with_text else None,
                np.nan_to_num(compute(PITCH)[place][:, 0]) if with_pitch else None,
            )
            for place, frames in enumerate(compute(self.finder.recipe))
        ]


def _joined(parts: Mapping[int, Prediction]) -> Prediction:
    """The prediction for a recording without a text, from those of its sections by their first frames."""
    syllables = [
        s._replace(start=to_seconds(first + to_frame(s.start)), end=to_seconds(first + to_frame(s.end)))
        for first, part in parts.items()
        for s in part.syllables
    ]
    pitches = [part.pitch for part in parts.values() if part.pitch is not None]
    return Prediction(syllables, (), False, np.concatenate(pitches) if pitches else None)
