"""Training targets for CTC: each syllable of a transcript with its admissible readings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tonemodel.languages.inventory import ANY, Inventory
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.transfers import sent

MAX_READINGS = 4


class CTCBatch(NamedTuple):
    """B utterances with S syllables. `speech` has their spans if the times are known, and no spans otherwise."""

    speech: Speech
    readings: Tensor  # (S, MAX_READINGS, 2) from `reading_table`
    counts: Tensor  # (B,) syllables per utterance

    @classmethod
    def of(cls, batch: "CTCBatch | LabelledSpeech") -> "CTCBatch":
        """Labelled tones as readings whose base syllable is ANY."""
        if isinstance(batch, CTCBatch):
            return batch
        speech, tones = batch
        return cls(speech, torch.stack([torch.full_like(tones, ANY), tones], dim=1)[:, None], speech.counts)


def reading_table(syllables: Sequence[Sequence[tuple[str, int]]], inventory: Inventory) -> np.ndarray:
    """(S, MAX_READINGS, 2) indices of base syllables and tones. The first reading is repeated as padding."""
    rows = []
    for readings in syllables:
        own = list(
            dict.fromkeys((inventory.base_index(base), inventory.tone_index(tone)) for base, tone in readings)
        ) or [(ANY, ANY)]
        rows.append((own + own[:1] * MAX_READINGS)[:MAX_READINGS])
    return np.array(rows, np.int64).reshape(-1, MAX_READINGS, 2)


def log_weights(readings: Tensor, other_weight: float) -> Tensor:
    """(S, MAX_READINGS) 0 for a first reading, log `other_weight` for another one, and -inf for padding."""
    others = (readings != readings[:, :1]).any(2)
    weights = torch.where(others, math.log(other_weight) if other_weight else -math.inf, -math.inf)
    weights[:, 0] = 0
    return weights


def likeliest_tones(scores: Tensor, readings: Tensor, weights: Tensor) -> Tensor:
    """(S,) the admissible tone that the (S, tones) log `scores` and the readings' `weights` together make likeliest."""
    tones = sent(readings[..., 1], scores)
    best = (scores.detach().float().gather(1, tones) + sent(weights, scores)).argmax(1, keepdim=True)
    return tones.gather(1, best)[:, 0]
