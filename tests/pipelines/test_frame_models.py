"""Frame networks on the demo corpus: training, export, merging, tandem features and a real decoder."""

import json
import runpy
import shutil
from pathlib import Path

import kaldi_native_io
import numpy as np
import onnxruntime
import pytest
import soundfile
import torch
from htk_files import read_htk
from runs import IN_A_GRADIENT_STEP, run_and_kill, run_apart, weights

import tonemodel
from tonemodel.cli.main import main
from tonemodel.corpus.demo import demo_corpus
from tonemodel.models.frame.scorer import merge_posteriors

SMALL = ["model=tone_mlp", "model.hidden=[24]", "model.delays=[4,8]", "batch_size=8", "optimizer.lr=0.01"]


def train(factory, *words):
    folder = factory.mktemp("frames") / "run"
    assert main(["train", *words, f"out={folder}"]) == 0
    return folder


@pytest.fixture(scope="module")
def tone_run(tmp_path_factory):
    return train(tmp_path_factory, *SMALL)


@pytest.fixture(scope="module")
def hats_run(tmp_path_factory):
    words = ["model.targets=syllable_tones", "model.hidden=32", "model.band_hidden=4", "batch_size=64", "loss=mce"]
    return train(tmp_path_factory, "model=hats", *words, "trainer.max_epochs=2")


@pytest.fixture(scope="module")
def toneme_run(tmp_path_factory):
    words = ["model.targets=initial_final", "model.hidden=[48]", "model.augment=false", "trainer.max_epochs=8"]
    return train(tmp_path_factory, *SMALL, *words)


@pytest.fixture
def recordings(cli, feature_cache):
    """Audio with no text: speech, one frame's worth of silence, less than that, and a damaged file."""
    Path("audio").mkdir()
    shutil.copy(demo_corpus(feature_cache)[-1].audio.path, "audio/speech.wav")
    soundfile.write("audio/frame.wav", np.zeros(400), 16000)
    soundfile.write("audio/short.wav", np.zeros(399), 16000)
    Path("audio/broken.wav").write_bytes(b"RIFF")
    return ["data=folder", "data.root=audio"]


def metrics(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


def exported(cli, run, *words):
    cli("export", f"checkpoint={run}", *words, "out=out")
    return dict(np.load("out/posteriors.npz"))


def test_frame_accuracy_and_priors_follow_from_the_true_times(cli, tone_run, feature_cache):
    posteriors, right, counts = exported(cli, tone_run), [], np.zeros(6)
    for utterance in demo_corpus(feature_cache):
        tones = np.zeros(-(-soundfile.info(utterance.audio.path).frames // 160), int)
        for syllable in utterance.syllables:
            tones[round(100 * syllable.start) : round(100 * syllable.end)] = syllable.tone
        if utterance.split == "train":
            counts += np.bincount(tones, minlength=6)
        elif utterance.split == "test":
            right += list(posteriors[utterance.id].argmax(1) == tones)
    assert metrics(tone_run)["frame_accuracy"] == pytest.approx(np.mean(right))
    assert min(np.mean(right), metrics(tone_run)["tone_accuracy"]) > 0.75
    np.testing.assert_allclose(np.loadtxt("out/priors.txt"), counts / counts.sum(), atol=0.01)
    assert Path("out/labels.txt").read_text().split() == ["no_tone", "tone1", "tone2", "tone3", "tone4", "tone5"]


def test_each_kind_follows_from_the_posteriors(cli, tone_run, recordings):
    kinds = "posteriors", "log_posteriors", "log_likelihoods"
    plain, logs, scaled = (exported(cli, tone_run, *recordings, f"kind={kind}") for kind in kinds)
    assert list(plain) == ["frame", "short", "speech"]
    for key, matrix in plain.items():
        np.testing.assert_allclose(matrix.sum(1), 1, atol=1e-5)
        np.testing.assert_allclose(np.exp(logs[key]), matrix, atol=1e-6)
        np.testing.assert_allclose(np.exp(scaled[key]) * np.loadtxt("out/priors.txt"), matrix, atol=1e-5)


def test_one_recording_alone_scores_as_it_does_in_its_corpus(cli, tone_run, recordings, feature_cache):
    together = exported(cli, tone_run)[demo_corpus(feature_cache)[-1].id]
    np.testing.assert_array_equal(exported(cli, tone_run, *recordings)["speech"], together)


@pytest.mark.parametrize("kind", ["posteriors", "tandem"])
def test_alone_leaves_out_the_speakers_other_recordings(cli, tone_run, recordings, feature_cache, kind):
    run, key = tone_run if kind == "tandem" else "tone_encoder", demo_corpus(feature_cache)[-1].id
    together, alone = (exported(cli, run, f"kind={kind}", f"alone={alone}")[key] for alone in (False, True))
    np.testing.assert_array_equal(exported(cli, run, *recordings, f"kind={kind}", "alone=true")["speech"], alone)
    assert abs(together - alone).max() > 1e-3


def test_reframed_matrices_have_the_toolkits_rows(cli, tone_run, recordings):
    native, count = exported(cli, tone_run, *recordings), (soundfile.info("audio/speech.wav").frames - 240) // 160
    for name in "kaldi", "htk":
        said = cli("export", f"checkpoint={tone_run}", *recordings, f"format={name}", f"framing={name}", f"out={name}")
        assert "Skipped 2 utterances" in said.err
    with kaldi_native_io.RandomAccessFloatMatrixReader("scp:kaldi/posteriors.scp") as reader:
        assert reader["frame"].shape == (1, 6)
        for found in reader["speech"], read_htk(Path("htk/speech.htk")):
            np.testing.assert_array_equal(found, native["speech"][1 : 1 + count])


def test_syllable_rows_are_what_evaluation_pooled(cli, tone_run):
    expected = np.loadtxt(tone_run / "syllables.tsv", skiprows=1, usecols=range(6, 11))
    found = np.concatenate(list(exported(cli, tone_run, "level=syllable").values()))
    np.testing.assert_allclose(np.sort(found, 0), np.sort(expected, 0), atol=1e-5)


def test_models_merge_in_export_and_evaluation(cli, tone_run, hats_run, recordings):
    alone = [torch.from_numpy(exported(cli, run, *recordings)["speech"]).log() for run in (tone_run, hats_run)]
    merged = exported(cli, tone_run, *recordings, f"merge=[{hats_run}]")["speech"]
    np.testing.assert_allclose(merged, merge_posteriors(alone).exp(), atol=1e-5)
    cli("evaluate", f"checkpoint={hats_run}", f"merge={tone_run}", "out=scores")
    assert metrics("scores")["frame_accuracy"] > metrics(hats_run)["frame_accuracy"] > 0.4


@pytest.mark.parametrize("name", ["toneme_run", "hats_run"])
def test_onnx_runtime_agrees_at_any_length(cli, request, name):
    run = request.getfixturevalue(name)
    cli("export", f"checkpoint={run}", "format=onnx", "kind=log_likelihoods", "out=out")
    session, model = onnxruntime.InferenceSession("out/model.onnx"), tonemodel.load(run).model
    assert tuple(json.loads(session.get_modelmeta().custom_metadata_map["labels"])) == model.labels
    assert b"site-packages" not in Path("out/model.onnx").read_bytes()
    for length in 1, 37, 2500:
        frames = model.mean + torch.randn(length, len(model.mean)) / model.scale
        expected = model.frame_posteriors(frames).detach() - model.priors.log()
        np.testing.assert_allclose(session.run(None, {"features": frames.numpy()})[0], expected, atol=1e-4)


def test_tandem_features_are_normalised_and_appended(cli, tone_run, recordings):
    alone = exported(cli, tone_run, *recordings, "kind=tandem", "dimensions=4")["speech"]
    appended = exported(cli, tone_run, *recordings, "kind=tandem", "dimensions=4", "features=plp_pitch")["speech"]
    assert Path("out/labels.txt").read_text().split()[41:] == ["pitch2", "tandem0", "tandem1", "tandem2", "tandem3"]
    np.testing.assert_array_equal(appended[:, 42:], alone)
    np.testing.assert_allclose([alone.mean(0), alone.std(0) - 1], 0, atol=0.1)


def test_an_hmm_on_tandem_features_needs_no_other_file(cli, tone_run):
    shutil.copy(tone_run / "model.ckpt", "network.ckpt")
    words = ["model.components=1", "model.monophone_passes=1", "model.em_passes=1", "features.pitch=null"]
    tying = ["model.tying.pitch=null", "model.tying.tandem=tone"]
    cli("train", "experiment=tandem", "features.tandem.checkpoint=network.ckpt", *words, *tying, "out=hmm")
    Path("network.ckpt").unlink()
    cli("evaluate", "checkpoint=hmm", "out=scores")
    assert metrics("scores")["tone_accuracy"] == metrics("hmm")["tone_accuracy"] > 0.7


def test_kaldis_decoder_finds_the_syllables(cli, toneme_run, feature_cache):
    cli("export", f"checkpoint={toneme_run}", "format=kaldi", "kind=log_posteriors", "out=out")
    example = runpy.run_path(str(Path(__file__).parents[2] / "scripts/examples" / "kaldi_decode.py"))
    lines = [f"{u.id} 1 0 0 {syllable.pinyin}\n" for u in demo_corpus(feature_cache) for syllable in u.syllables]
    Path("true.ctm").write_text("".join(lines))
    rates = example["error_rates"](dict(example["decode"](Path("out"), 8.0, 20.0)), Path("true.ctm"))
    assert rates["tone"] < 0.2
    assert rates["tonal syllable"] < 0.3


def test_what_cannot_be_exported_is_refused(cli, tone_run, toneme_run, demo_run):
    for run, word, message in [
        (tone_run, f"merge=[{toneme_run}]", "labels differ"),
        (tone_run, f"merge=[{demo_run}]", "scores syllables"),
        (tone_run, "kind=loglikelihoods", "log_likelihoods"),
        (tone_run, "dimensions=3", "kind=tandem"),
        (demo_run, "level=frame", "scores syllables"),
        (demo_run, "framing=kaldi", "rows of frames"),
        (demo_run, "format=onnx", "rows of frames"),
    ]:
        assert message in cli("export", f"checkpoint={run}", word, "out=out", fails=True).err
    assert not Path("out").exists()


def test_a_run_killed_in_an_epoch_ends_with_the_same_weights(cli, tone_run):
    run_and_kill(IN_A_GRADIENT_STEP, 15, "train", *SMALL, "checkpoint_seconds=0", "out=broken")
    assert torch.load("broken/last.ckpt", weights_only=True)["global_step"] == 10
    cli("train", "resume=broken")
    torch.testing.assert_close(weights("broken/model.ckpt"), weights(tone_run / "model.ckpt"), rtol=0, atol=0)


def test_two_ranks_learn_as_one_does(cli, tone_run):
    run_apart("train", *SMALL, "trainer.devices=2", "trainer.accelerator=cpu", "out=two")
    one, two = (weights(Path(run, "model.ckpt"))["model.priors"] for run in (tone_run, "two"))
    torch.testing.assert_close(two, one, rtol=0, atol=0.01)
    assert metrics("two")["frame_accuracy"] > metrics(tone_run)["frame_accuracy"] - 0.05
