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
from tonemodel.features.extractors.spectra import LogMel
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


@pytest.fixture
def extractions(monkeypatch):
    """The number of recordings in each batch of log-mel features."""
    sizes, extract = [], LogMel.extract_many
    monkeypatch.setattr(LogMel, "extract_many", lambda self, batch: sizes.append(len(batch)) or extract(self, batch))
    return sizes


def test_posteriors_of_samples_are_those_of_the_files(utterances, extractions):
    model, recordings = tonemodel.load("toneme_mlp", alone=True), [read_audio(one.audio) for one in utterances[:2]]
    expected = [scores for _, scores in model.frame_scores(utterances[:2], Skipped())]
    with simulated_gpu("cuda"):
        found = tonemodel.load("toneme_mlp", "cuda").posteriors([recordings[0], torch.from_numpy(recordings[1])])
    torch.testing.assert_close(found, expected, rtol=0, atol=1e-3)
    assert extractions[-1] == 2
    (at_another_rate,) = model.posteriors([resample(recordings[0], 16000, 32000)], sample_rate=32000)
    assert at_another_rate.shape == (len(expected[0]), len(model.labels))
    assert model.posteriors([]) == []


@pytest.mark.parametrize(
    ("name", "recordings", "message"),
    [
        ("msptm", [np.zeros(1600)], "scores syllables"),
        ("toneme_mlp", np.zeros(1600), "shape must be"),
        ("toneme_mlp", [np.zeros(1600), []], r"recordings\[1\]: it has no samples"),
        ("toneme_mlp", np.zeros((1600, 2)), "pass the list"),
    ],
)
def test_posteriors_refuses_what_it_cannot_score(name, recordings, message):
    with pytest.raises(tonemodel.TonemodelError, match=message):
        tonemodel.load(name).posteriors(recordings)


def test_labels_name_the_columns_of_posteriors():
    model = tonemodel.load("tone_encoder")
    (rows,) = model.posteriors(torch.zeros(1, 3200))
    assert model.labels == ("no_tone", "tone1", "tone2", "tone3", "tone4", "tone5") and rows.shape == (20, 6)
    assert model.model.labels == tonemodel.load("msptm").labels == model.labels[1:]


@pytest.mark.parametrize("cached", [False, True])
def test_predict_takes_files_together_and_skips_only_the_bad_one(utterances, extractions, tmp_path, cached):
    files, bad = [one.audio.path for one in utterances[:2]], tmp_path / "bad.wav"
    bad.write_text("no audio")
    expected = tonemodel.predict(files, checkpoint="toneme_mlp").predictions
    settings = {"checkpoint": "toneme_mlp", "device": "cuda", "cache": tmp_path / "cache" if cached else None}
    with simulated_gpu("cuda"), pytest.MonkeyPatch.context() as patch:
        patch.setattr("tonemodel.pipelines.predict.default_workers", lambda: 1)  # only this thread has that GPU
        together = tonemodel.predict(files, **settings)
        assert extractions[-1] == 2
        with_bad = tonemodel.predict(files[0], bad, files[1], **settings)
    assert [skip.utterance for skip in with_bad.skipped] == ["bad"]
    for result in together, with_bad:
        for file in files:
            found, wanted = (
                [(s.start, *s.probabilities) for s in one[file].syllables] for one in (result.predictions, expected)
            )
            np.testing.assert_allclose(found, wanted, atol=1e-3)
