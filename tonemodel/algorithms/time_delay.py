"""The time-delay (TDNN) operation, which the frame MLP and the dilated trunk share."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn import functional as F


def time_delay(
    states: Tensor, weight: Tensor, delay: int, activation: Callable[[Tensor], Tensor], as_product: bool = False
) -> Tensor:
    """f(W [x̂ₜ₋d, x̂ₜ, x̂ₜ₊d]) for delay d, where x̂ is the layer norm of `states` (N, L, width) and W is (H, 3 × width).

    Returns (N, L - 2d, H). `as_product` is faster than a convolution on a short sequence, and ONNX can quantise it.
    """
    width = states.shape[-1]
    normal = F.layer_norm(states, (width,))
    if as_product or torch.compiler.is_exporting():
        taps = normal[:, : -2 * delay], normal[:, delay:-delay], normal[:, 2 * delay :]
        return activation(F.linear(torch.cat(taps, dim=2), weight))
    signal = normal[:, None].permute(0, 3, 1, 2)  # channels last, so nothing is copied
    kernel = weight.view(-1, 1, 3, width).permute(0, 3, 1, 2)
    outputs = F.conv2d(signal, kernel, dilation=(1, delay))
    return activation(outputs).permute(0, 2, 3, 1).squeeze(1)
