"""What `decode asr=` adds to Whisper's own time, with nothing cached."""

import time
from collections.abc import Sequence

import numpy as np
import torch
from transformers import GenerationConfig, WhisperProcessor

from tonemodel.clock import SAMPLE_RATE
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.search.asr.choice import SpeechPiece, ranked
from tonemodel.search.asr.scores import AsrWeights
from tonemodel.search.asr.whisper import Proposal, Whisper

MODELS = ("openai/whisper-base", "openai/whisper-small")


def rescoring_time(recordings: Sequence[np.ndarray], models: Sequence[str] = MODELS) -> dict[str, dict[str, float]]:
    """CPU seconds per clip of Whisper, of tone_ctc with its features, and of the choice. Clips last under 30 s.

    Whisper is timed twice: with our beam search, and with transformers' `generate`, on every fourth clip.
    """
    checkpoint, pronouncer, weights, results = Checkpoint.load("tone_ctc"), Pronouncer(), AsrWeights(), {}

    @torch.no_grad()
    def analyse(samples: np.ndarray) -> SpeechPiece:
        analysis = checkpoint.model.eval().analyse(torch.from_numpy(checkpoint.recipe.compute(samples)))
        analysis.find()
        return SpeechPiece(analysis, 0, analysis.frames)

    def choose(piece: SpeechPiece, proposals: list[Proposal]) -> None:
        piece.proposals = proposals
        piece.timed(ranked([piece.candidates(weights, pronouncer)], weights, 1)[0][0].words)

    for model in models:
        whisper = Whisper(model)
        assert whisper.tokens and whisper.encode(recordings[0]) is not None  # loading is not timed
        analyse(recordings[0])
        times, size = [time.process_time()], whisper.batch_size
        found = [
            one for at in range(0, len(recordings), size) for one in whisper.transcribe(recordings[at : at + size])
        ]
        times.append(time.process_time())
        pieces = [analyse(samples) for samples in recordings]
        times.append(time.process_time())
        choose(pieces[0], found[0])  # loads the dictionaries
        times.append(time.process_time())
        for piece, proposals in zip(pieces, found, strict=True):
            choose(piece, proposals)
        own, ctc, _, choice = (np.diff([*times, time.process_time()]) / len(recordings)).tolist()
        results[model] = {"whisper": own, "tone_ctc": ctc, "choice": choice, "added": (ctc + choice) / own}
        usual = _generate_time(whisper, recordings[::4])
        results[model] |= {"generate": usual, "added_to_generate": (ctc + choice) / usual}
    return results


def _generate_time(whisper: Whisper, recordings: Sequence[np.ndarray]) -> float:
    """CPU seconds per clip of transformers' search, with the same weights, precision, beam and prompt."""
    processor = whisper.snapshot.load(WhisperProcessor)
    whisper.network.generation_config = whisper.snapshot.load(GenerationConfig)  # with the table of languages
    prompt, start = processor.get_prompt_ids(whisper.prompt, return_tensors="pt"), time.process_time()
    for samples in recordings:
        mel = processor(samples, sampling_rate=SAMPLE_RATE, return_tensors="pt").input_features.to(whisper.dtype)
        whisper.network.generate(mel, language="zh", num_beams=whisper.beam, prompt_ids=prompt, max_new_tokens=100)
    return (time.process_time() - start) / len(recordings)
