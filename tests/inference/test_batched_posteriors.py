"""On a GPU, a predictor runs consecutive recordings together, with the order and the results of the CPU."""

import numpy as np
import pytest
import torch
from gpu import simulated_gpu

import tonemodel
from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.corpus.demo import demo_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.formats.audio import read_audio, resample
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.predictor import Predictor
from tonemodel.models.frame.mlp import FrameMLP
from tonemodel.models.neural.network import Network

WHISPER = "experiment=whisper_tiny model.encoder.model=null +model.encoder.shape=[1,16,2] model.width=8 model.hidden=8"


@pytest.fixture(scope="module")
def utterances(feature_cache):
    return demo_corpus(feature_cache, utterances=10, speakers=5)[:5]


@pytest.mark.parametrize(
    ("words", "network", "units"),
    [(WHISPER, Network, None), (WHISPER, Network, "finals"), ("model=tone_mlp", FrameMLP, None)],
)
def test_batches_are_bounded_and_change_no_result(utterances, monkeypatch, words, network, units):
    config = compose(Arguments.parse("train", words.split()))
    checkpoint, calls, forward = Checkpoint.create(config.model, config.features), [], network.forward
    monkeypatch.setattr(network, "forward", lambda *arguments: calls.append(1) or forward(*arguments))
    monkeypatch.setattr("tonemodel.inference.predictor._GPU_FRAMES", 650)  # three of these utterances

    def results():
        calls.clear()
        predictor = Predictor(checkpoint)
        frames = [(one.id, scores.cpu()) for one, scores in predictor.frame_scores(utterances, Skipped(), units)]
        assert [name for name, _ in frames] == [one.id for one in utterances]
        count, scored = len(calls), list(predictor.syllable_scores(utterances, Skipped(), recognise=True))
        return count, [dict(frames), {one.utterance.id: one.tones for one in scored}]

    one_by_one, expected = results()
    with simulated_gpu("cuda"):
        checkpoint.to("cuda")
        together, found = results()
    assert (one_by_one, together) == (5, 2)
    torch.testing.assert_close(found, expected, rtol=0, atol=1e-4)


def test_posteriors_of_samples_are_those_of_the_files(utterances):
    model, recordings = tonemodel.load("toneme_mlp", alone=True), [read_audio(one.audio) for one in utterances[:2]]
    expected = [scores for _, scores in model.frame_scores(utterances[:2], Skipped())]
    with simulated_gpu("cuda"):
        found = tonemodel.load("toneme_mlp", "cuda").posteriors([recordings[0], torch.from_numpy(recordings[1])])
    torch.testing.assert_close(found, expected, rtol=0, atol=1e-3)
    (at_another_rate,) = model.posteriors([resample(recordings[0], 16000, 32000)], sample_rate=32000)
    assert at_another_rate.shape == (len(expected[0]), len(model.model.frame_labels))
    assert model.posteriors([]) == []


@pytest.mark.parametrize(
    ("name", "recordings", "message"),
    [
        ("msptm", [np.zeros(1600)], "scores syllables"),
        ("toneme_mlp", np.zeros(1600), "shape must be"),
        ("toneme_mlp", [[]], "no samples"),
    ],
)
def test_posteriors_refuses_what_it_cannot_score(name, recordings, message):
    with pytest.raises(tonemodel.TonemodelError, match=message):
        tonemodel.load(name).posteriors(recordings)
