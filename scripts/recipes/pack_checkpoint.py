"""Prepare a checkpoint for shipping, with its matrices and kernels stored as float16.

python scripts/recipes/pack_checkpoint.py runs/tiny checkpoints/tone_encoder.ckpt
python scripts/recipes/pack_checkpoint.py runs/ctc --companion runs/dilated --min-seconds 1.5 checkpoints/tone_ctc.ckpt

The stored split is removed: `list_training_data.py` records a shipped model's training audio.
"""

import argparse
from pathlib import Path

from tonemodel.inference.checkpoint import Checkpoint, write_checkpoint


def with_companion(packed, companion):
    """A tone_ctc model with the first network of a tone encoder. Both networks would exceed 15 MB."""
    features = packed.recipe.settings
    if list(companion.recipe.settings.items()) != [item for item in features.items() if item[0] != "pretrained"]:
        raise SystemExit("The companion must have the model's own features, apart from the pretrained stream.")
    del companion.model.networks[1:]
    companion.model.bigram.clear()
    settings = {key: value for key, value in companion.settings.items() if key not in ("name", "task")}
    settings |= {"networks": 1, "both_phases": True}
    joined = Checkpoint.create({**packed.settings, "companion": settings}, features, inventory=packed.inventory)
    theirs = {f"companion.{name}": value for name, value in companion.model.state_dict().items()}
    joined.model.load_state_dict(packed.model.state_dict() | theirs)
    joined.trained_on = packed.trained_on
    return joined


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkpoint")
    parser.add_argument("out", type=Path)
    parser.add_argument("--companion", help="a tone_encoder whose first network joins a tone_ctc model")
    parser.add_argument("--min-seconds", type=float, help="a new value for features.pretrained.min_seconds")
    arguments = parser.parse_args()
    packed = Checkpoint.load(arguments.checkpoint)
    if arguments.companion:
        packed = with_companion(packed, Checkpoint.load(arguments.companion))
    packed.split = None  # or it would divide the corpora of its users
    contents = packed.contents()
    if arguments.min_seconds is not None:
        contents["tonemodel"]["features"]["pretrained"]["min_seconds"] = arguments.min_seconds
    weights = {name: value.half() if value.ndim >= 2 else value for name, value in contents["state_dict"].items()}
    write_checkpoint({**contents, "state_dict": weights}, arguments.out)


if __name__ == "__main__":
    main()
