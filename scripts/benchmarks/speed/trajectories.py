"""MSPTM against hmmlearn's GMM-HMM tone models (3 states of 4 Gaussians), both starting from the same pitch tracks."""

import logging
from collections.abc import Sequence

import numpy as np
import torch
from hmmlearn.hmm import GMMHMM
from timing import race

from tonemodel import MSPTM, Speech
from tonemodel.corpus.records import Utterance
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.models.speech import LabelledSpeech, syllable_table

ITERATIONS = 10
RECIPE = {"pitch": {"extractor": "swiftf0", "steps": ["pchip", "log", "moving_window", "speaker_norm"]}}


def trajectory_speed(tracks: Sequence[tuple[Utterance, np.ndarray]]) -> dict[str, dict[str, float]]:
    """Time training and scoring: one context-free model per tone, ITERATIONS passes including initialisation."""
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    pitch, tables = (
        [f for _, f in tracks],
        [syllable_table(utterance.words, len(f), MANDARIN) for utterance, f in tracks],
    )
    tones = np.array([syllable.tone - 1 for utterance, _ in tracks for syllable in utterance.syllables])
    segments = [f[start:stop] for f, table in zip(pitch, tables, strict=True) for start, stop in table[:, :2]]
    model = MSPTM({"pitch": 1}, leaves=5, duration_components=1, kmeans_passes=3, em_passes=ITERATIONS - 3)
    peers = [GMMHMM(3, 4, n_iter=ITERATIONS, tol=-np.inf, random_state=0) for _ in range(5)]

    @torch.no_grad()
    def train() -> None:
        batch = LabelledSpeech(Speech.from_tables(pitch, tables), torch.from_numpy(tones))
        for stage in model.passes:
            model.update({name: value.to_dense() for name, value in model.summarize(batch, stage).items()}, stage)

    def train_peers() -> None:
        for tone, peer in enumerate(peers):
            own = [segments[i] for i in np.flatnonzero(tones == tone)]
            peer.fit(np.concatenate(own), [len(segment) for segment in own])

    @torch.no_grad()
    def score() -> None:
        model(Speech.from_tables(pitch, tables))

    train()  # the first call also loads torch's kernels
    return {
        "training": race(train, train_peers, rounds=1),
        "scoring": race(score, lambda: [peer.score(segment) for peer in peers for segment in segments], rounds=1),
    }
