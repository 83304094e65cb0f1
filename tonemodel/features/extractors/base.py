"""The base class of feature extractors."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from tonemodel.clock import frame_count
from tonemodel.errors import TonemodelError


class FeatureError(TonemodelError):
    """Features cannot be computed or cached for any recording. Unlike a bad recording, this ends the run."""


@dataclass(frozen=True)
class Extractor(ABC):
    """Computes one row of features for each 10 ms frame of a recording.

    A subclass is a frozen dataclass whose fields are its settings. It defines `width` and `extract`, and a config
    names it by import path, as in `features.level._target_=mine.Peak`.

    Attributes:
        name: the name of its cache folder; by default the import path of the class.
        version: part of the cache key. Increase it whenever `extract` changes.
        step: the frames that one row of `extract` covers. Models get each row repeated so many times.
        batch_size: the most recordings that `extract_many` is given at once.

    >>> import numpy as np
    >>> class Peak(Extractor):
    ...     width = 1
    ...
    ...     def extract(self, samples):
    ...         return np.maximum.reduceat(abs(samples), np.arange(0, len(samples), 160))[:, None]
    >>> Peak().extract(np.ones(16000, np.float32)).shape
    (100, 1)
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1
    step: ClassVar[int] = 1
    batch_size: ClassVar[int] = 1
    bulky: ClassVar[bool] = False  # like one with a `step`, it is then not copied from the cache into packs

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", f"{cls.__module__}.{cls.__name__}")

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of columns that `finish` returns."""

    @abstractmethod
    def extract(self, samples: np.ndarray) -> np.ndarray:
        """Compute the features that are cached: (samples,) float32 at 16 kHz → (⌈samples / 160⌉, raw columns).

        It is called from several threads at once, and never with an empty recording.
        """

    def extract_many(self, recordings: Sequence[np.ndarray]) -> list[np.ndarray]:
        """`extract` for several recordings. Override it, with `batch_size`, to compute them as one batch."""
        return [self.extract(samples) for samples in recordings]

    def to(self, device: str) -> None:  # noqa: B027 (most extractors run on the CPU only)
        """Compute on this torch device from now on, if the extractor can."""

    @property
    def on_device(self) -> bool:
        """Whether `to` has moved it off the CPU. The cache then calls it from one thread, while others read audio."""
        return False

    def finish(self, raw: np.ndarray) -> np.ndarray:
        """Cheap processing after the cache: (frames, raw columns) → (frames, width), with NaN for missing values."""
        return raw

    @property
    def settings(self) -> dict[str, Any]:
        """Plain values from which the extractor can be built again."""
        return asdict(self)

    @property
    def cache_key(self) -> dict[str, Any]:
        """Plain values that determine the result of `extract`."""
        return {"extractor": self.name, "version": self.version, **self.settings}

    @property
    def is_pitch(self) -> bool:
        """Whether `finish` gives Hz, with NaN where a frame is unvoiced."""
        return False


@dataclass(frozen=True)
class Derived(Extractor):
    """An extractor whose input is the output of other extractors, which may already be cached."""

    @property
    @abstractmethod
    def sources(self) -> list[Extractor]: ...

    @abstractmethod
    def derive(self, raws: list[np.ndarray]) -> np.ndarray:
        """Compute the result of `extract` from the results of the `sources`."""

    def extract(self, samples: np.ndarray) -> np.ndarray:
        return self.derive([source.extract(samples) for source in self.sources])

    def to(self, device: str) -> None:
        for source in self.sources:
            source.to(device)

    @property
    def on_device(self) -> bool:
        return any(source.on_device for source in self.sources)


def checked(extractor: Extractor, raw: object, samples: int) -> np.ndarray:
    """The result of `extract` as an array. A wrong shape is a fault of the extractor, and ends the run."""
    array, frames = np.asarray(raw), -(-frame_count(samples) // extractor.step)
    if array.ndim != 2 or len(array) != frames or extractor.finish(array[:1]).shape[1] != extractor.width:
        shape = f"({frames}, {extractor.width})"
        raise FeatureError(
            f"the extractor {extractor.name} gave shape {array.shape} for {samples} samples, not {shape}."
        )
    return array if array.dtype == np.float16 else array.astype(np.float32, copy=False)
