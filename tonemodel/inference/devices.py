"""Checking that a torch device exists, and that it can run a model."""

import torch

from tonemodel.errors import TonemodelError
from tonemodel.models.precision import has_float64
from tonemodel.progress import note


def checked_device(device: str) -> str:
    """The device, if a tensor can be put on it."""
    try:
        torch.empty(1).to(device)
    except (RuntimeError, AssertionError, TypeError) as error:
        raise TonemodelError(f"cannot use device '{device}': {str(error).splitlines()[0]}") from error
    return device


def usable_device(device: str, model: str, needs_float64: bool) -> str:
    """The device, or else the CPU with a note, if the model of this name needs float64 and the device has none."""
    if not needs_float64 or has_float64(device):
        return device
    note(f"{model} computes in float64, which the device '{device}' lacks, so it runs on the CPU.")
    return "cpu"
