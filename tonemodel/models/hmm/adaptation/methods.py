"""The ways in which an HMM can adapt to a speaker, by the names that `adaptation=` takes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tonemodel.errors import TonemodelError
from tonemodel.features.recipe import Recipe
from tonemodel.features.vtln import warp_matrices
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.adaptation.genders import likeliest
from tonemodel.models.hmm.adaptation.mllr import MLLR, MeanTransform
from tonemodel.models.hmm.adaptation.transforms import PRIOR_FRAMES, FeatureTransform, TransformEstimator
from tonemodel.models.hmm.emissions import Emissions

Estimator = Callable[[np.ndarray, np.ndarray], Any]
"""Estimates a speaker transform from (T, D) compensated frames and their (T,) states, which are -1 where unknown."""


def estimators(hmm: HMM, recipe: Recipe) -> dict[str, Callable[..., Estimator]]:
    """For each value of `adaptation.name`, a function from the other settings to an estimator."""

    def of_features(name: str, prior_frames: float = PRIOR_FRAMES) -> Estimator:
        identity = np.eye(hmm.emissions.columns[0].stop)[None]
        choices = warp_matrices(recipe) if name == "vtln" else identity if name == "bias" else None
        return TransformEstimator(hmm.emissions, choices, prior_frames)

    def by_gender() -> Estimator:
        if not hmm.genders:
            raise TonemodelError("adaptation=gender needs a model that was trained with model.genders=true.")
        return partial(likeliest, hmm.genders.emissions(hmm.emissions))

    features = {name: partial(of_features, name) for name in ("bias", "vtln", "fmllr")}
    return {**features, "mllr": partial(MLLR, hmm), "gender": by_gender}


def adapted_scores(
    hmm: HMM, frames: np.ndarray, transform: FeatureTransform | MeanTransform | Emissions | None
) -> np.ndarray:
    """(T, states) log likelihoods of compensated frames under an estimator's transform, or under None."""
    if isinstance(transform, Emissions):
        return hmm.scores(frames, transform)
    if isinstance(transform, MeanTransform):
        return hmm.scores(frames, transform(hmm.emissions))
    return hmm.scores(transform(frames) if transform else frames)
