"""The oracle adds up the probabilities of all label paths, as the definition of CTC does."""

import itertools
import math

import pytest
import torch

from tonemodel.languages.inventory import ANY
from tonemodel.models.ctc.labels import CTCPosteriors
from tonemodel.models.ctc.loss import ctc_loss


def posteriors_of(logits):
    return CTCPosteriors(*(part.log_softmax(1) for part in logits.split([2, 3, 2], dim=1)))


def logits(steps):
    return torch.randn(steps, 7, dtype=torch.double, generator=torch.Generator().manual_seed(0), requires_grad=True)


def loss(values, ranges, transcripts, weights=None, windows=None):
    readings = torch.tensor([syllable for transcript in transcripts for syllable in transcript])
    weights = torch.zeros(readings.shape[:2]) if weights is None else torch.tensor(weights).log()
    counts = torch.tensor([len(transcript) for transcript in transcripts])
    return ctc_loss(posteriors_of(values), torch.tensor(ranges), counts, readings, weights.double(), windows)


def probability(values, transcript, allowed=lambda path: True):
    blank, bases, tones = (part.exp() for part in posteriors_of(values))
    total = 0
    for path in itertools.product([None, *set(transcript)], repeat=len(values)):
        if [label for label, _ in itertools.groupby(path) if label] == transcript and allowed(path):
            total += math.prod(
                blank[t, 1] * bases[t, label[0]] * tones[t, label[1]] if label else blank[t, 0]
                for t, label in enumerate(path)
            )
    return total


def test_it_is_ctc_with_its_gradient_also_for_repeats_and_an_empty_transcript():
    values, transcripts = logits(13), [[(0, 1), (0, 1), (2, 0)], [], [(2, 0), (1, 1), (2, 0)]]
    ranges = [(0, 5), (6, 8), (9, 13)]
    found = loss(values, ranges, [[[label] for label in transcript] for transcript in transcripts]).loss
    expected = -sum(probability(values[a:b], own).log() for (a, b), own in zip(ranges, transcripts, strict=True))
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(*(torch.autograd.grad(one, values)[0] for one in (found, expected)))


def test_readings_add_up_with_their_weights_and_any_means_all():
    values = logits(2)  # as many steps as syllables, so each is emitted once
    found = loss(values, [(0, 2)], [[[(0, 0), (1, 1)], [(ANY, 1), (ANY, 1)]]], [[1, 0.25], [1, 0]]).loss
    firsts = ((0, 0), 1), ((1, 1), 0.25)
    each = [weight * probability(values[:1], [first]) for first, weight in firsts]
    expected = sum(each) * sum(probability(values[1:], [(base, 1)]) for base in range(3))
    torch.testing.assert_close(found, -expected.log())


def test_windows_keep_each_syllable_at_its_time():
    values, transcript = logits(5), [(0, 0), (1, 1)]
    result = loss(values, [(0, 5)], [[[label] for label in transcript]], windows=torch.tensor([[1, 3], [4, 5]]))
    expected = probability(values, transcript, lambda path: path[0] is path[3] is None and (1, 1) not in path[:4])
    torch.testing.assert_close(result.loss, -expected.log())
    assert result.occupancy()[-1].item() == pytest.approx(1)


def test_a_transcript_that_does_not_fit_is_ignored():
    values = logits(1)
    found = loss(values, [(0, 1)], [[[(0, 0)], [(1, 1)]]]).loss
    assert found == 0
    assert not torch.autograd.grad(found, values)[0].any()
