"""Computing a recipe's features for lists of utterances, through the cache."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from tonemodel.checksums import is_intact
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.features.extractors.base import Derived
from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.features.recipe import Recipe
from tonemodel.features.series import Speaker
from tonemodel.features.steps import registry as steps
from tonemodel.features.storage.cache import Entries, RawCache, audio_identity, digest, writing
from tonemodel.features.storage.linked import LinkedPack, LinkedStream, packed_columns
from tonemodel.features.storage.pack import Pack, newest_version, next_version, remove_unless_mapped, write_pack
from tonemodel.features.storage.space import check_space
from tonemodel.progress import progress

ABANDONED_SECONDS = 24 * 3600  # a half-written pack this old belongs to a run that was killed
_GROUP_SIZE, _GROUP_VALUES = 64, 4_000_000  # the most recordings, and padded values, that are shaped together

_Group = list[tuple[Utterance, Entries]]


class FeatureStore:
    """Gives the features of utterances in constant memory. Unreadable audio is added to `skipped`.

    Speaker statistics come from the listed utterances. With `alone`, each utterance is treated as its own speaker.
    `also` is a recipe that will be needed later. Its features are cached too, so that the audio is decoded only once.
    """

    def __init__(
        self, recipe: Recipe, cache: Path, workers: int | None = None, alone: bool = False, also: Recipe | None = None
    ) -> None:
        self.recipe, self._by_speaker = recipe, recipe.uses_speakers and not alone
        self._cache = RawCache(Path(cache).expanduser().absolute(), workers)
        # Beside a whole model, decoding costs little. Those keep their own batches and their check of the disk space.
        self._also = [one for one in (also.extractors if also else ()) if not isinstance(one, Pretrained | Derived)]

    def fill(self, utterances: Iterable[Utterance], skipped: Skipped) -> None:
        """Extract whatever the cache lacks."""
        for utterance, raws in self._raws(list(utterances), "Extracting features"):
            _is_read(utterance, raws, skipped)

    def stream(self, utterances: Iterable[Utterance], skipped: Skipped) -> Iterator[tuple[Utterance, np.ndarray]]:
        """Each readable utterance with its (frames, width) float32 features, in the order given."""
        utterances = list(utterances)
        for utterance, frames in zip(utterances, self._features(utterances, skipped, None), strict=True):
            if frames is not None:
                yield utterance, frames

    def pack(self, utterances: Iterable[Utterance], skipped: Skipped) -> Pack:
        """The same features in one memory-mapped file, which the next call with the same audio only has to check."""
        utterances = list(utterances)
        path = newest_version(self._cache.folder / "packs", self._pack_key(utterances))
        links, width = self._links(utterances), self.recipe.width

        def opened() -> Pack:
            return LinkedPack(path, utterances, width, links) if links else Pack(path, utterances, width)

        if path.exists():
            if is_intact(path) and (pack := self._reused(opened(), skipped)) is not None:
                return pack
            remove_unless_mapped(path)
            path = next_version(path)
        _remove_abandoned(path.parent)
        columns = packed_columns(width, links) if links else slice(None)
        features = self._features(utterances, skipped, "Preparing features")
        with writing(path, durable=True) as temporary:
            write_pack(temporary, (None if frames is None else frames[:, columns] for frames in features))
        return opened()

    def _reused(self, pack: Pack, skipped: Skipped) -> Pack | None:
        """The stored pack, unless it lacks an utterance that can be read now."""
        # Try the skipped utterances again: their reasons are not stored, and they may be readable now.
        if any(_is_read(utterance, raws, skipped) for utterance, raws in self._raws(pack.left_out, None)):
            return None
        if isinstance(pack, LinkedPack):
            self.fill(pack.utterances, skipped)  # replaces any entry that was deleted or damaged
        return pack

    def _links(self, utterances: Sequence[Utterance]) -> list[LinkedStream]:
        linked = {name: stream.extractor for name, stream in self.recipe.streams.items() if stream.is_linked}
        return [
            LinkedStream(
                self.recipe.columns[name], extractor.step, {u: self._cache.path(u.audio, extractor) for u in utterances}
            )
            for name, extractor in linked.items()
        ]

    def _pack_key(self, utterances: Sequence[Utterance]) -> str:
        recipe = self.recipe
        return digest(
            [
                steps.VERSION,
                list(recipe.settings.values()),
                [extractor.cache_key for extractor in recipe.extractors],
                [audio_identity(utterance.audio) for utterance in utterances],
                [utterance.speaker for utterance in utterances] if self._by_speaker else None,
            ]
        )

    def _features(
        self, utterances: Sequence[Utterance], skipped: Skipped, activity: str | None
    ) -> Iterator[np.ndarray | None]:
        """The features of every utterance, or None for one that is skipped."""
        speakers: dict[object, Speaker] = defaultdict(dict)

        def readable(group: _Group) -> tuple[list[list[np.ndarray]], list[Speaker]]:
            found = [(utterance, raws) for utterance, raws in group if not isinstance(raws, TonemodelError)]
            return [raws for _, raws in found], [speakers[u.voice] for u, _ in found if self._by_speaker]

        if self._by_speaker:
            for group in self._groups(utterances, "Reading speakers"):
                self.recipe.observe(*readable(group))
                for utterance, raws in group:
                    _is_read(utterance, raws, skipped)
        for group in self._groups(utterances, activity):
            shaped = iter(self.recipe.shape_many(*readable(group)))
            for utterance, raws in group:
                yield next(shaped) if _is_read(utterance, raws, skipped) else None

    def _groups(self, utterances: Sequence[Utterance], activity: str | None) -> Iterator[_Group]:
        """`_raws` for several consecutive utterances at a time."""
        group: _Group = []
        longest = 0
        for utterance, raws in self._raws(utterances, activity):
            size = 0 if isinstance(raws, TonemodelError) else self.recipe.frame_count(raws) * self.recipe.width
            if group and (len(group) == _GROUP_SIZE or (len(group) + 1) * max(longest, size) > _GROUP_VALUES):
                yield group
                group, longest = [], 0
            group.append((utterance, raws))
            longest = max(longest, size)
        yield group

    def _raws(self, utterances: Sequence[Utterance], activity: str | None) -> Iterator[tuple[Utterance, Entries]]:
        """Each utterance with its extractors' output; with a progress bar if the `activity` has a name."""
        check_space(self._cache, [utterance.audio for utterance in utterances], self.recipe.extractors)
        own = self.recipe.extractors
        results = self._cache.get_many((utterance.audio for utterance in utterances), [*own, *self._also])
        if activity:
            results = progress(results, activity, len(utterances))
        for utterance, result in zip(utterances, results, strict=True):
            yield utterance, result if isinstance(result, TonemodelError) else result[: len(own)]


def _is_read(utterance: Utterance, raws: Entries, skipped: Skipped) -> bool:
    """Whether the utterance has features. If not, it is added to `skipped`."""
    if isinstance(raws, TonemodelError):
        path = utterance.audio.path
        skipped.add(utterance.id, path, str(raws).removeprefix(f"{path}: "))
    return not isinstance(raws, TonemodelError)


def _remove_abandoned(folder: Path) -> None:
    for path in folder.glob(".*.partial"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > ABANDONED_SECONDS:
                path.unlink()
