"""Estimating an HMM's gender-dependent means, once its other weights are final."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tonemodel.algorithms.statistics import Statistics, accumulate
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.store import FeatureStore
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.batches import TranscribedBatch
from tonemodel.progress import note
from tonemodel.training.batches import Batches
from tonemodel.training.examples import Examples

FEMALE_HZ = 165.0
"""A speaker whose mean pitch is above this counts as female. Few corpora have reliable gender labels."""


def female_speakers(utterances: Sequence[Utterance], cache: Path) -> set[str]:
    sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    store = FeatureStore(Recipe({"pitch": {"extractor": "neural", "steps": ["log"]}}), cache)
    for utterance, pitch in store.stream(utterances, Skipped()):
        sums[utterance.speaker] += np.nansum(pitch), np.isfinite(pitch).sum()
    return {speaker for speaker, (total, count) in sums.items() if total > count * math.log(FEMALE_HZ)}


def fit_genders(model: HMM, train: Examples, utterances: Sequence[Utterance], cache: Path) -> None:
    """`utterances` are those that the examples' numbers refer to."""
    female, speakers = female_speakers(utterances, cache), {utterance.speaker for utterance in utterances}
    note(f"By their pitch, {len(female)} of the {len(speakers)} training speakers count as female.")
    if len(female) in (0, len(speakers)):
        note("Warning: with speakers of one gender only, model.genders has no effect.")
    totals: list[Statistics] = [{}, {}]
    for batch in Batches(train, 64):
        for gender, total in enumerate(totals):
            own = [one for one in batch.utterances if (utterances[one.number].speaker in female) == gender]
            accumulate(total, model.summarize(TranscribedBatch(own), "EM"))
    assert model.genders
    model.genders.update(totals)
