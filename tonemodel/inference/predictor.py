"""A trained model, ready to be run on utterances."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from tonemodel.clock import SAMPLE_RATE, frame_count
from tonemodel.corpus.records import Utterance, Word
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import existing, require
from tonemodel.features.front_end import FrontEnd
from tonemodel.features.recipe import Recipe
from tonemodel.features.samples import as_recording, as_recordings
from tonemodel.features.storage.cache import default_cache
from tonemodel.features.storage.store import FeatureStore
from tonemodel.formats.audio import AudioSource, check_channel
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.classification import classify, found_words, mean_probabilities
from tonemodel.inference.devices import checked_device
from tonemodel.inference.recording import HeardSyllable, RecordingPredictor
from tonemodel.inference.stream import Step, Stream
from tonemodel.inference.tandem import check_mergeable
from tonemodel.languages.registry import language_of
from tonemodel.models.analysis import Analysis
from tonemodel.models.base import Model
from tonemodel.models.frame.scorer import merge_posteriors, pool_tones
from tonemodel.models.interfaces import FrameModel, SyllableFinder
from tonemodel.models.speech import fits_audio, syllable_table
from tonemodel.progress import progress

T = TypeVar("T")
R = TypeVar("R")

_Item = tuple[T, list[np.ndarray]]  # a recording's key, and its (frames, D) features for each model
_GPU_FRAMES = 60_000  # ten minutes, which a network sorts by length into its own batches


class Scored(NamedTuple):
    """A model's results for one aligned utterance."""

    utterance: Utterance
    tones: np.ndarray  # (syllables, tones) probabilities
    recognised: list[tuple[str, int]] | None  # the syllables found without the transcript; a base may be empty


class Predictor:
    """Runs a checkpoint's model, and any models to `merge`, with the features that each was trained on."""

    def __init__(
        self, checkpoint: Checkpoint, cache: Path | None = None, merge: Sequence[Checkpoint] = (), alone: bool = False
    ) -> None:
        for member in (checkpoint, *merge) if merge else ():
            require(
                member.model.has_tones or isinstance(member.model, FrameModel),
                f"this {member.name} model has no tones to merge.",
            )
            require(
                member.inventory.is_like(checkpoint.inventory),
                f"a model of {member.inventory.name} cannot be merged with one of {checkpoint.inventory.name}.",
            )
        self.checkpoint, self.model = checkpoint, checkpoint.model.eval()
        self.labels = self.model.frame_labels if isinstance(self.model, FrameModel) else self.model.labels
        self.store = FeatureStore(checkpoint.recipe, cache or default_cache(), alone=alone)
        self.merged = [Predictor(other, cache, alone=alone) for other in merge]
        self._by_accent: dict[str, RecordingPredictor] = {}

    def _single(self, accent: str) -> RecordingPredictor:
        if accent not in self._by_accent:
            pronouncer = language_of(self.model.inventory, accent=accent)
            self._by_accent[accent] = RecordingPredictor(
                self.checkpoint, pronouncer=pronouncer, merge=self.checkpoints[1:]
            )
        return self._by_accent[accent]

    @cached_property
    def _float32_recipes(self) -> list[Recipe]:
        """As `export` has them. In bfloat16, a pretrained encoder's results would depend on the batch."""
        copies = list(map(copy, self.checkpoints))
        for checkpoint in copies:
            checkpoint.set_precision("float32")
        return [checkpoint.recipe for checkpoint in copies]

    @property
    def members(self) -> list["Predictor"]:
        return [self, *self.merged]

    @property
    def checkpoints(self) -> list[Checkpoint]:
        return [member.checkpoint for member in self.members]

    @property
    def priors(self) -> Tensor | None:
        """(K,) the share of each frame label in training, averaged over the models that keep theirs."""
        known = [priors for member in self.members if (priors := getattr(member.model, "priors", None)) is not None]
        return torch.stack(known).mean(0) if known else None

    def predict(
        self,
        audio: str | Path | ArrayLike,
        text: str | None = None,
        sample_rate: int = SAMPLE_RATE,
        channel: int | None = None,
        accent: str = "mainland",
    ) -> list[HeardSyllable]:
        """The syllables of one recording, with their times and predicted tones. It warns of a text that does not match.

        Args:
            audio: An audio file, or an array or tensor: (samples,) or (samples, channels). A batch is refused.
            text: The transcript, in hanzi, pinyin or zhuyin. Without it, syllables are detected from the audio.
            sample_rate: The rate of the samples, in Hz. Leave it out for a file.
            channel: The channel to read, counted from 0. By default the channels are mixed down. With it, an array
                may also be (channels, samples).
            accent: "mainland" or "taiwan", for the readings of the text.

        >>> load().predict([0.0] * 8000)  # silence has no syllables
        []
        """
        prediction = self._single(accent).predict(given_recording(audio, sample_rate, channel), text)
        if prediction.doubtful:
            source = f"{audio}: " if isinstance(audio, str | Path) else ""
            warnings.warn(source + prediction.warning, stacklevel=2)
        return prediction.syllables

    def posteriors(self, recordings: Iterable[ArrayLike], sample_rate: int = SAMPLE_RATE) -> list[Tensor]:
        """Each recording's (rows, K) log posteriors, on the CPU. `labels` names the columns.

        Args:
            recordings: Arrays or tensors, each as `predict` takes it. Each is its own speaker.
            sample_rate: Their rate, in Hz.

        >>> [tuple(rows.shape) for rows in load().posteriors([[0.0] * 8000, [0.0] * 1600])]
        [(50, 6), (10, 6)]
        """

        def items() -> Iterator[_Item[None]]:
            for batch in self._batches(as_recordings(recordings, sample_rate), lambda one: frame_count(len(one))):
                extracted: list[dict[str, np.ndarray]] = [{} for _ in batch]
                features = [recipe.compute_many(batch, extracted) for recipe in self._float32_recipes]
                yield from ((None, list(own)) for own in zip(*features, strict=True))

        return [scores.cpu() for _, scores in self._frame_scores(items())]

    def stream(self, sample_rate: int = SAMPLE_RATE, units: str | None = None) -> Stream:
        """A new, independent `Stream` for live audio at this rate. `units` chooses its columns, as in `export`."""
        return Stream(self.step, sample_rate, units)

    @cached_property
    def step(self) -> Step:
        require(not self.merged, "merged models cannot stream.")
        return Step(self.checkpoint)

    def front_end(self) -> FrontEnd:
        """A new module on the model's device that computes the model's features from a batch of samples."""
        return FrontEnd(self.checkpoint.recipe).to(self.model.device)

    def features(self, utterances: Iterable[Utterance], skipped: Skipped) -> Iterator[tuple[Utterance, np.ndarray]]:
        """Each readable utterance with its (frames, D) features."""
        utterances = list(utterances)
        return progress(self.store.stream(utterances, skipped), f"Running {self.checkpoint.name}", len(utterances))

    @property
    def merges_frames(self) -> bool:
        """Whether there are models to merge, and all have the same labels for each 10 ms frame."""
        models = [member.model for member in self.members]
        return bool(self.merged) and all(
            isinstance(model, FrameModel) and (model.frame_labels, model.frame_step) == (self.model.frame_labels, 1)
            for model in models
        )

    def tone_posteriors(
        self, utterances: Iterable[Utterance], skipped: Skipped
    ) -> Iterator[tuple[Utterance, np.ndarray]]:
        """Each aligned utterance with the (syllables, tones) probabilities of its tones."""
        if self.merges_frames:
            return ((utterance, tones) for utterance, _, tones in self.pooled_scores(utterances, skipped))
        return ((one.utterance, one.tones) for one in self.syllable_scores(utterances, skipped, recognise=False))

    @torch.no_grad()
    def syllable_scores(self, utterances: Iterable[Utterance], skipped: Skipped, recognise: bool) -> Iterator[Scored]:
        """The tones of each aligned utterance. With `recognise`, the model also finds the syllables, if it can."""
        found = joint_features([one.store for one in self.members], utterances, skipped, "Scoring")
        aligned = ((one, features) for one, features in found if fits_audio(one, len(features[0]), skipped))
        for (utterance, features), analyses in self._in_batches(aligned, _analyses):
            yield self._score(utterance, features, analyses, recognise)

    def frame_scores(
        self, utterances: Iterable[Utterance], skipped: Skipped, units: str | None = None
    ) -> Iterator[tuple[Utterance, Tensor]]:
        """Each readable utterance with its (rows, K) log posteriors. `units` chooses those of a CTC model."""
        stores = [one.store for one in self.members]
        return self._frame_scores(joint_features(stores, utterances, skipped, "Scoring"), units)

    def pooled_scores(
        self, utterances: Iterable[Utterance], skipped: Skipped
    ) -> Iterator[tuple[Utterance, Tensor, np.ndarray]]:
        """Each aligned utterance with its `frame_scores`, and the (syllables, tones) probabilities that they give."""
        for utterance, scores in self.frame_scores(utterances, skipped):
            if fits_audio(utterance, len(scores), skipped):
                spans = torch.from_numpy(
                    syllable_table(utterance.words, len(scores), self.model.inventory)[:, :2]
                ).long()
                tones = pool_tones(self.model.column_tones, scores, spans, self.model.inventory)
                yield utterance, scores, tones.exp().cpu().numpy()

    @torch.no_grad()
    def _frame_scores(self, items: Iterable[_Item[T]], units: str | None = None) -> Iterator[tuple[T, Tensor]]:
        require(isinstance(self.model, FrameModel), f"{self.checkpoint.name} scores syllables, not frames.")
        check_mergeable(self.checkpoints)
        for (key, _), each in self._in_batches(items, lambda model, own: model.many_posteriors(own, units)):
            yield key, merge_posteriors([own.to(self.model.device) for own in each])

    def _in_batches(
        self, items: Iterable[_Item[T]], run: Callable[[Model, list[Tensor]], Iterable[R]]
    ) -> Iterator[tuple[_Item[T], Sequence[R]]]:
        """Each item with what `run` gives for each model."""
        for batch in self._batches(items, lambda item: len(item[1][0])):
            results = [
                run(one.model, [torch.from_numpy(own[place]).to(one.model.device) for _, own in batch])
                for place, one in enumerate(self.members)
            ]
            yield from zip(batch, zip(*results, strict=True), strict=True)

    def _batches(self, items: Iterable[T], frames: Callable[[T], int]) -> Iterator[list[T]]:
        """The items in order. A GPU takes consecutive ones together, and a CPU, where padding only costs, one."""
        batch, total = [], 0
        for item in items:
            batch.append(item)
            if (total := total + frames(item)) >= _GPU_FRAMES or self.model.device.type == "cpu":
                yield batch
                batch, total = [], 0
        if batch:
            yield batch

    def _score(
        self, utterance: Utterance, features: list[np.ndarray], analyses: Sequence[Analysis | None], recognise: bool
    ) -> Scored:
        inputs = list(zip((member.model for member in self.members), features, analyses, strict=True))

        def tones(words: Sequence[Word]) -> np.ndarray:
            return mean_probabilities([classify(model, frames, words, analysis) for model, frames, analysis in inputs])

        if not (recognise and (analysis := analyses[0])):
            return Scored(utterance, tones(utterance.words), None)
        found, inventory = analysis.find(), self.model.inventory
        best = [inventory.tones[index] for index in tones(found_words(found, inventory)).argmax(1)]
        return Scored(utterance, tones(utterance.words), list(zip(found.bases or [""] * len(best), best, strict=True)))


def _analyses(model: Model, recordings: list[Tensor]) -> Iterable[Analysis | None]:
    return model.analyse_many(recordings) if isinstance(model, SyllableFinder) else [None] * len(recordings)


def joint_features(
    stores: Sequence[FeatureStore], utterances: Iterable[Utterance], skipped: Skipped, activity: str
) -> Iterator[tuple[Utterance, list[np.ndarray]]]:
    """Each utterance that all the stores can read, with the features of each. `activity` names the progress bar."""
    utterances = list(utterances)
    if stores[1:]:  # drop the failing recordings first, so that all the streams agree
        for store in stores:
            store.fill(utterances, skipped)
        utterances = [utterance for utterance in utterances if utterance.id not in skipped]
    streams = zip(*(store.stream(utterances, skipped) for store in stores), strict=True)
    for found in progress(streams, activity, len(utterances)):
        yield found[0][0], [frames for _, frames in found]


def load(
    checkpoint: str | Path = "tone_encoder",
    device: str = "cpu",
    cache: str | Path | None = None,
    allow_code: bool = False,
    merge: Sequence[str | Path] | str | Path = (),
    alone: bool = False,
    bigram: bool = True,
) -> Predictor:
    """Load a trained model as a `Predictor`.

    Args:
        checkpoint: A run folder, a checkpoint file or the name of a shipped model.
        device: The torch device, such as "cpu" or "cuda".
        cache: The folder of the feature cache, or None for the default.
        allow_code: Whether the checkpoint may import a class of your own that it names.
        merge: More models. Frame posteriors with the same labels are averaged with inverse-entropy weights, and
            otherwise the syllables' log posteriors are averaged.
        alone: Whether to normalise each recording of a corpus without its speaker's others, as `predict` does.
        bigram: Whether to use a model's bigram of tonal syllables, which favours the tones of common words.

    >>> load("tone_encoder", device="cpu").checkpoint.name
    'tone_encoder'
    """
    others = merge if isinstance(merge, list | tuple) else [merge] if merge else []
    loaded = [Checkpoint.load(str(source), allow_code) for source in (checkpoint, *others)]
    for one in loaded:
        if not bigram:
            one.model.drop_bigram()
        one.to(checked_device(device))
    return Predictor(loaded[0], Path(cache) if cache else None, loaded[1:], alone)


def given_recording(audio: str | Path | ArrayLike, sample_rate: int, channel: int | None) -> AudioSource | np.ndarray:
    check_channel(channel, "channel")
    if not isinstance(audio, str | Path):
        return as_recording(audio, sample_rate, channel)
    require(sample_rate == SAMPLE_RATE, "a file has its own sample rate, so leave sample_rate out.")
    return AudioSource(existing(audio, "recording"), channel=channel)
