"""What a model has learned from: the audio that it was trained on, and the sentences that its bigram counted.

A shipped model's are in one file beside the weights, under the digest of its training set. So they are also found for a
copy of it, and for a model that was fine-tuned from it.
"""

from collections.abc import Iterator
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import torch

from tonemodel.corpus.stored_split import StoredSplit
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.tandem import networks_of
from tonemodel.models.neural.ensemble import Ensemble

SHIPPED_DATA = Path(str(resources.files("tonemodel.checkpoints"))) / "training_data.pt"


def training_audio(checkpoint: Checkpoint) -> Iterator[StoredSplit]:
    """Whatever is known of the audio of a model, of those that it was fine-tuned from, and of its tandem networks."""
    if checkpoint.split:
        yield checkpoint.split
    for digest in _digests(checkpoint):
        yield from map(_shipped_audio, _shipped()["corpora"].get(digest, ()))
    for network in networks_of(checkpoint.recipe).values():
        assert isinstance(network, Checkpoint)
        yield from training_audio(network)


def bigram_sentences(checkpoint: Checkpoint) -> torch.Tensor | None:
    """The hashes of the sentences in the model's bigram: none without a bigram, and None if they are not known."""
    if not isinstance(checkpoint.model, Ensemble) or checkpoint.model.bigram.is_empty:
        return torch.zeros(0, dtype=torch.int64)
    if checkpoint.sentences is not None:
        return checkpoint.sentences
    return next((_shipped()["sentences"][one] for one in _digests(checkpoint) if one in _shipped()["sentences"]), None)


def _digests(checkpoint: Checkpoint) -> Iterator[str]:
    trained_on = checkpoint.trained_on
    while "digest" in trained_on:
        yield trained_on["digest"]
        trained_on = trained_on.get("fine_tuned_from", {})


@cache
def _shipped() -> dict[str, Any]:
    return torch.load(SHIPPED_DATA, weights_only=True)


@cache
def _shipped_audio(corpus: str) -> StoredSplit:
    return StoredSplit({"train": _shipped()["clips"][corpus]})
