"""The time-delay (TDNN) operation, which the frame MLP and the dilated trunk share."""

from collections.abc import Callable

from torch import Tensor
from torch.nn import functional as F


def time_delay(states: Tensor, weight: Tensor, delay: int, activation: Callable[[Tensor], Tensor]) -> Tensor:
    """f(W [x̂ₜ₋d, x̂ₜ, x̂ₜ₊d]) for delay d, where x̂ is the layer norm of `states` (N, L, width) and W is (H, 3 × width).

    Returns (N, L - 2d, H).
    """
    width = states.shape[-1]
    signal = F.layer_norm(states, (width,))[:, None].permute(0, 3, 1, 2)  # channels last, so nothing is copied
    kernel = weight.view(-1, 1, 3, width).permute(0, 3, 1, 2)
    outputs = F.conv2d(signal, kernel, dilation=(1, delay))
    return activation(outputs).permute(0, 2, 3, 1).squeeze(1)
