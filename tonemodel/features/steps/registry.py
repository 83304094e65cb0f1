"""All steps, by name."""

from tonemodel.features.steps import filters, normalisation, selection  # noqa: F401 (they define the steps)
from tonemodel.features.steps.base import Step

VERSION = 1  # increase it whenever a step's output changes, which invalidates the cached features
STEPS = Step.named
