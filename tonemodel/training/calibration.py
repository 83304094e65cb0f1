"""Temperature scaling, which calibrates a syllable model's probabilities."""

import torch
from torch.nn.functional import cross_entropy

from tonemodel.models.base import Model
from tonemodel.models.interfaces import Calibratable
from tonemodel.training.batches import Batches


@torch.no_grad()
def calibrate(model: Model, batches: Batches) -> None:
    """Set the model's temperature to the one that gives held-out tones the highest likelihood, if it has one.

    Label smoothing by one example keeps the temperature from going to 0 when there are no errors.
    """
    if not isinstance(model, Calibratable):
        return
    pairs = [(model.uncalibrated(speech.to(model.device)).float().cpu(), tones) for speech, tones in batches]
    scores, tones = map(torch.cat, zip(*pairs, strict=True))
    temperatures = torch.logspace(-1, 2, 301)
    losses = [cross_entropy(scores / t, tones, label_smoothing=1 / (len(tones) + 1)) for t in temperatures]
    model.set_temperature(float(temperatures[torch.stack(losses).argmin()]))
