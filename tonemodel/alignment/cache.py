"""Aligning whole corpora, with a cache on disk."""

import json
import math
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import astuple, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from tonemodel.alignment.base import ForcedAligner, words_to_align
from tonemodel.alignment.result import Alignment, Mismatch
from tonemodel.alignment.variants import align_with_variants
from tonemodel.checksums import CHECKSUM_BYTES, is_intact
from tonemodel.corpus.records import Phone, Syllable, Utterance, Word
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.features.recipe import Recipe
from tonemodel.features.steps import registry as steps
from tonemodel.features.storage.cache import audio_identity, default_workers, digest, writing
from tonemodel.features.storage.store import FeatureStore
from tonemodel.languages.language import Language
from tonemodel.progress import note, progress
from tonemodel.threads import map_in_order, one_torch_thread

T = TypeVar("T")

VERSION = 6  # increase it whenever the same model would align differently, to invalidate the cache
_NOTED = 20  # mismatches that are printed


class AlignmentStore:
    """Cached alignments, keyed by the aligner, the audio and the pronunciation. Failures are added to `skipped`.

    The features of the recipe `also` are cached while a recording is decoded for the aligner.
    """

    def __init__(self, aligner: ForcedAligner, cache: Path, also: Recipe | None = None) -> None:
        self.aligner, self.folder = aligner, cache / "alignments"
        recipe = aligner.recipe
        self.features = FeatureStore(recipe, cache, also=also)
        versions = [VERSION, steps.VERSION, [extractor.cache_key for extractor in recipe.extractors]]
        self.key = digest([versions, aligner.fingerprint])

    def align(
        self, utterances: Iterable[Utterance], pronouncer: Language, skipped: Skipped
    ) -> list[tuple[Utterance, Alignment]]:
        """Each utterance that can be aligned, in order, with its new words and the alignment that they came from."""
        texts = {}
        for utterance in utterances:
            try:
                texts[utterance] = words_to_align(utterance.text, utterance.pinyin, pronouncer)
            except TonemodelError as error:
                skipped.add(utterance.id, utterance.audio.path, str(error))
        aligned = self._cached(texts, partial(align_with_variants, self.aligner), "Aligning", skipped)
        mismatches = [f"{u.id}: {mismatch}." for u, alignment in aligned for mismatch in alignment.mismatches]
        for line in mismatches[:_NOTED]:
            note(line)
        if len(mismatches) > _NOTED:
            note(f"The text or the audio lacks {len(mismatches) - _NOTED} more passages.")
        return aligned

    def add_phones(self, utterances: Iterable[Utterance], skipped: Skipped) -> list[Utterance]:
        """Add this aligner's phones to aligned utterances, keeping their syllables' labels and times."""

        def search(frames: np.ndarray, words: tuple[Word, ...]) -> Alignment:
            return Alignment(self.aligner.add_phones(frames, words), math.nan)

        found = self._cached({u: u.words for u in utterances}, search, "Finding the phones of", skipped)
        return [utterance for utterance, _ in found]

    def _cached(
        self, texts: dict[Utterance, T], search: Callable[[np.ndarray, T], Alignment], activity: str, skipped: Skipped
    ) -> list[tuple[Utterance, Alignment]]:
        paths = self._paths(texts)
        found = {utterance: _read(path) for utterance, path in paths.items()}
        missing = [utterance for utterance, alignment in found.items() if alignment is None]
        workers = default_workers() if self.aligner.parallel else 1

        def attempt(item: tuple[Utterance, np.ndarray]) -> tuple[Utterance, Alignment | TonemodelError]:
            utterance, frames = item
            try:
                with one_torch_thread() if workers > 1 else nullcontext():
                    return utterance, search(frames, texts[utterance])
            except TonemodelError as error:
                return utterance, error

        if missing:
            note(f"{activity} {len(missing)} utterance{'s' * (len(missing) != 1)}")
            listed = list(texts) if self.features.recipe.uses_speakers else missing
            streamed = progress(self.features.stream(listed, skipped), "Aligning", len(listed))
            work = ((utterance, frames) for utterance, frames in streamed if found[utterance] is None)
            for utterance, result in map_in_order(attempt, work, workers):
                if isinstance(result, TonemodelError):
                    skipped.add(utterance.id, utterance.audio.path, str(result))
                else:
                    found[utterance] = result
                    _write(paths[utterance], result)
        return [(replace(u, words=alignment.words), alignment) for u, alignment in found.items() if alignment]

    def _paths(self, texts: dict[Utterance, T]) -> dict[Utterance, Path]:
        audio = {utterance: audio_identity(utterance.audio) for utterance in texts}
        # Features that are normalised by speaker depend on the rest of the list.
        group = digest([[u.speaker, audio[u]] for u in texts]) if self.features.recipe.uses_speakers else None
        keys = {utterance: digest([self.key, group, audio[utterance], repr(texts[utterance])]) for utterance in texts}
        return {utterance: self.folder / key[:2] / f"{key}.json" for utterance, key in keys.items()}


def _write(path: Path, alignment: Alignment) -> None:
    words = [astuple(word) for word in alignment.words]
    with writing(path) as temporary:
        temporary.write_text(json.dumps([words, alignment.confidence, alignment.mismatches]))


def _read(path: Path) -> Alignment | None:
    """An entry, or None if it is absent or damaged."""

    def syllable(base: str, tone: int, start: float, end: float, phones: list) -> Syllable:
        return Syllable(base, tone, start, end, tuple(Phone(*phone) for phone in phones))

    if not is_intact(path):
        return None
    words, confidence, mismatches = json.loads(path.read_bytes()[:-CHECKSUM_BYTES])
    timed = tuple(Word(text, tuple(syllable(*s) for s in own)) for text, own in words)
    return Alignment(timed, confidence, [Mismatch(*mismatch) for mismatch in mismatches])
