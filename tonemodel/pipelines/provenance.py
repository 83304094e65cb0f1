"""The description of the training data that a checkpoint stores. It has no paths, so that it can be shared."""

import hashlib
from collections.abc import Sequence
from typing import Any

from tonemodel.config.records import TrainConfig
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.splits import training_splits
from tonemodel.errors import TonemodelError
from tonemodel.pipelines.corpora import Corpus
from tonemodel.pipelines.held_out import SPLIT_SEED
from tonemodel.progress import console

LABELLING = 2
"""Increase it when the same corpus would give other utterances or labels, so that earlier runs still resume."""


def provenance(config: TrainConfig, utterances: Sequence[Utterance], earlier: dict[str, Any]) -> dict[str, Any]:
    """Describe the training data. When fine-tuning, `earlier` is the initial checkpoint's description."""
    return {
        "corpora": [data.layout for data in (config.data, *config.mix.values())],
        "utterances": len(utterances),
        "speakers": len({utterance.speaker for utterance in utterances}),
        "digest": training_digest(utterances),
        "labelling": LABELLING,
        **({"fine_tuned_from": earlier} if earlier else {}),
    }


def includes_training_set(trained_on: dict[str, Any], corpus: Corpus, timed: Sequence[Utterance]) -> bool:
    """Whether the aligned utterances include the whole training set of a checkpoint that stores no split."""
    if trained_on.get("corpora") != [corpus.data.layout] or len(timed) < trained_on["utterances"]:
        return False
    try:
        with console.capture():  # hide the notes about splits, which concern training
            train = training_splits(corpus.utterances, SPLIT_SEED, None, corpus.identify)["train"]
    except TonemodelError:
        return False
    by_id = {utterance.id: utterance for utterance in timed if utterance.id not in corpus.skipped}
    return (
        training_digest([by_id[utterance.id] for utterance in train if utterance.id in by_id]) == trained_on["digest"]
    )


def training_digest(utterances: Sequence[Utterance]) -> str:
    listing = "\n".join(f"{u.id} {' '.join(s.pinyin for s in u.syllables)}" for u in utterances)
    return hashlib.sha256(listing.encode(errors="replace")).hexdigest()[:16]
