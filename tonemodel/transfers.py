"""Copies to a GPU that do not make the CPU wait for the work that is queued there."""

import torch
from torch import Tensor


def sent(values: Tensor, target: Tensor | torch.device) -> Tensor:
    """The values on a device, or on that of a tensor. `Tensor.to` would wait, and so would indexing by a CPU tensor."""
    device = target.device if isinstance(target, Tensor) else target
    if device.type == "cuda" and values.device.type == "cpu":  # MPS may read the memory after it has been freed
        return values.contiguous().pin_memory().to(device, non_blocking=True)
    return values.to(device)
