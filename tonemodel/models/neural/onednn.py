"""Large float32 products of inference on a CPU through oneDNN. On AMD's, torch's default takes twice as long."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F
from torch.overrides import TorchFunctionMode

_LARGE = 20_000_000  # multiplications; a smaller product gains less than its kernel takes to prepare


def fast_products(values: Tensor) -> AbstractContextManager[Any]:
    """A context for running a network on `values`. It changes only the rounding."""
    plain = not (torch.is_grad_enabled() or torch.is_autocast_enabled("cpu") or torch.compiler.is_exporting())
    usable = torch.backends.mkl.is_available() and torch.backends.mkldnn.is_available()
    return _Products() if values.is_cpu and plain and usable else nullcontext()


class _Products(TorchFunctionMode):
    def __torch_function__(self, func: Callable[..., Any], _: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        if func in (F.linear, F.scaled_dot_product_attention) and args[0].dtype == torch.float32 and not kwargs:
            if func is F.linear:
                if args[0].numel() * len(args[1]) >= _LARGE:
                    return _linear(*args)
            elif len(args) == 4 and args[3].shape[1:3] == (1, 1) and args[0][0, 0].numel() * args[1].shape[2] >= _LARGE:
                return torch.stack(list(map(_attention, *args)))
        return func(*args, **kwargs or {})


def _linear(values: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    weight = weight.contiguous()  # or oneDNN takes its reference kernel, which is a thousand times slower
    return torch.ops.mkldnn._linear_pointwise(values.contiguous(), weight, bias, "none", [], "")


def _attention(queries: Tensor, keys: Tensor, values: Tensor, mask: Tensor) -> Tensor:
    """Of one sequence: three times (heads, rows, columns), and (1, 1, rows) to add to the scores."""
    heads = zip(queries * queries.shape[2] ** -0.5, keys, values.mT, strict=True)
    return torch.stack([_linear(_linear(q, k, mask.flatten()).softmax(1), v) for q, k, v in heads])
