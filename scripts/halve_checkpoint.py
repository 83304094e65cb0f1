"""Store a checkpoint's matrices as float16, which halves the file. They are float32 again once loaded.

python scripts/halve_checkpoint.py runs/a checkpoints/tone_encoder.ckpt
"""

import sys
from pathlib import Path

from tonemodel.inference.checkpoint import Checkpoint, write_checkpoint

if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    contents = Checkpoint.load(sys.argv[1]).contents()
    weights = {name: value.half() if value.ndim == 2 else value for name, value in contents["state_dict"].items()}
    write_checkpoint({**contents, "state_dict": weights}, Path(sys.argv[2]))
