"""Runs the CTC model and Whisper over a corpus."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import torch

from tonemodel.clock import HOP
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import read_audio
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.search.asr.cache import Frames, ProposalCache
from tonemodel.search.asr.choice import SpeechPiece
from tonemodel.search.asr.pieces import speech_pieces
from tonemodel.search.asr.whisper import Whisper

_WAITING = 256  # the most utterances that wait for a batch to fill


def transcribed_pieces(
    features: Iterable[tuple[Utterance, np.ndarray]], model: Ensemble, whisper: Whisper, cache: Path, skipped: Skipped
) -> Iterator[tuple[Utterance, list[SpeechPiece]]]:
    """Each utterance, in order, with its pieces of speech and Whisper's hypotheses for them. Silence has no pieces."""
    stored = ProposalCache(cache, whisper)
    waiting: list[tuple[Utterance, list[SpeechPiece]]] = []
    batch: list[tuple[Utterance, Frames, SpeechPiece, np.ndarray]] = []

    def transcribe() -> None:
        found = whisper.transcribe([clip for *_, clip in batch]) if batch else []
        for (utterance, key, piece, _), proposals in zip(batch, found, strict=True):
            stored.put(utterance.audio, key, proposals)
            piece.proposals = proposals
        batch.clear()

    for utterance, frames in features:
        with torch.no_grad():
            analysis = model.ctc_analysis(torch.from_numpy(frames).to(model.device))
            pieces = [
                SpeechPiece(analysis, *span) for span in speech_pieces(analysis.find().spans.numpy(), len(frames))
            ]
        keys = [None if piece.stop - piece.start == len(frames) else (piece.start, piece.stop) for piece in pieces]
        for piece, key in zip(pieces, keys, strict=True):
            piece.proposals = stored.get(utterance.audio, key) or []
        if missing := [(piece, key) for piece, key in zip(pieces, keys, strict=True) if not piece.proposals]:
            try:
                samples = read_audio(utterance.audio)
            except TonemodelError as error:
                skipped.add(utterance.id, utterance.audio.path, str(error))
                continue
            for piece, key in missing:
                batch.append((utterance, key, piece, samples[HOP * piece.start : HOP * piece.stop].copy()))
                if len(batch) == whisper.batch_size:
                    transcribe()
        waiting.append((utterance, pieces))
        if not batch or len(waiting) == _WAITING:
            transcribe()
            yield from waiting
            waiting.clear()
    transcribe()
    yield from waiting
