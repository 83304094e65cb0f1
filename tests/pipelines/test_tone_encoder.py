"""Training a tone encoder, and what the shipped one promises."""

import json

import numpy as np
import pytest
import torch
from scipy import signal

import tonemodel
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.models.speech import Speech

SMALL = ["model=tone_encoder", "model.width=32", "model.hidden=32", "model.dilations=[1,2]", "optimizer.lr=0.02"]
SECONDS = np.arange(48000) / 16000
WHITE = np.random.default_rng(0).normal(0, 0.1, len(SECONDS))


@pytest.fixture(scope="module")
def shipped():
    return tonemodel.load("tone_encoder")


@pytest.fixture
def sentence(shared):
    folder = shared / "corpora/commonvoice"
    return read_audio(AudioSource(folder / "clips" / (folder / "dev.tsv").read_text().splitlines()[1].split("\t")[1]))


def test_it_learns_the_demo(cli, tmp_path):
    cli("train", *SMALL, "trainer.max_epochs=6", "batch_size=8", "out=run")
    metrics = json.loads((tmp_path / "run/metrics.json").read_text())
    assert metrics["tone_accuracy"] > 0.75 and metrics["tone_error_rate"] < 0.5


@pytest.mark.parametrize(
    "samples",
    [
        np.zeros(len(SECONDS)),
        WHITE,
        signal.lfilter([0.1], [1, -0.99], WHITE),
        WHITE * (abs(SECONDS - 1) < 0.15),
        0.1 * np.sin(2 * np.pi * 100 * SECONDS) + 0.01 * WHITE,
        0.1 * signal.sawtooth(2 * np.pi * 120 * SECONDS),
    ],
    ids=["silence", "hiss", "rumble", "burst", "hum", "buzz"],
)
def test_no_syllable_is_detected_where_nobody_speaks(shipped, samples):
    assert shipped.predict(samples) == []


def test_a_quiet_copy_amid_silence_has_the_same_tones(shipped, sentence):
    plain, padded = shipped.predict(sentence), shipped.predict(np.pad(0.01 * sentence, 5 * 20480))
    assert len(plain) > 5 and [s.tone for s in padded] == [s.tone for s in plain]
    np.testing.assert_allclose([s.start - 6.4 for s in padded], [s.start for s in plain], atol=0.021)


def test_detected_syllables_score_as_they_would_if_given(shipped, sentence):
    frames = shipped.checkpoint.recipe.compute(sentence)
    analysis = shipped.model.analyse(torch.from_numpy(frames))
    spans = analysis.find().spans
    given = Speech.from_tables([frames], [np.pad(spans.numpy(), ((0, 0), (0, 4)))])
    assert len(spans) > 5
    torch.testing.assert_close(analysis.scores(spans), shipped.model(given))


def test_evaluating_each_recording_alone_gives_what_predict_gives(cli, shipped, shared, tmp_path):
    clips = sorted((shared / "corpora/isolated/weigao").glob("weigao_[a-h]*[a-z][1-4].opus"))[::5]
    clips = [clip for clip in clips if sum(map(str.isdigit, clip.stem)) == 1]
    rows = [f"{clip}\t{clip.stem.removeprefix('weigao_')}" for clip in clips]
    (tmp_path / "utterances.tsv").write_text("\n".join(["audio\ttext", *rows]))
    found = {}
    for alone in True, False:
        cli("evaluate", "checkpoint=tone_encoder", "data=table", "data.root=.", f"alone={alone}", f"out=is{alone}")
        found[alone] = np.loadtxt(tmp_path / f"is{alone}/syllables.tsv", skiprows=1, usecols=range(6, 11))
    heard = [shipped.predict(*row.split("\t"))[0].probabilities for row in rows]
    np.testing.assert_allclose(found[True], heard, atol=1e-3)
    assert abs(found[False] - heard).max() > 0.01


def test_the_shipped_model_keeps_its_scores_on_dev(cli, shared, tmp_path):
    root = shared / "corpora/commonvoice"
    data = ["data=commonvoice", f"data.root={root}", f"data.alignments={root}/syllables.ctm", "data.split=dev"]
    cli("evaluate", "checkpoint=tone_encoder", *data, "out=dev")
    metrics = json.loads((tmp_path / "dev/metrics.json").read_text())
    assert metrics["tone_accuracy"] > 0.92 and metrics["tone_error_rate"] < 0.09 and metrics["calibration_error"] < 0.03
    assert metrics["tonal_syllable_error_rate"] < 0.16
