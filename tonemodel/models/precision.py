"""float64 on devices that may lack it, such as Apple's MPS."""

import torch
from torch import Tensor


def has_float64(device: torch.device | str) -> bool:
    try:
        torch.empty(1, dtype=torch.float64, device=device)
    except (TypeError, RuntimeError):
        return False
    return True


def as_float64(tensor: Tensor) -> Tensor:
    """The tensor in float64: on its own device if that has float64, and otherwise on the CPU."""
    return (tensor if has_float64(tensor.device) else tensor.cpu()).double()
