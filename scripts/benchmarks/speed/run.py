"""Time tonemodel and its peers, and print one line of JSON for each benchmark."""

import argparse
import json
from collections.abc import Callable
from functools import cache

import numpy as np
from scale import COMMANDS, scaling
from transfers import host_transfers

from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.formats.audio import read_audio
from tonemodel.pipelines.corpora import Corpus

QUICK = ("neural_pitch", "pitch", "mfcc", "decoding", "lightning")


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("data", nargs="*", help="the corpus, as in data=folder data.root=DIR; by default the demo")
    parser.add_argument(
        "--only",
        nargs="+",
        choices=[*QUICK, "scale", "whisper", "transfers"],
        help="the last three run if named",
    )
    parser.add_argument("--utterances", type=int, default=200, help="how many of the test split the peers are timed on")
    parser.add_argument("--every", type=int, default=1, help="scale takes every n-th utterance of the corpus")
    parser.add_argument("--commands", nargs="+", choices=COMMANDS, default=COMMANDS, help="the commands of scale")
    parser.add_argument("--tracker", help="the pitch tracker of scale; by default that of each recipe")
    arguments = parser.parse_args()
    names = arguments.only or QUICK
    if "export" in arguments.commands and "tone_mlp" not in arguments.commands:
        parser.error("--commands export needs tone_mlp, which trains its network")

    if set(names) & set(QUICK):  # whole commands can be measured without the peers installed
        from decoding import decoding_speed
        from front_end import mfcc_speed, neural_pitch_speed, pitch_errors, pitch_speed
        from overhead import lightning_overhead
    if "whisper" in names:
        from whisper_rescoring import rescoring_time

    config = compose(Arguments.parse("train", arguments.data))
    corpus = Corpus(config.data, Skipped(), config.cache, config.aligner)
    some = corpus.utterances[:: arguments.every]

    @cache
    def sample() -> list[Utterance]:
        selected = corpus.selected()
        return corpus.timed(selected[:: max(len(selected) // arguments.utterances, 1)][: arguments.utterances])

    @cache
    def recordings() -> list[np.ndarray]:
        return [read_audio(utterance.audio) for utterance in sample()]

    benchmarks: dict[str, Callable[[], object]] = {
        "neural_pitch": lambda: neural_pitch_speed(recordings()),
        "pitch": lambda: pitch_speed(recordings()) | pitch_errors(),
        "mfcc": lambda: mfcc_speed(recordings()),
        "decoding": lambda: decoding_speed(recordings()),
        "lightning": lambda: lightning_overhead(),
        "transfers": host_transfers,
        "whisper": lambda: rescoring_time(recordings()),
        "scale": lambda: scaling(corpus.timed(some), arguments.commands, arguments.tracker),
    }
    for name in names:
        print(json.dumps({name: benchmarks[name]()}), flush=True)


if __name__ == "__main__":
    main()
