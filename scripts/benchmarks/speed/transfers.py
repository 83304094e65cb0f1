"""Copies between the CPU and the GPU in a gradient step, counted on the tests' simulated GPU."""

import contextlib
import io
import runpy
import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from tonemodel.cli.main import main

TRAININGS = {
    "whisper_tiny": "experiment=whisper_tiny model.encoder.model=null +model.encoder.shape=[1,16,2] bigram=false "
    "trainer.precision=32",
    "tone_encoder, from the waveform": "model=tone_encoder augment=words",
    "tone_mlp, from the waveform": "model=tone_mlp augment=speech",
    "tone_mlp": "model=tone_mlp",
    "tone_encoder": "model=tone_encoder",
    "tone_ctc": "model=tone_ctc features.pretrained.model=openai/whisper-tiny",
    "tone_ctc, not deterministic": "model=tone_ctc features.pretrained.model=openai/whisper-tiny "
    "trainer.deterministic=false",
    "syllable_mlp": "model=syllable_mlp",
    "msptm": "model=msptm model.kmeans_passes=1 model.em_passes=1 model.leaves=10 model.min_leaf_syllables=8",
    "hmm": "model=hmm model.components=1 model.monophone_passes=1 model.em_passes=1",
}
SHORT = "data.utterances=20 batch_size=4 trainer.max_epochs=1 trainer.limit_val_batches=0"  # three steps


def host_transfers() -> dict[str, dict[str, float]]:
    """For each model, the median of each count over the steps of an epoch on the demo corpus."""
    gpu, counts = runpy.run_path(str(Path(__file__).parents[3] / "tests/gpu.py")), {}
    for name, words in TRAININGS.items():
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.redirect_stdout(io.StringIO()),
            gpu["simulated_gpu"]("cuda") as transfers,
            gpu["step_transfers"](transfers) as steps,
        ):
            if main(["train", *words.split(), *SHORT.split(), f"out={folder}"]):
                raise SystemExit(f"{name} did not train.")
        rows = [asdict(step) for step in steps]
        counts[name] = {key: float(np.median([row[key] for row in rows])) for key in rows[0]}
    return counts
