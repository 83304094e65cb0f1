"""Tone varieties, after the MGCPM paper: syllables that are not spoken with the tone of their label."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from tonemodel.config.records import TrainConfig
from tonemodel.corpus.records import Syllable
from tonemodel.errors import require
from tonemodel.formats.tables import write_table
from tonemodel.models.base import Model, SyllableScorer, variety_cells
from tonemodel.progress import note
from tonemodel.training.batches import Batches
from tonemodel.training.examples import Examples, SyllableExamples

CONVERGED = 0.005
"""Removal stops once a round takes out less than this share of the syllables."""


class Variety(NamedTuple):
    utterance: str
    syllable: Syllable
    predicted: int
    probability: float  # of the labelled tone
    round: int


def without_varieties(
    model: Model,
    train: SyllableExamples,
    config: TrainConfig,
    trial: Callable[[Examples, int], None],
    folder: Path | None,
) -> SyllableExamples:
    """Train, remove the misclassified syllables, and restart, until that converges or for `varieties.rounds`."""
    start, total, removed = deepcopy(model.state_dict()), sum(map(len, train.tones)), []
    for number in count(1):
        trial(train, number)
        train, found = remove_varieties(model, train, config.batch_size, number)
        require(len(train), "varieties.rounds removed every syllable.")
        removed += found
        model.load_state_dict(start)
        if folder:
            write_varieties(folder / "varieties.tsv", removed)
            note(f"Round {number} removed {len(found)} of {total} syllables; see varieties.tsv")
        if len(found) < CONVERGED * total or number == config.varieties.rounds:
            break
    return train


@torch.no_grad()
def remove_varieties(
    model: Model, examples: SyllableExamples, batch_size: int, round_number: int
) -> tuple[SyllableExamples, list[Variety]]:
    """The examples without the syllables that the model gets wrong, and those syllables."""
    kept, removed, tones = [], [], model.inventory.tones
    for item, posteriors in enumerate(_posteriors(model, examples, batch_size)):
        labels, (utterance, syllables) = examples.tones[item], examples.source(item)
        kept.append(posteriors.argmax(1) == labels)
        removed += [
            Variety(utterance, syllables[i], tones[posteriors[i].argmax()], posteriors[i, labels[i]], round_number)
            for i in np.flatnonzero(~kept[-1])
        ]
    return examples.keeping(kept), removed


def write_varieties(path: Path, varieties: list[Variety]) -> None:
    """List the removed syllables, the likeliest label errors first."""
    rows = (
        (utterance, f"{s.start:.3f}", f"{s.end:.3f}", s.pinyin, s.tone, predicted, f"{probability:.6f}", number)
        for utterance, s, predicted, probability, number in sorted(varieties, key=lambda v: (v.round, v.probability))
    )
    write_table(path, ("utterance", "start", "end", "syllable", "reference", "predicted", "p_reference", "round"), rows)


@torch.no_grad()
def fit_variety_matrix(model: SyllableScorer, batches: Batches) -> None:
    """Estimate P(labelled tone | previous recognised tone, recognised tone), with add-one smoothing."""
    classes = len(model.inventory.tones)
    counts = torch.ones(classes + 1, classes, classes)
    for speech, tones in batches:
        previous, recognised = variety_cells(model(speech.to(model.device)).cpu(), speech)
        counts.index_put_((previous, recognised, tones), torch.ones(()), accumulate=True)
    model.set_variety_matrix(counts / counts.sum(-1, keepdim=True))


def _posteriors(model: Model, examples: SyllableExamples, batch_size: int) -> Iterator[np.ndarray]:
    for speech, _ in Batches(examples, batch_size):
        posteriors = model.tone_posteriors(speech.to(model.device)).exp().float().cpu()
        yield from (one.numpy() for one in posteriors.split(speech.counts.tolist()))
