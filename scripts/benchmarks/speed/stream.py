"""The speed, delay and memory of `tone_stream` on one thread, for chunks of 160 ms of a recording that is repeated."""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import onnxruntime
import psutil
import soxr
import torch

import tonemodel
from tonemodel.formats.audio import AudioSource, read_audio

CHUNK = 2560


def onnx_stream(checkpoint: str, precision: str) -> Callable[[np.ndarray], object]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    with tempfile.TemporaryDirectory() as out:
        tonemodel.export(checkpoint=checkpoint, format="onnx", input="stream", precision=precision, out=out)
        path, start = Path(out, "model.onnx"), time.process_time()
        session = onnxruntime.InferenceSession(path, options)
        print(f"{precision}: {path.stat().st_size / 1e6:.1f} MB, starts in {time.process_time() - start:.2f} s")
    state = np.zeros(session.get_inputs()[1].shape, np.float32)

    def push(chunk: np.ndarray) -> None:
        state[:] = session.run(None, {"audio": chunk, "state": state})[1]

    return push


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--checkpoint", default="tone_stream")
    parser.add_argument("--minutes", type=int, default=60)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    model = tonemodel.load(arguments.checkpoint)
    minute = np.resize(read_audio(AudioSource(arguments.recording)), 60 * 16000)
    for rate in 16000, 8000, 44100, 48000:
        stream, rows, late = model.stream(rate), 0, 0.0
        for number, chunk in enumerate(soxr.resample(minute[:80000], 16000, rate).reshape(500, -1), 1):
            late = max(late, number * 0.01 - (rows + 1) * 0.04) if len(new := stream.push(chunk)) else late
            rows += len(new)
        print(f"At {rate} Hz, a row comes at most {late:.2f} s after its end")
    pushes = {f"ONNX Runtime, {one}": onnx_stream(arguments.checkpoint, one) for one in ("float32", "int8")}
    for name, push in (pushes | {"torch": model.stream().push}).items():
        seconds, memory = [], []
        for _ in range(arguments.minutes):
            start = time.process_time()
            for chunk in minute.reshape(-1, CHUNK):
                push(chunk)
            seconds.append(time.process_time() - start)
            memory.append(psutil.Process().memory_info().rss / 1e6)
        print(
            f"{name}: {60 / np.median(seconds):.0f} times real time. The last minute takes "
            f"{seconds[-1] / seconds[0]:.2f} times as long as the first, and {memory[-1] - memory[0]:+.1f} MB"
        )


if __name__ == "__main__":
    main()
