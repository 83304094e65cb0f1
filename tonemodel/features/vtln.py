"""Frequency warps as linear maps of cepstra, so that VTLN does not have to read the audio again."""

import numpy as np

from tonemodel.errors import TonemodelError, require
from tonemodel.features.extractors.spectra import Mfcc
from tonemodel.features.mel import hz_to_mel, mel_to_hz
from tonemodel.features.recipe import Recipe
from tonemodel.features.steps.filters import Deltas, MovingAverage
from tonemodel.features.steps.normalisation import MovingWindow, SentenceMean, SpeechNorm, UtteranceNorm
from tonemodel.features.steps.selection import Endpoints, Select

WARPS = np.linspace(0.8, 1.2, 21)
"""The warp factors: ratios of a speaker's formant frequencies to the model's."""

_SAME_FOR_ALL_COLUMNS = (Endpoints, MovingAverage, MovingWindow, SentenceMean, SpeechNorm, UtteranceNorm)


def warp_matrices(recipe: Recipe) -> np.ndarray:
    """(warps, D, D) the matrix that undoes each of WARPS in the recipe's first stream, up to an offset."""
    name, stream = next(iter(recipe.streams.items()))
    if not isinstance(stream.extractor, Mfcc):
        raise TonemodelError(f"vtln needs mfcc in the first feature stream, and '{name}' is not. Use fmllr.")
    matrices = np.stack([_warp(stream.extractor, factor) for factor in WARPS])
    for step in stream.steps:
        if isinstance(step, Deltas):
            matrices = np.kron(np.eye(step.order + 1), matrices)
        elif isinstance(step, Select):
            matrices = matrices[:, step.first : step.last + 1, step.first : step.last + 1]
        else:
            require(
                isinstance(step, _SAME_FOR_ALL_COLUMNS) and not getattr(step, "variance", False),
                f"vtln cannot follow the step {step.name} of '{name}', which is not linear. Use fmllr.",
            )
    return matrices


def _warp(mfcc: Mfcc, factor: float) -> np.ndarray:
    """The matrix that resamples the cepstra's spectral envelope at `factor` × each band's frequency.

    The warp is piecewise linear, and leaves both ends of the frequency range fixed.
    """
    low, high, edges = mfcc.low_hz, mfcc.high_hz, mfcc.edges
    knees = (low + 0.03 * (high - low)) / min(factor, 1), 0.85 * high / max(factor, 1)
    hz = np.interp(mel_to_hz(edges[1:-1]), [low, *knees, high], [low, *np.multiply(knees, factor), high])
    orders = np.arange(mfcc.coefficients)
    plain, warped = (
        np.cos(np.pi / mfcc.bands * np.outer((places - edges[0]) / (edges[1] - edges[0]) - 0.5, orders))
        for places in (edges[1:-1], hz_to_mel(hz))
    )
    scales = np.linalg.norm(plain, axis=0) * mfcc.liftering
    matrix = scales[:, None] * np.linalg.pinv(plain) @ warped / scales
    if mfcc.energy:
        matrix[0] = orders == 0
    return matrix
