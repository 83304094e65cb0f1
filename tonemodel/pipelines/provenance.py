"""The description of the training data that a checkpoint stores. It has no paths, so that it can be shared."""

import hashlib
from collections.abc import Sequence
from typing import Any

from tonemodel.config.records import TrainConfig
from tonemodel.corpus.records import Utterance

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


def training_digest(utterances: Sequence[Utterance]) -> str:
    listing = "\n".join(f"{u.id} {' '.join(s.pinyin for s in u.syllables)}" for u in utterances)
    return hashlib.sha256(listing.encode(errors="replace")).hexdigest()[:16]
