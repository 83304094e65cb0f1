"""Packed features whose largest streams stay in the cache, where they take half the space or less."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tonemodel.corpus.records import Utterance
from tonemodel.errors import file_error
from tonemodel.features.storage.pack import Pack
from tonemodel.features.stream import repeat_rows


class LinkedStream(NamedTuple):
    """A stream that is read from the cache."""

    columns: slice
    step: int  # frames per row
    files: dict[Utterance, Path]


def packed_columns(width: int, links: Sequence[LinkedStream]) -> np.ndarray:
    """The columns that none of the links covers."""
    packed = np.ones(width, bool)
    for link in links:
        packed[link.columns] = False
    return np.flatnonzero(packed)


class LinkedPack(Pack):
    """Gives all `width` columns, although its file and its `frames` hold only the `packed_columns`."""

    def __init__(self, path: Path, listed: Sequence[Utterance], width: int, links: Sequence[LinkedStream]) -> None:
        self.width, self.links, self._packed = width, links, packed_columns(width, links)
        super().__init__(path, listed, len(self._packed))

    def __getitem__(self, index: int) -> np.ndarray:
        frames = np.empty((self.lengths[index], self.width), np.float32)
        frames[:, self._packed] = super().__getitem__(index)
        for link in self.links:
            repeat_rows(self._rows(link, index), link.step, frames[:, link.columns])
        return frames

    def take(self, rows: np.ndarray) -> np.ndarray:
        frames = np.empty((*rows.shape, self.width), np.float32)
        frames[..., self._packed] = super().take(rows)
        owners = np.searchsorted(self.offsets, rows, side="right") - 1
        for index in np.unique(owners).tolist():
            own = owners == index
            for link in self.links:
                frames[own, link.columns] = self._rows(link, index)[(rows[own] - self.offsets[index]) // link.step]
        return frames

    def _rows(self, link: LinkedStream, index: int) -> np.ndarray:
        path = link.files[self.utterances[index]]
        try:
            return np.load(path, mmap_mode="c")
        except (OSError, ValueError, EOFError):
            raise file_error(path, "this entry of the feature cache was deleted or damaged. Run again.") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return LinkedPack, (self.path, self._listed, self.width, self.links)
