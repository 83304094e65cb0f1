"""Print the likeliest labels of some mono recordings at 16 kHz, with neither torch nor tonemodel.

tonemodel export checkpoint=tone_encoder units=tonal_syllables format=onnx input=batch precision=int8 out=network
python scripts/examples/onnx_batch.py network/model.onnx first.wav second.wav
"""

import json
import sys
from itertools import groupby

import numpy as np
import onnxruntime
import soundfile


def read(path: str) -> np.ndarray:
    samples, rate = soundfile.read(path, dtype="float32")
    if rate != 16000 or samples.ndim != 1:
        sys.exit(f"{path} must be mono at 16 kHz. Convert it with: ffmpeg -i FILE -ac 1 -ar 16000 NEW.wav")
    return samples


def main(graph: str, paths: list[str]) -> None:
    session = onnxruntime.InferenceSession(graph)
    labels = json.loads(session.get_modelmeta().custom_metadata_map["labels"])
    recordings = [read(path) for path in paths]
    lengths = np.array([len(samples) for samples in recordings], np.int64)
    audio = np.stack([np.pad(samples, (0, lengths.max() - len(samples))) for samples in recordings])
    posteriors, counts = session.run(["posteriors", "posterior_lengths"], {"audio": audio, "lengths": lengths})
    for path, rows, count in zip(paths, posteriors, counts, strict=True):
        # Repeats are merged, and column 0 is the blank or silence.
        print(path, *(labels[column] for column, _ in groupby(rows[:count].argmax(1)) if column))


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2:])
