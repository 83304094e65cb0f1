"""Every model through every verb that takes it, on a simulated GPU, with the results of the CPU."""

import json
from contextlib import nullcontext
from copy import deepcopy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from encoders import tiny_encoder
from gpu import KINDS, simulated_gpu, step_transfers
from runs import weights

import tonemodel
from tonemodel.cli.verbs import run_verb
from tonemodel.config.arguments import Arguments
from tonemodel.config.checks import checked
from tonemodel.config.composition import compose
from tonemodel.config.records import RECORDS
from tonemodel.corpus.demo import demo_corpus
from tonemodel.models.registry import MODELS
from tonemodel.settings import locate
from tonemodel.training.accelerators import for_several_ranks

DATA = "data.utterances=20"
DEV = f"checkpoint=cpu/run {DATA} data.split=dev"
TRAJECTORY = "model.em_passes=1 model.leaves=6 model.min_leaf_syllables=8 model.duration_components=1"
TRUNK = "model.width=8 model.hidden=8 model.dilations=[1]"
WINDOWS = "model.hidden=[8] model.delays=[4] batch_size=64"
TINY = {
    "hats": "model.context=2 model.bands=2 model.band_hidden=2 model.hidden=4",
    "hmm": "model.components=1 model.monophone_passes=1 model.em_passes=1",
    "mgcpm": "model.components=2 model.passes_per_size=1",
    "msptm": f"{TRAJECTORY} model.curves=2 model.kmeans_passes=1",
    "sptm": f"{TRAJECTORY} model.questions=[position]",
    "supratone": "varieties.matrix=true",
    "syllable_gmm": "model.components=2 model.passes_per_size=1",
    "syllable_mlp": "model.descriptors=[points,robust,duration]",
    "tone_check": "model.width=8",
    "tone_ctc": f"{TRUNK} features.pretrained.tuned_layers=1",
    "tone_encoder": TRUNK,
    "tone_hmm": "model.components=1 model.em_passes=1 model.leaves=6 model.min_leaf_syllables=8",
    "tone_stream": "model.width=8 model.hidden=8 model.causal=[1] trainer.deterministic=false",
    "tone_mlp": WINDOWS,
    "toneme_mlp": WINDOWS,
    "word_prosody": "model.components=2 model.min_count=2 model.max_mixtures=20",
}
EM_ALONE = {"tone_hmm", "word_prosody"}
DECODERS = {"hats", "hmm", "tone_ctc", "toneme_mlp"}
NETWORKS = {"hats", "tone_check", "tone_ctc", "tone_encoder", "tone_mlp", "tone_stream", "toneme_mlp"}  # for MPS


@cache
def config_of(command):
    verb, *words = command.split()
    return compose(Arguments.parse(verb, words))


@pytest.fixture
def results(capsys, monkeypatch, tmp_path, feature_cache):
    """A function that gives a model's weights, the outputs of all verbs, and the transfers of its gradient steps."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tonemodel.reports.model_report.inline_svg", lambda *_: "")  # drawing takes half of the time
    clip = demo_corpus(feature_cache, utterances=20)[0].audio.path

    def on(device, name, settings):
        def run(command, **changes):
            verb, before = command.split()[0], transfers and transfers.uploads
            changes |= {} if verb == "train" else {"device": device}
            run_verb(checked(RECORDS[verb], deepcopy(config_of(command).settings) | changes))
            out, err = capsys.readouterr()
            assert ("runs on the CPU" in err) == (device == "mps" and name not in NETWORKS)
            assert device == "cpu" or "runs on the CPU" in err or transfers.uploads > before
            return out

        with nullcontext() if device == "cpu" else simulated_gpu(device) as transfers:
            with step_transfers(transfers) if transfers else nullcontext() as steps:
                run(f"train model={name} {settings} {DATA}", out=f"{device}/run")  # `accelerator: auto` finds the GPU
            run(f"evaluate {DEV}", out=device)
            run(f"export {DEV}", out=f"{device}/export")
            if name in DECODERS:
                run(f"decode {DEV} {'max_active=50' * (name != 'tone_ctc')}", out=f"{device}/decode")
            table = run(f"predict {clip} checkpoint=cpu/run")
        (archive,) = Path(device, "export").glob("*.npz")
        stored = weights(f"{device}/run/model.ckpt")
        if "model.tandem_axes" in stored:  # a tiny network's posteriors have a low rank, so later axes are arbitrary
            stored["model.tandem_axes"] = stored["model.tandem_axes"][:, :3]
        numbers = {
            "weights": stored,
            "evaluate": probabilities(Path(device, "syllables.tsv").read_text(encoding="utf-8")),
            "export": dict(np.load(archive)),
            "predict": probabilities(table),
        }
        return numbers, name in DECODERS and Path(device, "decode/hypotheses.txt").read_bytes(), steps

    return on


def probabilities(table):
    return np.array([row.split("\t")[-5:] for row in table.splitlines()[1:]], float)


@pytest.mark.parametrize(
    ("name", "variant"),
    [*((name, "") for name in MODELS), ("tone_encoder", "model.dilations=[] model.unet=[1,1,1] bigram=true")],
)
def test_a_model_gives_the_results_of_the_cpu(results, name, variant):
    settings = f"{TINY[name]} {variant} trainer.max_epochs={int(name not in EM_ALONE)}"
    if name == "tone_ctc":
        settings += f" features.pretrained.model={tiny_encoder(Path('encoder'))} trainer.deterministic=false"
    numbers, hypotheses, _ = results("cpu", name, settings)
    for device in KINDS if name in {*NETWORKS, "msptm"} else ["cuda"]:
        own_numbers, own_hypotheses, steps = results(device, name, settings)
        torch.testing.assert_close(own_numbers, numbers, rtol=1e-3, atol=2e-3, equal_nan=True)
        assert own_hypotheses == hypotheses
        if device == "cuda" and name in NETWORKS:
            assert steps and not any(step.downloads for step in steps)


@pytest.mark.parametrize("kind", KINDS)
def test_the_shipped_models_predict_with_a_text(feature_cache, kind):
    clip = demo_corpus(feature_cache, utterances=20)[0]
    expected = tonemodel.load(merge="msptm").predict(clip.audio.path, clip.text)
    with simulated_gpu(kind):
        found = tonemodel.load(device=kind, merge="msptm").predict(clip.audio.path, clip.text)
    assert [one[:4] for one in found] == [one[:4] for one in expected] and len(found) == len(clip.syllables)


def test_models_that_need_float64_are_those_that_mps_cannot_run():
    classes = {name: locate(path) for name, path in MODELS.items()}
    assert {name for name, model in classes.items() if not model.needs_float64} == NETWORKS


def test_mps_is_left_aloud_for_float64_and_for_ddp(cli, capsys):
    with simulated_gpu("mps") as transfers:
        assert for_several_ranks({"accelerator": "auto", "devices": 1}) == {}
        assert for_several_ranks({"accelerator": "auto", "devices": 2}) == {"accelerator": "cpu"}
        assert "DDP" in capsys.readouterr().err
        words = ["model=syllable_mlp", DATA, "trainer.max_epochs=1", "trainer.accelerator=mps", "out=run"]
        with step_transfers(transfers) as steps:
            assert "float64, which the device 'mps:0' lacks" in cli("train", *words).err
    assert steps and not any(step.uploads for step in steps)
    assert json.loads(Path("run/metrics.json").read_bytes())["syllables"] > 0
