"""The ways in which an HMM can adapt to a speaker, by the names that `adaptation=` takes."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from tonemodel.errors import TonemodelError
from tonemodel.features.recipe import Recipe
from tonemodel.features.vtln import warp_matrices
from tonemodel.models.hmm.adaptation.genders import likeliest
from tonemodel.models.hmm.adaptation.mllr import MLLR
from tonemodel.models.hmm.adaptation.transforms import PRIOR_FRAMES, TransformEstimator

if TYPE_CHECKING:
    from tonemodel.models.hmm.acoustic import HMM

Estimator = Callable[[np.ndarray, np.ndarray], Any]
"""Estimates a speaker transform from (T, D) compensated frames and their (T,) states, which are -1 where unknown."""


def estimators(hmm: "HMM", recipe: Recipe) -> dict[str, Callable[..., Estimator]]:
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
