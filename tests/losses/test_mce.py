import math

import pytest
import torch

from tonemodel.errors import TonemodelError
from tonemodel.losses.mce import MCELoss

SCORES, TARGETS = torch.tensor([[2.0, 1.0, -1.0, 0.5], [0.0, 3.0, 1.0, 2.0]]), torch.tensor([0, 2])


@pytest.mark.parametrize(("eta", "slope", "rivals"), [(1, 1, None), (2.5, 0.3, 2), (0.5, 2, 1), (1, 1, 9)])
def test_the_loss_follows_its_formula(eta, slope, rivals):
    total = 0
    for scores, target in zip(SCORES.tolist(), TARGETS.tolist(), strict=True):
        best = sorted(scores[:target] + scores[target + 1 :], reverse=True)[:rivals]
        lead = -scores[target] + math.log(sum(math.exp(eta * score) for score in best) / len(best)) / eta
        total += 1 / (1 + math.exp(-slope * lead))
    assert float(MCELoss(eta, slope, rivals)(SCORES, TARGETS)) == pytest.approx(total / 2)


def test_in_the_limit_it_is_the_error_rate():
    assert float(MCELoss(eta=math.inf, slope=100)(SCORES, TARGETS)) == pytest.approx(0.5)


def test_gradients():
    assert torch.autograd.gradcheck(lambda s: MCELoss(2, 0.5, 2)(s, TARGETS), SCORES.double().requires_grad_())


@pytest.mark.parametrize("settings", [{"eta": 0}, {"slope": -1}, {"rivals": 0}])
def test_meaningless_settings_are_refused(settings):
    with pytest.raises(TonemodelError):
        MCELoss(**settings)
