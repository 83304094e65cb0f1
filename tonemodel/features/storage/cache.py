"""The cache of raw extractor output: one file per recording and extractor. Processes may share it, or be killed."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from tonemodel.checksums import append_checksum, is_intact
from tonemodel.errors import TonemodelError
from tonemodel.features.extractors.base import Derived, Extractor, FeatureError, checked
from tonemodel.files import atomic
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.formats.media import media_identity
from tonemodel.threads import map_in_order

VERSION = 1  # part of every digest, also of models' fingerprints
DECODER_VERSION = 2  # increase it when audio is decoded differently, to invalidate every entry

Entries = list[np.ndarray] | TonemodelError
"""A recording's entries, or the reason why it has none."""

_Arrays = dict[AudioSource, np.ndarray]
_GROUP_SECONDS = 1200  # the most audio that is held in memory for one batch
_BYTES_PER_SECOND = 4000  # of compressed speech; it turns a file's size into a generous estimate of its duration


def default_cache() -> Path:
    """`$TONEMODEL_CACHE`, or else `tonemodel` in the user's cache folder."""
    if folder := os.environ.get("TONEMODEL_CACHE"):
        return Path(folder).expanduser()
    home = Path()  # in a container, the user may have no home folder
    with suppress(RuntimeError):
        home = Path.home()
    return Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache") / "tonemodel"


def default_workers() -> int:
    """`$OMP_NUM_THREADS` if it is set, or else the number of cores that this process may use."""
    requested = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def digest(value: Any) -> str:
    """A hash of plain data, for use as a file name."""
    return hashlib.blake2b(json.dumps([VERSION, value], sort_keys=True).encode(), digest_size=16).hexdigest()


def audio_identity(source: AudioSource) -> list[Any]:
    """The part of a cache key that identifies the audio: path, size, file times, range and channel."""
    media = media_identity(source.path, source.command)
    end = None if source.end is None else float(source.end)
    changes = [*(source.call or ()), *[source.speed] * (source.speed != 1), *[[source.tempo]] * (source.tempo != 1)]
    return [DECODER_VERSION, media, float(source.start or 0), end, source.channel, *changes]


@contextmanager
def writing(path: Path, durable: bool = False) -> Iterator[Path]:
    """Write a cache file atomically and with a checksum. A full disk or a read-only folder gives a clear error."""
    try:
        with atomic(path, durable) as temporary:
            yield temporary
            append_checksum(temporary, path.name)
    except OSError as error:
        if isinstance(error, PermissionError) and error.filename2 and path.exists():
            return  # another process has written the same file, and Windows cannot replace it while that has it open
        cause = error.strerror or "the disk may be full"
        fix = "Make room, or name another folder with cache=DIR."
        raise FeatureError(f"cannot write the feature cache in {path.parent}: {cause}. {fix}") from error


class RawCache:
    """Entries are `.npy` files named after the recording's identity and the extractor's settings."""

    def __init__(self, folder: Path, workers: int | None = None) -> None:
        self.folder = folder
        self.workers = workers or default_workers()

    def path(self, source: AudioSource, extractor: Extractor) -> Path:
        """Where an entry is stored, whether it exists or not."""
        key = digest([audio_identity(source), extractor.cache_key])
        return self.folder / extractor.name / key[:2] / f"{key}.npy"

    def get(self, source: AudioSource, extractors: Sequence[Extractor]) -> list[np.ndarray]:
        """Each extractor's raw output. The audio is decoded at most once, and only if an entry is missing."""
        return self.get_batch([source], extractors)[0]

    def get_batch(self, sources: Sequence[AudioSource], extractors: Sequence[Extractor]) -> list[list[np.ndarray]]:
        """`get` for sources that are computed together."""
        results = []
        for result in self._get_group(sources, extractors):
            if isinstance(result, TonemodelError):
                raise result
            results.append(result)
        return results

    def get_many(self, sources: Iterable[AudioSource], extractors: Sequence[Extractor]) -> Iterator[Entries]:
        """`get` for each source, in order and in parallel. A recording that cannot be read yields its error."""
        groups = source_groups(sources, max(extractor.batch_size for extractor in extractors))
        if self.workers == 1:
            for group in groups:
                yield from self._get_group(group, extractors)
            return
        # For a GPU the queue holds decoded audio, so it is shorter.
        queued = self.workers + 1 if any(extractor.on_device for extractor in extractors) else 3 * self.workers
        for finish in map_in_order(lambda group: self._prepare(group, extractors), groups, self.workers, queued):
            yield from finish()

    def _get_group(self, sources: Sequence[AudioSource], extractors: Sequence[Extractor]) -> list[Entries]:
        return _Group(self, sources).results(extractors)

    def _prepare(self, sources: Sequence[AudioSource], extractors: Sequence[Extractor]) -> Callable[[], list[Entries]]:
        """Do a group's work for the CPU. The returned function does the rest, in the thread that owns the GPU."""
        group = _Group(self, sources)
        if not any(extractor.on_device for extractor in extractors):
            return group.results(extractors).copy
        for extractor in extractors:
            group.prepare(extractor)
        return partial(group.results, extractors)


class _Group:
    """Recordings whose missing entries are computed together. One that fails is listed in `errors`, and left out."""

    def __init__(self, raw_cache: RawCache, sources: Sequence[AudioSource]) -> None:
        self.cache, self.sources, self.read = raw_cache, sources, cache(read_audio)
        self.errors: dict[AudioSource, TonemodelError] = {}

    def results(self, extractors: Sequence[Extractor]) -> list[Entries]:
        entries = [self.entries(extractor) for extractor in extractors]
        return [self.errors.get(source) or [own[source] for own in entries] for source in self.sources]

    def prepare(self, extractor: Extractor) -> None:
        """Compute the entries of an extractor on the CPU, or decode the audio that one on a GPU will need."""
        if not extractor.on_device:
            self.entries(extractor)
        elif not isinstance(extractor, Derived):
            self._each(self.read, [one for one in self.sources if not self.cache.path(one, extractor).exists()])

    def entries(self, extractor: Extractor) -> _Arrays:
        paths = {source: self.cache.path(source, extractor) for source in self.sources if source not in self.errors}
        found = {source: raw for source, path in paths.items() if (raw := _load(path)) is not None}
        if missing := [source for source in paths if source not in found]:
            for source, raw in self._compute(extractor, missing).items():
                with writing(paths[source]) as temporary, temporary.open("wb") as file:
                    np.save(file, raw)
                found[source] = raw
        return found

    def _compute(self, extractor: Extractor, missing: list[AudioSource]) -> _Arrays:
        if isinstance(extractor, Derived):
            inputs = [self.entries(one) for one in extractor.sources]
            return self._each(lambda source: extractor.derive([own[source] for own in inputs]), missing)
        audio = self._each(self.read, missing)
        if audio and extractor.batch_size > 1:
            raws = dict(zip(audio, extractor.extract_many(list(audio.values())), strict=True))
        else:
            raws = self._each(lambda source: extractor.extract(audio[source]), missing)
        return {source: checked(extractor, raw, len(audio[source])) for source, raw in raws.items()}

    def _each(self, function: Callable[[AudioSource], np.ndarray], sources: list[AudioSource]) -> _Arrays:
        results = {}
        for source in sources:
            try:
                if source not in self.errors:
                    results[source] = function(source)
            except FeatureError:
                raise
            except TonemodelError as error:
                self.errors[source] = error
        return results


def source_groups(sources: Iterable[AudioSource], size: int) -> Iterator[list[AudioSource]]:
    """Up to `size` consecutive sources at a time, and fewer if they are long."""
    group, seconds = [], 0.0
    for source in sources:
        group.append(source)
        with suppress(OSError):
            seconds += source.end - source.start if source.end else source.path.stat().st_size / _BYTES_PER_SECOND
        if len(group) == size or seconds > _GROUP_SECONDS or source.command:
            yield group
            group, seconds = [], 0.0
    if group:
        yield group


def _load(path: Path) -> np.ndarray | None:
    """An entry, or None if it is absent or damaged."""
    with suppress(OSError):
        return np.load(path) if is_intact(path) else None
    return None
