import torch
from torch.utils._python_dispatch import TorchDispatchMode

from tonemodel.training import muon


class ProductTypes(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func in (torch.ops.aten.mm.default, torch.ops.aten.addmm.default):
            self.seen.add(args[0].dtype)
        return func(*args, **(kwargs or {}))


def three_steps(kind):
    torch.manual_seed(0)
    weight, target = torch.zeros(24, 16, requires_grad=True), torch.randn(24, 16)
    optimizer = kind([weight], lr=0.1)

    def closure():
        optimizer.zero_grad()
        (loss := (weight - target).square().sum()).backward()
        return loss.detach()

    with ProductTypes() as products:
        losses = torch.stack([optimizer.step(closure) for _ in range(3)])
    return weight.detach(), losses, products.seen


def test_a_cpu_without_bfloat16_takes_torchs_steps_with_float32_products(monkeypatch):
    monkeypatch.setattr(muon, "has_bfloat16", lambda device: False)
    weight, losses, types = three_steps(muon.Muon)
    their_weight, their_losses, their_types = three_steps(torch.optim.Muon)
    assert (types, their_types) == ({torch.float32}, {torch.bfloat16})
    torch.testing.assert_close(weight, their_weight, atol=0.005, rtol=0)
    torch.testing.assert_close(losses, their_losses, atol=0, rtol=0.001)


def test_muon_takes_the_matrices_and_adamw_the_rest():
    def layers():
        torch.manual_seed(0)
        return torch.nn.Sequential(torch.nn.Conv1d(2, 3, 2), torch.nn.LayerNorm(4), torch.nn.Linear(4, 2))

    ours, theirs, settings = layers(), layers(), {"lr": 0.05, "weight_decay": 0.2}
    rest = [one for one in theirs.parameters() if one.ndim != 2]
    pair = [muon.Muon([theirs[2].weight], **settings), torch.optim.AdamW(rest, **settings)]
    optimizer, inputs = muon.Muon(ours.parameters(), **settings), torch.randn(6, 2, 5)
    for _ in range(3):
        stored, optimizer = optimizer.state_dict(), muon.Muon(ours.parameters(), **settings)
        optimizer.load_state_dict(stored)
        for model, optimizers in (ours, [optimizer]), (theirs, pair):
            model.zero_grad()
            model(inputs).square().sum().backward()
            for one in optimizers:
                one.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())
    assert all((after != before).all() for after, before in zip(ours.parameters(), layers().parameters(), strict=True))
