"""Estimating the disk space that pretrained features need, before they are computed."""

import shutil
from collections.abc import Sequence
from contextlib import suppress

from tonemodel.clock import FRAME_RATE
from tonemodel.errors import TonemodelError
from tonemodel.features.extractors.base import Derived, Extractor, FeatureError
from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.features.storage.cache import RawCache
from tonemodel.formats.audio import AudioSource, audio_seconds
from tonemodel.progress import note

_SAMPLE = 500  # the most audio headers that are read; the others are assumed to be alike
_BYTES = 2  # of a float16


def check_space(cache: RawCache, sources: Sequence[AudioSource], extractors: Sequence[Extractor]) -> None:
    """Say how much the missing entries will add to the cache, and stop if the disk has less free space."""
    for extractor in extractors:
        if not _is_large(extractor):
            continue
        missing = [source for source in sources if not cache.path(source, extractor).exists()]
        if not isinstance(extractor, Pretrained):
            check_space(cache, missing, _inputs(extractor))
            continue
        sample, seconds = missing[:: -(-len(missing) // _SAMPLE) or 1], 0.0
        for source in sample:
            with suppress(TonemodelError):  # extraction will report it
                seconds += audio_seconds(source) / (source.speed * source.tempo) * len(missing) / len(sample)
        if not seconds:
            continue
        needed = seconds * FRAME_RATE / extractor.step * extractor.width * _BYTES
        free = shutil.disk_usage(next(path for path in (cache.folder, *cache.folder.parents) if path.exists())).free
        message = (
            f"{extractor.model} features of {seconds / 60:.1f} minutes of audio need about {_size(needed)} "
            f"in {cache.folder}, which has {_size(free)} free."
        )
        if needed > free:
            raise FeatureError(f"{message} Make room, or name another folder with cache=DIR.")
        note(message)


def _inputs(extractor: Extractor) -> list[Extractor]:
    return extractor.sources if isinstance(extractor, Derived) else []


def _is_large(extractor: Extractor) -> bool:
    """Whether it puts pretrained features in the cache, its own or those that it is derived from."""
    return isinstance(extractor, Pretrained) or any(map(_is_large, _inputs(extractor)))


def _size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.1f} MB"
