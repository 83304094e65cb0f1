"""`tonemodel predict -`: prints each syllable of the audio on standard input as soon as it has ended."""

import json
import sys
from io import BufferedReader
from typing import cast

import numpy as np

from tonemodel.config.records import PredictConfig
from tonemodel.errors import require
from tonemodel.evaluation.assessment import cells, posterior_columns
from tonemodel.formats.live import live_audio
from tonemodel.formats.tables import format_row
from tonemodel.inference.live import live_syllables
from tonemodel.inference.predictor import load
from tonemodel.reports.feedback import predicted_row
from tonemodel.threads import one_torch_thread


def print_live(config: PredictConfig) -> None:
    """The rows are TSV, or with `format=json` one object on each line."""
    require(len(config.files) == 1, "standard input, which - stands for, cannot be read together with files.")
    given = [key for key in ("text", "dictionary", "merge", "out", "cache") if getattr(config, key)]
    given += config.changed("accent", "aligner", "encoding", "overwrite")
    require(not given, f"{'=, '.join(given)}= cannot be used on standard input. Save the audio as a file for that.")
    is_pipe = sys.stdin and not sys.stdin.isatty()
    require(is_pipe, "- reads a pipe, as in: arecord -f S16_LE -r 16000 | tonemodel predict -")
    step = load(config.checkpoint, config.device, None, config.allow_code, bigram=config.bigram).step
    rate, chunks = live_audio(cast(BufferedReader, sys.stdin.buffer), config.sample_rate, config.channel)
    if config.format == "table":
        print(format_row(["audio", "start", "end", "syllable", *posterior_columns(step.model.inventory)]), flush=True)
    with one_torch_thread():  # the products of a chunk are too small to share
        for s in live_syllables(step, chunks, rate):
            posterior = cells(np.array(s.probabilities), step.model.inventory)
            row = format_row(["-", f"{s.start:.2f}", f"{s.end:.2f}", s.syllable, *posterior])
            print(row if config.format == "table" else json.dumps(predicted_row(s)), flush=True)
