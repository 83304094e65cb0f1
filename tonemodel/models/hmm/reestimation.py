"""An HMM's EM passes: the statistics that each pass collects, and the parameters that it estimates from them."""

import math
from collections import defaultdict
from typing import TYPE_CHECKING
from zlib import crc32

import numpy as np
import torch
from torch import Tensor

from tonemodel.algorithms.statistics import Statistics
from tonemodel.errors import require
from tonemodel.models.hmm.batches import Transcribed, TranscribedBatch, Visits
from tonemodel.models.hmm.chains import log_prior
from tonemodel.models.hmm.flat_start import even_states
from tonemodel.models.hmm.transcript import PAUSE_BETWEEN_WORDS, PAUSE_INSIDE_WORD, Slot
from tonemodel.models.speech import LabelledSpeech, Speech

if TYPE_CHECKING:
    from tonemodel.models.hmm.acoustic import HMM

_GARBAGE_STRIDE = 16  # the garbage state is trained on every n-th frame of speech
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly over [0, 1)


@torch.no_grad()
def summarize(hmm: "HMM", batch: TranscribedBatch | LabelledSpeech, stage: str) -> Statistics:
    if not isinstance(batch, TranscribedBatch):
        batch = _transcribed(hmm, *LabelledSpeech.of(batch, hmm.inventory))
    done, share = int(hmm.progress[0]), _sampled_share(hmm, stage)
    sample = [one for one in batch.utterances if (one.number * _GOLDEN + done * share) % 1 < share]
    parts, totals, tones = [], np.zeros(2), np.zeros(len(hmm.inventory.tones))
    if stage == "flat start" or stage.startswith("codebook"):
        for _, frames, transcript, _ in sample:
            parts.append(Visits.of_states(frames, even_states(transcript.slots, hmm.table, frames[:, 0])))
            np.add.at(tones, [slot.readings[0][1] - 1 for slot in transcript.slots if slot.readings], 1)
            totals[1] += len(frames)
    else:
        summed = hmm.algorithm == "forward_backward"
        for (_, frames, transcript, _), occupancy in hmm.aligned(sample, stage == "EM", summed):
            parts.append(Visits.of(frames, occupancy, hmm.columns(transcript), transcript.neighbours))
            totals += occupancy.score, len(frames)

    rows, states, neighbours, shares, stays = Visits.joined(parts, sum(hmm.streams.values()))
    if hmm.codebooks and stage.startswith("codebook"):
        return hmm.codebooks.summarize(rows, hmm.table.state_phones[states])
    statistics = {"totals": torch.tensor(totals).to(hmm.device), "tones": torch.tensor(tones).to(hmm.device)}
    if hmm.contexts and stage == "contexts":
        return statistics | hmm.contexts.summarize(rows[:, hmm.emissions.columns[0]], states, neighbours, shares)
    statistics |= hmm.transitions.summarize(states, shares, stays)
    sampled = np.concatenate([np.empty(0, bool), *(part.every(_GARBAGE_STRIDE) for part in parts)])
    speech = sampled & (hmm.origins()[states] < hmm.table.silence)
    garbage = np.full(speech.sum(), hmm.table.garbage)
    rows, states, shares = np.r_[rows, rows[speech]], np.r_[states, garbage], np.r_[shares, shares[speech]]
    return statistics | hmm.emissions.summarize(*map(torch.from_numpy, (rows, states, shares)))


@torch.no_grad()
def update(hmm: "HMM", statistics: Statistics, stage: str) -> dict[str, float]:
    hmm.progress[0] += 1
    if hmm.codebooks and stage.startswith("codebook"):
        hmm.codebooks.update(statistics, stage)
        return {}
    score, frames = statistics["totals"].tolist()
    if stage == "flat start":
        hmm.emissions.flatten(statistics)
        hmm.tone_prior.copy_(log_prior(statistics["tones"]))
        hmm.progress[1] = int(frames)
    if hmm.contexts and stage == "contexts":
        hmm.contexts.update(statistics, hmm.emissions, hmm.transitions)
    else:
        pooled = stage in ("flat start", "monophones")
        hmm.emissions.update(statistics, hmm.tie(hmm.tyings, contexts=False) if pooled else None)
        hmm.transitions.update(statistics)
    if stage == "split":
        hmm.emissions.split(statistics, hmm.frames_per_component * _sampled_share(hmm, stage))
    return {"log_likelihood": score / frames} if frames and stage != "flat start" else {}


def _transcribed(hmm: "HMM", speech: Speech, tones: Tensor) -> TranscribedBatch:
    """Convert a (speech, tones) pair to a batch with transcript graphs. Each utterance is its own speaker."""
    require(hmm.warps is None, "speaker_transform=vtln needs the feature recipe, so use tonemodel.train.")
    owners, bases = speech.places[0], speech.bases(hmm.inventory)
    spans = speech.spans - (speech.lengths.cumsum(0) - speech.lengths)[owners, None]
    slots: dict[int, list[Slot]] = defaultdict(list)
    for row, (owner, tone, span) in enumerate(zip(owners.tolist(), tones.tolist(), spans.tolist(), strict=True)):
        pause = PAUSE_BETWEEN_WORDS if speech.word_edges[row, 1] else PAUSE_INSIDE_WORD
        slots[owner].append(Slot(((bases[row], tone + 1),), pause, tuple(span)))
    frames = [one.numpy() for one in speech.frames.detach().float().cpu().split(speech.lengths.tolist())]
    # The number only selects utterances for the early passes, so a checksum serves for any order of batches.
    return TranscribedBatch(
        [Transcribed(crc32(frames[i].tobytes()), frames[i], hmm.transcript(slots[i]), i) for i in slots]
    )


def _sampled_share(hmm: "HMM", stage: str) -> float:
    """The share of the corpus that a pass uses. On a large corpus, the middle passes each use another subset."""
    if stage in ("flat start", "contexts", "EM"):
        return 1.0
    return min(hmm.warmup_frames / max(int(hmm.progress[1]), 1), 1.0)
