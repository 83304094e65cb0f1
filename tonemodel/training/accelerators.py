"""Training on the CPU where the accelerator cannot train the model, as with float64 on Apple's MPS."""

from collections.abc import Mapping
from typing import Any

import torch
from lightning.pytorch.accelerators import MPSAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy, StrategyRegistry

from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.devices import usable_device
from tonemodel.progress import note

_DOUBLE_PRECISION = ("64", "64-true")


class CPUStrategy(SingleDeviceStrategy):
    """One process on the CPU, whichever device Lightning has found."""

    strategy_name = "single_cpu"
    root_device = torch.device("cpu")


StrategyRegistry.register(CPUStrategy.strategy_name, CPUStrategy, override=True)


def for_several_ranks(options: Mapping[str, Any]) -> dict[str, Any]:
    """The changes to a `Trainer`'s options that DDP needs. Lightning's `auto` would choose MPS, which has no DDP."""
    devices, strategy = options.get("devices"), options.get("strategy", "auto")
    several = (isinstance(devices, int) and devices > 1) or options.get("num_nodes", 1) != 1 or "ddp" in str(strategy)
    if not (several and options.get("accelerator", "auto") == "auto" and MPSAccelerator.is_available()):
        return {}
    note("MPS cannot train with DDP, so the run uses the CPU.")
    return {"accelerator": "cpu"}


def for_float64(options: Mapping[str, Any], checkpoint: Checkpoint, device: str) -> dict[str, Any]:
    """The changes that move the training to the CPU, if it needs float64 and the `device` that they give has none."""
    needed = checkpoint.model.needs_float64 or str(options.get("precision")) in _DOUBLE_PRECISION
    if usable_device(device, checkpoint.name, needed) == device:
        return {}
    return {"accelerator": "cpu", "devices": 1, "strategy": CPUStrategy.strategy_name}
