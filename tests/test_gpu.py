"""The simulated GPU refuses what a real one refuses. Otherwise the tests that use it would prove nothing."""

import pytest
import torch
from gpu import KINDS, Transfers, simulated_gpu


@pytest.mark.parametrize("kind", KINDS)
def test_it_keeps_values_and_gradients_and_counts_transfers(kind):
    weights = torch.tensor([1.0, 2.0, 3.0], requires_grad=True)
    with simulated_gpu(kind) as transfers:
        moved = weights.to(kind)
        assert moved.device.type == kind
        total = moved[torch.tensor([0, 2])].square().sum()
        assert total.item() == 10
        assert transfers == Transfers(uploads=2, downloads=1, uploaded_bytes=12 + 16, downloaded_bytes=8)
        total.backward()
    assert weights.grad.tolist() == [2, 0, 6]


@pytest.mark.parametrize(
    ("kind", "mistake", "message"),
    [
        ("cuda", lambda ones: ones + torch.ones(2), "both cuda and cpu"),
        ("cuda", lambda ones: torch.ones(2)[ones.long()], "both cuda and cpu"),
        ("cuda", lambda ones: torch.zeros(()).add_(ones.sum()), "both cuda and cpu"),
        ("cuda", lambda ones: ones.numpy(), "NumPy"),
        ("mps", lambda ones: ones.double(), "float64"),
    ],
)
def test_it_enforces_the_rules(kind, mistake, message):
    with simulated_gpu(kind), pytest.raises((RuntimeError, TypeError), match=message):
        mistake(torch.ones(2, device=kind))
