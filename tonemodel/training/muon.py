"""Muon for any model on any device."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import wraps
from typing import Any

import torch
from torch import Tensor
from torch.optim.adamw import adamw
from torch.overrides import TorchFunctionMode

from tonemodel.features.extractors.pretrained.extractor import has_bfloat16

_ADAMW: dict[str, Any] = {"beta1": 0.9, "beta2": 0.999, "eps": 1e-8, "amsgrad": False, "maximize": False}


class Muon(torch.optim.Muon):
    """`torch.optim.Muon` for the matrices, and AdamW with the same `lr` and `weight_decay` for the other parameters.

    A group whose `adamw` is true gets AdamW throughout. That suits an encoder which was pretrained with it.
    On a CPU without bfloat16 the matrix products are in float32, since emulating them is about ten times slower.
    """

    @wraps(torch.optim.Muon.__init__)  # type: ignore[misc]
    def __init__(self, params: Iterable[Tensor], **settings: Any) -> None:
        super().__init__([{"params": []}], **settings)  # it would refuse all but matrices
        self.param_groups[0]["params"] = list(params)

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = closure() if closure else None
        gradients: dict[Tensor, Tensor | None] = {}
        for group in self.param_groups:
            own = [one for one in group["params"] if one.ndim != 2 or group.get("adamw")]
            others = {one: one.grad for one in own if one.grad is not None}
            self._adamw_step(others, group["lr"], group["weight_decay"])
            gradients |= others
        for one in gradients:
            one.grad = None  # so that torch's Muon passes it over
        emulated = self.param_groups[0]["params"][0].is_cpu and not has_bfloat16("cpu")
        with _WithoutBfloat16() if emulated else nullcontext():
            super().step()
        for one, gradient in gradients.items():
            one.grad = gradient
        return loss

    @torch.no_grad()
    def _adamw_step(self, gradients: dict[Tensor, Tensor], lr: float, weight_decay: float) -> None:
        for one in gradients:
            if not self.state[one]:
                self.state[one] = {
                    "step": torch.zeros(()),
                    "mean": torch.zeros_like(one),
                    "square": torch.zeros_like(one),
                }
        means, squares, steps = ([self.state[one][key] for one in gradients] for key in ("mean", "square", "step"))
        adamw(
            [*gradients], [*gradients.values()], means, squares, [], steps, lr=lr, weight_decay=weight_decay, **_ADAMW
        )


class _WithoutBfloat16(TorchFunctionMode):
    """Makes `Tensor.bfloat16` return a copy in float32."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return args[0].to(torch.float32, copy=True) if func is Tensor.bfloat16 else func(*args, **(kwargs or {}))
