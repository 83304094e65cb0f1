"""Measure how closely ONNX Runtime, given raw audio, agrees with `tonemodel export alone=true`.

python scripts/benchmarks/accuracy/check_onnx.py DIR [--checkpoints toneme_mlp tone_encoder tone_ctc]
    [--recordings 20] [--out FOLDER]

DIR is a Common Voice folder. The clips are recordings of its dev split, excerpts from their middles of 0.2 s and
more, and recordings that are joined up to a minute. Span posteriors are compared on consecutive spans of 0.2 s.
"""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np
import onnxruntime
import soundfile
import torch

import tonemodel
from tonemodel.clock import HOP, SAMPLE_RATE
from tonemodel.formats.audio import AudioSource, read_audio

EXCERPT_SECONDS = (0.2, 0.2, 0.2, 0.35, 0.5, 1, 2)
JOINED_SECONDS = (12.02, 60)  # the shortest audio that an encoder takes in two pieces, and a minute
SPAN_FRAMES = 20


def make_clips(root, count):
    with (root / "dev.tsv").open(encoding="utf-8") as file:
        paths = [root / "clips" / row["path"] for row in csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)]
    recordings = [read_audio(AudioSource(path)) for path in paths[:: max(len(paths) // max(count, 20), 1)]]
    clips = recordings[:count]
    for seconds, samples in zip(EXCERPT_SECONDS, reversed(recordings), strict=False):
        clips.append(samples[len(samples) // 2 :][: round(seconds * SAMPLE_RATE)])
    clips += [np.resize(np.concatenate(recordings), round(seconds * SAMPLE_RATE)) for seconds in JOINED_SECONDS]
    return {f"clip{number}": samples for number, samples in enumerate(clips)}


@torch.no_grad()
def span_difference(session, checkpoint, samples):
    starts = np.arange(0, len(samples) // HOP - SPAN_FRAMES + 1, SPAN_FRAMES, dtype=np.int64)
    spans, frames = np.column_stack([starts, starts + SPAN_FRAMES]), checkpoint.recipe.compute(samples)
    speech = tonemodel.Speech.from_tensors([torch.from_numpy(frames)], [torch.from_numpy(spans)])
    (found,) = session.run(["span_posteriors"], {"audio": samples, "spans": spans})
    return abs(found - checkpoint.model.tone_posteriors(speech).exp().numpy()).max()


def measure(checkpoint, clips, audio, out):
    graph = (
        tonemodel.export(checkpoint=checkpoint, format="onnx", input="audio", out=out / "graph").folder / "model.onnx"
    )
    data = {"layout": "folder", "root": audio}
    result = tonemodel.export(checkpoint=checkpoint, data=data, alone=True, cache=out / "cache", out=out / "matrices")
    expected, options = np.load(result.folder / "posteriors.npz"), onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(graph, options)
    found = {name: session.run(["posteriors"], {"audio": samples})[0] for name, samples in clips.items()}
    assert all(found[name].shape == expected[name].shape for name in clips)
    differences = {name: abs(found[name] - expected[name]).max() for name in clips}
    worst = max(differences, key=lambda name: np.nan_to_num(differences[name], nan=np.inf))
    print(checkpoint)
    print(f"  largest difference, frames: {differences[worst]:.6f}, in a clip of {len(clips[worst]) / SAMPLE_RATE} s")
    if len(session.get_outputs()) > 1:
        loaded = tonemodel.load(checkpoint).checkpoint
        loaded.set_precision("float32")
        print(
            f"  largest difference, spans: {np.max([span_difference(session, loaded, x) for x in clips.values()]):.6f}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path)
    parser.add_argument("--checkpoints", nargs="+", default=["toneme_mlp", "tone_encoder", "tone_ctc"])
    parser.add_argument("--recordings", type=int, default=20)
    parser.add_argument("--out", type=Path, help="keep the clips, graphs and matrices here")
    options = parser.parse_args()
    clips = make_clips(options.root, options.recordings)
    print(f"{len(clips)} clips, {sum(map(len, clips.values())) / SAMPLE_RATE:.0f} s in all")
    with tempfile.TemporaryDirectory() as temporary:
        out = options.out or Path(temporary)
        (out / "audio").mkdir(parents=True, exist_ok=True)
        for name, samples in clips.items():
            soundfile.write(out / "audio" / f"{name}.wav", samples, SAMPLE_RATE, "FLOAT")
        for number, checkpoint in enumerate(options.checkpoints):
            measure(checkpoint, clips, out / "audio", out / f"model{number}")


if __name__ == "__main__":
    main()
