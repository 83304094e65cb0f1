"""The simulated GPU refuses what a real one refuses. Otherwise the tests that use it would prove nothing."""

import pytest
import torch
from gpu import KINDS, Transfers, simulated_gpu

from tonemodel.transfers import sent


@pytest.mark.parametrize("kind", KINDS)
def test_it_keeps_values_and_gradients_and_counts_transfers(kind):
    weights = torch.tensor([1.0, 2.0, 3.0], requires_grad=True)
    with simulated_gpu(kind) as transfers:
        moved = weights.to(kind)
        assert moved.device.type == kind
        total = moved[torch.tensor([0, 2])].square().sum()
        assert total.item() == 10
        assert transfers == Transfers(
            uploads=2, downloads=1, uploaded_bytes=12 + 16, downloaded_bytes=8, blocking_uploads=2
        )
        total.backward()
    assert weights.grad.tolist() == [2, 0, 6]


def test_sent_values_are_not_waited_for():
    with simulated_gpu("cuda") as transfers:
        assert sent(torch.ones(1).expand(2), torch.device("cuda")).device.type == "cuda"
    assert transfers == Transfers(uploads=1, uploaded_bytes=8)


def test_it_casts_under_autocast():
    with simulated_gpu("cuda", mixed_precision=True), torch.autocast("cuda", torch.float16):
        ones = torch.ones(2, 2, device="cuda")
        assert [(ones @ ones).dtype, (ones @ ones).softmax(0).dtype] == [torch.float16, torch.float32]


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
