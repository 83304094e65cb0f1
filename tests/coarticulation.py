"""Planted speech for HMMs, in which each phone may take on something of its neighbours, and a way to train on it."""

import numpy as np
import torch

from tonemodel.corpus.records import Syllable, Word
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.batches import Transcribed, TranscribedBatch
from tonemodel.models.hmm.transcript import timed_slots

STREAMS = {"cepstra": 4}
SMALL = {"units": "phone_like", "components": 1, "monophone_passes": 2, "em_passes": 2}
BASES = ("ma", "mu", "sa", "su")
SOUNDS = {"-": (-8, 0, 0), "m": (4, 6, 0), "s": (4, -6, 3), "a": (8, 0, 6), "u": (6, 0, -6)}
TRACES = {"-": 0, "m": 1, "s": -1, "a": 1, "u": -1}


def planted_speech(count, seed, left=0.0, right=0.0):
    """Frames and words. The last column is `left` × the trace of the phone before + `right` × that of the next."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        phones = "-" + "".join(rng.choice(BASES) + "-" * (rng.random() < 0.2) for _ in range(5)).rstrip("-") + "-"
        lengths = np.array([20 if phone == "-" else rng.integers(9, 14) for phone in phones])
        traces = np.array([TRACES[phone] for phone in phones])
        means = np.c_[
            [SOUNDS[p] for p in phones], abs(traces) * (left * np.roll(traces, 1) + right * np.roll(traces, -1))
        ]
        times = np.r_[0, lengths.cumsum()] / 100
        syllables = [Syllable(phones[i : i + 2], 1, times[i], times[i + 2]) for i, p in enumerate(phones) if p in "ms"]
        frames = means.repeat(lengths, 0) + rng.normal(size=(lengths.sum(), 4))
        yield frames.astype(np.float32), [Word(syllable.base, (syllable,)) for syllable in syllables]


def batch_of(model, speech):
    return TranscribedBatch([Transcribed(i, x, model.transcript(timed_slots(w)), i) for i, (x, w) in enumerate(speech)])


def trained(model, speech):
    """The model after all of its passes, and the last one's log likelihood per frame."""
    batch = batch_of(model, speech)
    for stage in model.passes:
        figures = model.update({name: part.to_dense() for name, part in model.summarize(batch, stage).items()}, stage)
    return model, figures["log_likelihood"]


def forced_states(model, frames, words):
    transcript = model.transcript([slot._replace(span=None) for slot in timed_slots(words)])
    return model.columns(transcript)[model.align(transcript, model.scores(frames), 500).nodes]


def confused_model():
    """A model that takes ma for na."""
    model, _ = trained(HMM(STREAMS, **SMALL), planted_speech(20, 0))
    mixtures, states = model.emissions.mixtures[0], model.table.states
    with torch.no_grad():
        for parameter in *mixtures.parameters(), model.transitions.stay_logits:
            parameter[states("na", 1)[:3]] = parameter[states("ma", 1)[:3]]
        mixtures.means[states("ma", 1)[:3], :, 0] += 1
    return model
