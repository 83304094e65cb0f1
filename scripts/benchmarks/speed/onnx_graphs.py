"""Print the table of ONNX graphs in docs/export.md: size, start-up time, latency and accuracy, in float32 and int8.

python scripts/benchmarks/speed/onnx_graphs.py DIR [CHECKPOINT ...]

DIR is a Common Voice folder with syllables.ctm, whose dev split is scored. Times are the CPU time of one thread.
"""

import argparse
import csv
import json
import tempfile
import time
from collections import defaultdict
from itertools import groupby
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
from rapidfuzz.distance import Levenshtein

import tonemodel
from tonemodel.clock import SAMPLE_RATE
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.inference.onnx_int8 import quantise
from tonemodel.models.ctc.labels import BLANK

LATENCY_SECONDS = 4

Clips = list[tuple[np.ndarray, list[tuple[float, float, str]]]]  # samples, and each syllable's start, end and pinyin


def dev_clips(root: Path) -> Clips:
    syllables = defaultdict(list)
    for name, _, start, seconds, pinyin, *_ in map(str.split, (root / "syllables.ctm").read_text("utf-8").splitlines()):
        syllables[name].append((float(start), float(start) + float(seconds), pinyin))
    with (root / "dev.tsv").open(encoding="utf-8") as file:
        paths = [root / "clips" / row["path"] for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)]
    return [(read_audio(AudioSource(path)), syllables[path.stem]) for path in paths if path.stem in syllables]


def scores(session: onnxruntime.InferenceSession, clips: Clips) -> str:
    """The accuracy of the tone with the most probability within each syllable, and the errors of greedy CTC."""
    metadata = session.get_modelmeta().custom_metadata_map
    labels, step = json.loads(metadata["labels"]), float(metadata["row_seconds"])
    tones = np.array([[label.endswith(tone) for tone in "12345"] for label in labels], np.float32)
    right = errors = total = 0
    for samples, syllables in clips:
        (rows,) = session.run(["posteriors"], {"audio": samples})
        for start, end, pinyin in syllables:
            right += (rows[round(start / step) : round(end / step)] @ tones).sum(0).argmax() + 1 == int(pinyin[-1])
        best = [labels[column] for column, _ in groupby(rows.argmax(1)) if column]
        errors, total = errors + Levenshtein.distance(best, [one[2] for one in syllables]), total + len(syllables)
    return f"{100 * right / total:.2f} | " + (f"{100 * errors / total:.2f}" if labels[0] == BLANK else "")


def measure(graph: Path, clips: Clips) -> str:
    options, start, times = onnxruntime.SessionOptions(), time.process_time(), []
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(graph, options)
    start_up = time.process_time() - start
    for samples, _ in clips[:9]:
        start = time.process_time()
        session.run(["posteriors"], {"audio": np.resize(samples, LATENCY_SECONDS * SAMPLE_RATE)})
        times.append(time.process_time() - start)
    size, latency = graph.stat().st_size / 1e6, 1000 * np.median(times)
    return f"{size:.1f} MB | {start_up:.2f} s | {latency:.0f} ms | {scores(session, clips)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path)
    parser.add_argument("checkpoints", nargs="*", default=["toneme_mlp", "tone_stream", "tone_encoder", "tone_ctc"])
    options = parser.parse_args()
    clips = dev_clips(options.root)
    print(f"{len(clips)} clips, {sum(len(syllables) for _, syllables in clips)} syllables\n")
    print("| model | precision | file | start-up | latency | tone accuracy | tonal-syllable errors |")
    print("| --- " * 7 + "|")
    for checkpoint in options.checkpoints:
        with tempfile.TemporaryDirectory() as out:
            graph = tonemodel.export(checkpoint=checkpoint, format="onnx", input="audio", out=out).folder / "model.onnx"
            print(f"| `{checkpoint}` | float32 | {measure(graph, clips)} |", flush=True)
            quantise(model := onnx.load(graph))  # as precision=int8 does, without tracing again
            onnx.save(model, graph)
            print(f"| | int8 | {measure(graph, clips)} |", flush=True)


if __name__ == "__main__":
    main()
