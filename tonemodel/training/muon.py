"""Muon for any device. torch's computes in bfloat16, which is about ten times slower on a CPU that emulates it."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from tonemodel.features.extractors.pretrained.extractor import has_bfloat16


class Muon(torch.optim.Muon):
    """`torch.optim.Muon`, with its matrix products in float32 on a CPU without bfloat16."""

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        if not self.param_groups[0]["params"][0].is_cpu or has_bfloat16("cpu"):
            return super().step(closure)
        with torch.enable_grad():
            loss = closure() if closure else None
        with _WithoutBfloat16():
            super().step()
        return loss


class _WithoutBfloat16(TorchFunctionMode):
    """Makes `Tensor.bfloat16` return a copy in float32."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return args[0].to(torch.float32, copy=True) if func is Tensor.bfloat16 else func(*args, **(kwargs or {}))
