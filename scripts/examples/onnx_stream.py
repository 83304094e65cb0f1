"""Prints the tonal syllables of a recording while it is read in chunks. It needs neither torch nor tonemodel.

tonemodel export checkpoint=tone_stream format=onnx input=stream out=live
python onnx_stream.py live/model.onnx clip.wav
"""

import itertools
import json
import sys

import numpy as np
import onnxruntime
import soundfile

CHUNK = 2560  # samples at 16 kHz: any multiple of 640, which gives one row

session = onnxruntime.InferenceSession(sys.argv[1])
metadata = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
state, delay = np.zeros(session.get_inputs()[1].shape, np.float32), metadata["delay_rows"]
if soundfile.info(sys.argv[2]).samplerate != 16000:
    sys.exit("Resample the audio to 16 kHz first.")

audio = soundfile.blocks(sys.argv[2], CHUNK, dtype="float32", always_2d=True, fill_value=0)
ending = np.zeros((640 * delay, 1), np.float32)  # silence brings out the last rows
row, previous = -delay, 0  # the first rows lie before the recording
for chunk in itertools.chain(audio, [ending]):
    posteriors, state = session.run(None, {"audio": chunk.mean(1), "state": state})
    for best in posteriors.argmax(1):
        if row >= 0 and best not in (0, previous):
            print(f"{row * metadata['row_seconds']:.2f} {metadata['labels'][best]}", flush=True)
        row, previous = row + 1, best if row >= 0 else 0
