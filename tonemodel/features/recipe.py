"""A recipe lists the feature streams of a model. It is plain data, so that a checkpoint can store it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch

from tonemodel.errors import TonemodelError, require
from tonemodel.features.extractors.base import Extractor, checked
from tonemodel.features.extractors.causal import CausalMel, CausalPitch
from tonemodel.features.extractors.pitch.registry import TRACKERS
from tonemodel.features.extractors.plp import Plp
from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.features.extractors.spectra import Energy, LogMel, Mfcc, WhisperMel
from tonemodel.features.series import Speaker
from tonemodel.features.stream import Stream, repeat_rows
from tonemodel.settings import plain
from tonemodel.threads import one_torch_thread

EXTRACTORS: dict[str, Callable[..., Extractor]] = {
    **TRACKERS,
    **{extractor.name: extractor for extractor in (Mfcc, Plp, LogMel, WhisperMel, Energy, Pretrained)},
    **{extractor.name: extractor for extractor in (CausalMel, CausalPitch)},
}

Raws = Sequence[np.ndarray]
"""One recording, as the raw output of each of a recipe's `extractors`."""


class Recipe:
    """An ordered mapping of stream names to settings. The streams' columns are concatenated.

    A stream set to None is dropped. `extractors` adds factories by name: each is called with the stream's settings
    as keywords, and returns an `Extractor`.
    """

    def __init__(
        self, settings: Mapping[str, Any], extractors: Mapping[str, Callable[..., Extractor]] | None = None
    ) -> None:
        require(isinstance(settings, Mapping), f"features must map stream names to settings, not be {settings!r}")
        self.streams: dict[str, Stream] = {}
        self.columns: dict[str, slice] = {}
        self.width = 0
        for name, stream in settings.items():
            if stream is None:
                continue
            try:
                self.streams[name] = Stream(stream, {**EXTRACTORS, **(extractors or {})})
            except TonemodelError as error:
                raise TonemodelError(f"feature stream '{name}': {error}") from None
            start, self.width = self.width, self.width + self.streams[name].form.width
            self.columns[name] = slice(start, self.width)
        require(self.streams, "the features have no stream. Give at least one, as in pitch: {extractor: neural}.")

        # Streams that differ only in what follows the cache share one extraction.
        self.extractors: list[Extractor] = []
        self.sources: dict[str, int] = {}  # the place in `extractors` of each stream's
        for name, stream in self.streams.items():
            keys = [extractor.cache_key for extractor in self.extractors]
            if stream.extractor.cache_key not in keys:
                self.extractors.append(stream.extractor)
            self.sources[name] = [*keys, stream.extractor.cache_key].index(stream.extractor.cache_key)
        if all(extractor.step > 1 for extractor in self.extractors):
            self.extractors.append(Energy())  # only its length is used, as the exact number of frames
        self._clock = [extractor.step for extractor in self.extractors].index(1)

    @property
    def settings(self) -> dict[str, Any]:
        """Plain data with every default written out, so that a later change of default alters no checkpoint."""
        return {name: plain(stream.settings) for name, stream in self.streams.items()}

    @property
    def uses_speakers(self) -> bool:
        """Whether an utterance's features depend on the other utterances of its speaker."""
        return any(stream.uses_speakers for stream in self.streams.values())

    def to(self, device: str) -> None:
        """Compute on this torch device from now on, as far as the extractors can."""
        for extractor in self.extractors:
            extractor.to(device)

    def compute(self, samples: np.ndarray, extracted: dict[str, np.ndarray] | None = None) -> np.ndarray:
        """The (frames, width) features of (samples,) at 16 kHz. Speaker statistics come from this recording alone.

        Recipes that are given the same `extracted` for one recording run each extractor once between them.
        """
        return self.compute_many([samples], [{} if extracted is None else extracted])[0]

    def compute_many(
        self, recordings: Sequence[np.ndarray], extracted: Sequence[dict[str, np.ndarray]]
    ) -> list[np.ndarray]:
        """`compute` for several recordings, which an extractor on a GPU takes in padded batches."""
        recordings = [np.ascontiguousarray(samples, np.float32) for samples in recordings]
        for one in recordings:
            require(one.ndim == 1, f"the audio must be mono, with shape (samples,), not {one.shape}")
            require(len(one), "the audio has no samples")
            require(np.isfinite([one.min(), one.max()]).all(), "the audio holds samples that are NaN or infinite")
        keys = [repr(extractor.cache_key) for extractor in self.extractors]
        for key, extractor in zip(keys, self.extractors, strict=True):
            if any(key not in own for own in extracted):
                for own, one, raw in zip(extracted, recordings, extractor.extract_many(recordings), strict=True):
                    own[key] = checked(extractor, raw, len(one))
        return [self.shape([own[key] for key in keys]) for own in extracted]

    def frame_count(self, raws: Raws) -> int:
        return len(raws[self._clock])

    @one_torch_thread()
    @torch.inference_mode()
    def observe(self, recordings: Sequence[Raws], speakers: Sequence[Speaker]) -> None:
        """Add each recording to the statistics of its speaker."""
        for name, stream in self.streams.items():
            if stream.uses_speakers:
                for _, series in stream.batches([self._by_frame(name, raws) for raws in recordings], speakers):
                    stream.observe(series)

    def shape(self, raws: Raws) -> np.ndarray:
        """Apply the steps to a recording that is its own speaker, and join the streams: (frames, width) float32."""
        return self.shape_many([raws])[0]

    @one_torch_thread()
    @torch.inference_mode()
    def shape_many(self, recordings: Sequence[Raws], speakers: Sequence[Speaker] = ()) -> list[np.ndarray]:
        """`shape` in batches, which is faster, and optionally with the observed speaker of each recording."""
        results = [np.empty((self.frame_count(raws), self.width), np.float32) for raws in recordings]
        for name, stream in self.streams.items():
            targets = [frames[:, self.columns[name]] for frames in results]
            if stream.steps:
                for batch, series in stream.batches([self._by_frame(name, raws) for raws in recordings], speakers):
                    for index, values in zip(batch, stream.shape(series).arrays(), strict=True):
                        targets[index][:] = values
                continue
            for raws, target in zip(recordings, targets, strict=True):
                if stream.is_linked:
                    repeat_rows(raws[self.sources[name]], stream.extractor.step, target)
                else:
                    target[:] = stream.extractor.finish(self._by_frame(name, raws))
        return results

    def _by_frame(self, name: str, raws: Raws) -> np.ndarray:
        """A stream's raw values as float32, with one row for each frame."""
        raw, step = raws[self.sources[name]], self.streams[name].extractor.step
        return (raw if step == 1 else raw.repeat(step, 0)[: self.frame_count(raws)]).astype(np.float32, copy=False)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recipe) and list(self.settings.items()) == list(other.settings.items())

    def __hash__(self) -> int:
        return hash(tuple(self.streams))

    def __repr__(self) -> str:
        return f"Recipe({self.settings})"
