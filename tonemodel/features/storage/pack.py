"""The finished features of a list of utterances in one memory-mapped file.

The file holds the frames as float32, then one int64 per listed utterance (its number of frames, 0 if it was skipped),
then the cache's checksum. With the index at the end it can be written in one pass.

A pack that has to be rebuilt gets a new name, because Windows cannot replace a file that any process has mapped.
"""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from tonemodel.checksums import CHECKSUM_BYTES
from tonemodel.corpus.records import Utterance
from tonemodel.errors import file_error


class Pack:
    """`pack[i]` is the (frames, width) float32 features of `pack.utterances[i]`."""

    def __init__(self, path: Path, listed: Sequence[Utterance], width: int) -> None:
        """Open the file that `write_pack` made for the utterances `listed`."""
        self.path, self._listed = path, list(listed)
        lengths = _lengths(path, len(listed), width)
        self.utterances = [utterance for utterance, length in zip(listed, lengths, strict=True) if length]
        self.left_out = [utterance for utterance, length in zip(listed, lengths, strict=True) if not length]
        self.offsets: np.ndarray = np.concatenate([[0], lengths[lengths > 0].cumsum()])  # (utterances + 1,) int64
        self.lengths: np.ndarray = np.diff(self.offsets)  # (utterances,) frames
        shape = (int(self.offsets[-1]), width)
        self.frames: np.ndarray = (
            np.memmap(path, "<f4", "r", shape=shape) if all(shape) else np.empty(shape, np.float32)
        )
        self.frames.flags.writeable = False

    def __len__(self) -> int:
        return len(self.utterances)

    def __getitem__(self, index: int) -> np.ndarray:
        index = range(len(self))[index]
        return np.asarray(self.frames)[self.offsets[index] : self.offsets[index + 1]]

    def take(self, rows: np.ndarray) -> np.ndarray:
        """The features of frames that are numbered through all utterances: any shape → (that shape, width)."""
        return np.asarray(self.frames).take(rows, axis=0)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process maps the same file."""
        return Pack, (self.path, self._listed, self.frames.shape[1])


def write_pack(path: Path, features: Iterable[np.ndarray | None]) -> None:
    """Write each listed utterance's (frames, width) features, or None for one that was skipped."""
    lengths = []
    with path.open("wb") as file:
        for frames in features:
            lengths.append(0 if frames is None else len(frames))
            if frames is not None:
                file.write(np.ascontiguousarray(frames, "<f4").data)
        file.write(np.array(lengths, "<i8").tobytes())


def newest_version(folder: Path, key: str) -> Path:
    """The last that exists of `key.pack`, `key.1.pack`, `key.2.pack` and so on, or else the first."""
    return max(folder.glob(f"{key}.*pack"), key=_version, default=folder / f"{key}.pack")


def next_version(path: Path) -> Path:
    """The name for a pack that supersedes this one."""
    return path.with_name(f"{path.name.partition('.')[0]}.{_version(path) + 1}.pack")


def remove_unless_mapped(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _version(path: Path) -> int:
    return int(Path(path.stem).suffix[1:] or 0)


def _lengths(path: Path, count: int, width: int) -> np.ndarray:
    try:
        with path.open("rb") as file:
            frame_bytes = file.seek(-8 * count - CHECKSUM_BYTES, os.SEEK_END)
            index = file.read()
    except OSError:
        raise file_error(path, "these packed features are gone from the cache or cut short. Run again.") from None
    lengths = np.frombuffer(index, "<i8", count)
    if (lengths < 0).any() or 4 * width * int(lengths.sum()) != frame_bytes:
        raise file_error(path, "these packed features are damaged. Run again to rebuild them.")
    return lengths
