"""Calibrates a syllable model's probabilities on dev: its temperature, and the weights of any bigram."""

import torch
from torch.nn.functional import cross_entropy

from tonemodel.models.base import Model, SyllableScorer
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.training.batches import Batches
from tonemodel.training.examples import Examples

_BIGRAM_WEIGHTS = torch.cartesian_prod(torch.linspace(0.6, 1.2, 13), torch.linspace(0, 1.2, 25))


@torch.no_grad()
def calibrate(model: Model, batches: Batches) -> None:
    """Set the model's temperature to the one that gives held-out tones the highest likelihood, if it has one.

    Label smoothing by one example keeps the temperature from going to 0 when there are no errors.
    """
    if not isinstance(model, SyllableScorer):
        return
    pairs = [(model.uncalibrated(speech.to(model.device)).float().cpu(), tones) for speech, tones in batches]
    scores, tones = map(torch.cat, zip(*pairs, strict=True))
    temperatures = torch.logspace(-1, 2, 301)
    losses = [cross_entropy(scores / t, tones, label_smoothing=1 / (len(tones) + 1)) for t in temperatures]
    model.set_temperature(float(temperatures[torch.stack(losses).argmin()]))


@torch.no_grad()
def calibrate_bigram(model: Ensemble, dev: Examples | None) -> None:
    """Give the bigram the weights under which the held-out tones of the syllables that it revises are likeliest."""
    bigram, found = model.bigram, []
    if bigram.is_empty or not dev:
        return
    weights, bigram.weights = bigram.weights, torch.ones(2)
    for speech, tones in Batches(dev, 1):
        analysis = model.analyse(speech.frames.to(model.device))
        posteriors = model.calibrated(analysis.scores(speech.spans), speech)
        evidence = analysis.revised(posteriors, speech.spans) - posteriors
        changed = evidence.any(1).cpu()
        found.append((torch.stack([posteriors, evidence], dim=2).cpu()[changed], tones[changed]))
    scores, tones = map(torch.cat, zip(*found, strict=True))
    if len(tones):
        smoothing = 1 / (len(tones) + 1)
        losses = [cross_entropy(scores @ pair, tones, label_smoothing=smoothing) for pair in _BIGRAM_WEIGHTS]
        weights = _BIGRAM_WEIGHTS[torch.stack(losses).argmin()].clone()
    bigram.weights = weights
