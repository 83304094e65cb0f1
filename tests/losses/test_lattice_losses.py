"""The oracle lists every path of a small lattice."""

import math

import numpy as np
import pytest
import torch

from tonemodel.losses.lattice import MMILoss, MPELoss, ScoredLinks


def random_links(seed, nodes=6):
    random = np.random.default_rng(seed)
    pairs = [(node, node + 1) for node in range(nodes - 1)]
    pairs += [tuple(sorted(random.choice(nodes, 2, replace=False))) for _ in range(9)]
    sources, targets = np.array(sorted(pairs)).T
    scores = torch.tensor(2 * random.normal(size=len(pairs)), requires_grad=True)
    links = ScoredLinks(sources, targets, scores, random.uniform(-1, 1, len(pairs)), None)
    return links._replace(reference=np.array(paths(links)[3]))


def paths(links, node=0):
    if node == links.targets.max():
        return [[]]
    return [
        [link, *rest] for link in np.flatnonzero(links.sources == node) for rest in paths(links, links.targets[link])
    ]


def enumerated(links, scale):
    every = paths(links)
    posteriors = torch.stack([scale * links.scores[path].sum() for path in every]).softmax(0)
    errors = torch.tensor([links.accuracies[links.reference].sum() - links.accuracies[path].sum() for path in every])
    return {MMILoss: -posteriors[every.index(list(links.reference))].log(), MPELoss: posteriors @ errors}


@pytest.mark.parametrize("loss", [MMILoss, MPELoss])
@pytest.mark.parametrize("seed", range(8))
def test_the_value_and_the_gradient_are_those_of_enumeration(loss, seed):
    links, scale = random_links(seed), 1 - seed / 10
    found, expected = loss(scale)(links), enumerated(links, scale)[loss]
    assert found.item() == pytest.approx(expected.item())
    torch.testing.assert_close(*(torch.autograd.grad(value, links.scores) for value in (found, expected)))


@pytest.mark.parametrize("loss", [MMILoss, MPELoss])
def test_the_gradient_passes_a_numerical_check(loss):
    links = random_links(0)
    assert torch.autograd.gradcheck(lambda scores: loss()(links._replace(scores=scores)), links.scores)


def test_smoothing_adds_a_share_of_the_mmi_loss():
    links = random_links(0)
    expected = enumerated(links, 0.5)
    assert MPELoss(0.5, smoothing=0.2)(links).item() == pytest.approx(
        (expected[MPELoss] + 0.2 * expected[MMILoss]).item()
    )


def test_scores_of_a_long_utterance_do_not_underflow():
    scores = torch.tensor([-9000.0, -9000.0 + math.log(3)], dtype=torch.float64)
    links = ScoredLinks(np.array([0, 0]), np.array([1, 1]), scores, np.array([2.0, 0.0]), np.array([0]))
    assert (MMILoss()(links).item(), MPELoss()(links).item()) == pytest.approx((math.log(4), 1.5))
