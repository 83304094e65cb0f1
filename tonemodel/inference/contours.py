"""The pitch contours that were said, and those that a trajectory model expects of the text."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.store import FeatureStore
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.models.speech import Speech
from tonemodel.models.trajectory.msptm import MSPTM

_PITCH = Recipe(
    {
        "pitch": {"extractor": "neural", "steps": ["repair", "log"]},
        "relative": {"extractor": "neural", "steps": ["repair", "log", "moving_window"]},  # as msptm has it
    }
)
_LEAST_RANGE = 0.1  # the standard deviation of log pitch that is assumed of a speaker who shows less
_UNVOICED_ONSET = 0.3  # the share of a syllable without any pitch that gets no expected contour


class Contour(NamedTuple):
    """The log pitch of one syllable's frames. NaN is unvoiced."""

    said: np.ndarray
    expected: np.ndarray


def contours(utterances: Sequence[Utterance], cache: Path, skipped: Skipped) -> dict[str, list[Contour]]:
    """Each utterance's contours, by its id. The shipped `msptm`'s curves are scaled to each speaker's range."""
    model = Checkpoint.load("msptm").model
    assert isinstance(model, MSPTM)
    tracks, by_speaker = list(FeatureStore(_PITCH, cache).stream(utterances, skipped)), defaultdict(list)
    for utterance, frames in tracks:
        by_speaker[utterance.speaker].append(frames[~np.isnan(frames[:, 1]), 1])
    ranges = {speaker: max(np.concatenate([*own, [0]]).std(), _LEAST_RANGE) for speaker, own in by_speaker.items()}
    return {u.id: _contours(model, u, frames, ranges[u.speaker]) for u, frames in tracks}


def _contours(model: MSPTM, utterance: Utterance, frames: np.ndarray, scale: float) -> list[Contour]:
    speech = Speech.from_words([frames], [utterance.words], model.inventory)
    curves = model.expected_contours(speech, torch.tensor([syllable.tone - 1 for syllable in utterance.syllables]))
    voiced, levels = np.flatnonzero(~np.isnan(frames[:, 0])), frames[:, 0] - frames[:, 1]
    found = []
    for (start, stop), curve in zip(speech.spans.tolist(), curves, strict=True):
        said, times = frames[start:stop, 0], np.linspace(0, 1, stop - start)
        expected = scale * np.interp(times, np.linspace(0, 1, len(curve)), curve)
        own = times[~np.isnan(said)]
        expected[(times < own[0]) | (times > own[-1]) if len(own) > 1 else times < _UNVOICED_ONSET] = np.nan
        level = np.interp((start + stop) / 2, voiced, levels[voiced]) if len(voiced) else np.nan
        found.append(Contour(said, level + expected))
    gaps = np.concatenate([said - expected for said, expected in found])
    offset = np.nanmedian(gaps) if np.isfinite(gaps).any() else 0  # only heights within the utterance compare
    return [Contour(said, expected + offset) for said, expected in found]
