"""Whisper's hypotheses in the feature cache, so that weights can be changed without decoding again."""

from pathlib import Path

import numpy as np

from tonemodel.checksums import is_intact
from tonemodel.features.storage.cache import audio_identity, digest, writing
from tonemodel.formats.audio import AudioSource
from tonemodel.search.asr.whisper import Proposal, Whisper

Frames = tuple[int, int] | None
"""The first frame of a part of an utterance and one past its last, or None for all of it."""


class ProposalCache:
    """One file for each piece of audio, Whisper model, beam and prompt."""

    def __init__(self, folder: Path, whisper: Whisper) -> None:
        self.folder, self.key = folder / "whisper", whisper.cache_key

    def get(self, source: AudioSource, piece: Frames) -> list[Proposal] | None:
        """An entry, or None if it is absent or damaged."""
        if not is_intact(path := self._path(source, piece)):
            return None
        with np.load(path) as arrays:
            fields = [np.split(arrays[name], arrays["ends"][:-1]) for name in Proposal._fields]
        return [Proposal(*own) for own in zip(*fields, strict=True)]

    def put(self, source: AudioSource, piece: Frames, proposals: list[Proposal]) -> None:
        tokens, scores, chosen = map(np.concatenate, zip(*proposals, strict=True))
        ends = np.cumsum([len(proposal.chosen) for proposal in proposals])
        with writing(self._path(source, piece)) as temporary, temporary.open("wb") as file:
            np.savez_compressed(file, tokens=tokens, scores=scores, chosen=chosen, ends=ends)

    def _path(self, source: AudioSource, piece: Frames) -> Path:
        key = digest([audio_identity(source), piece, self.key])
        return self.folder / key[:2] / f"{key}.npz"
