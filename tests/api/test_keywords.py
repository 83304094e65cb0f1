"""A Python call composes the same config as its command line, and its values stay what they are."""

import shlex
from pathlib import Path

import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

import tonemodel
from tonemodel import TonemodelError
from tonemodel.api.keywords import as_arguments
from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose


def called(verb, *overrides, **settings):
    return compose(as_arguments(verb, overrides, settings))


@pytest.mark.parametrize(
    ("settings", "command"),
    [
        ({"model": "sptm", "seed": np.int64(3), "experiment": None}, "train model=sptm seed=3"),
        ({"data": {"layout": "folder", "root": Path("a b")}}, "train data=folder 'data.root=a b'"),
        ({"data.root": "a", "data": "table"}, "train data=table data.root=a"),
        (
            {"data": OmegaConf.create({"layout": "demo", "seed": "${.speakers}", "speakers": 4})},
            "train data.seed=4 data.speakers=4",
        ),
        ({"model": {"name": "msptm", "curves": 3}, "aligner": None}, "train model=msptm model.curves=3 aligner=null"),
        ({"model": {"_target_": torch.nn.Linear}}, "train model=custom model._target_=torch.nn.modules.linear.Linear"),
        ({"optimizer": {"name": "SGD", "lr": 1e-5}}, "train optimizer.name=SGD optimizer.lr=1e-5"),
        ({"optimizer": {"name": "gpd"}, "varieties": {"matrix": True}}, "train optimizer=gpd varieties.matrix=true"),
        ({"logger": ["csv", "tensorboard"], "trainer": {}}, "train logger=[csv,tensorboard]"),
        (
            {"mix": {"b": {"layout": "table", "root": "x", "channel": 1}}},
            "train +data@mix.b=table mix.b.root=x mix.b.channel=1",
        ),
        (
            {"features": {"pitch": {"steps": ("pchip", {"modwt": {"details": [3]}})}}},
            "features features.pitch.steps=[pchip,{modwt:{details:[3]}}]",
        ),
        ({"checkpoint": "a", "merge": Path("b")}, "evaluate checkpoint=a merge=[b]"),
        ({"adaptation": {"name": "mllr", "rounds": 2}}, "decode adaptation=mllr adaptation.rounds=2"),
    ],
)
def test_keywords_mean_what_the_command_does(settings, command):
    verb, *words = shlex.split(command)
    assert called(verb, **settings) == called(verb, settings) == compose(Arguments.parse(verb, words))


def test_keywords_override_dicts_and_dicts_override_strings():
    config = called("train", {"seed": 2, "batch_size": 2}, "seed=1", "batch_size=1", "mce_margin=1e-3", seed=3)
    assert (config.seed, config.batch_size, config.mce_margin) == (3, 2, 0.001)


@pytest.mark.parametrize(
    "text",
    ["a,b", " a b ", "'a'", 'it\'s "so"', "${seed}", "\\${a", "a\\", "你好，世界", "null", "1e-3", "[a]", "a=b\nc"],
)
def test_a_string_stays_what_it_is(text):
    config = called("train", out=text, data={"layout": "folder", "root": text}, model={"note": text, "merge": [text]})
    assert config.out == config.data.root == config.model["note"] == text
    assert config.model["merge"] == [text]


def test_predict_keeps_its_files_in_order():
    config = called("predict", Path("a=1.wav"), "b.wav", [Path("c.wav"), "d.wav"], "text=你好")
    assert (config.files, config.text) == (("a=1.wav", "b.wav", "c.wav", "d.wav"), "你好")


def test_a_config_folder_adds_choices(tmp_path):
    (tmp_path / "loss").mkdir()
    (tmp_path / "loss/mine.yaml").write_text("name: mce\neta: 7\n")
    assert called("train", loss="mine", config_dir=tmp_path).loss == {"name": "mce", "eta": 7}


@pytest.mark.parametrize(
    ("settings", "word"),
    [
        ({"model": "mspmt"}, "model=mspmt"),
        ({"modle": "sptm"}, "modle=sptm"),
        ({"data": {"root": "x"}}, "data.root=x"),
        ({"data": {"layout": "folder"}}, "data=folder"),
        ({"seed": 1.5}, "seed=1.5"),
        ({"batch_size": 0}, "batch_size=0"),
        ({"resume": Path("nowhere")}, "resume=nowhere"),
    ],
)
def test_a_mistake_raises_the_commands_message(cli, settings, word):
    with pytest.raises(TonemodelError) as caught:
        tonemodel.train(**settings)
    assert cli("train", word, fails=True).err == f"tonemodel: {caught.value}\n"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("-m", "in a loop"),
        ("--cfg", "for the command line"),
        (Path("corpus"), "positional argument"),
        ({"trainer": {"callbacks": [object()]}}, "trainer.callbacks must be .*'_target_'"),
        ({"out": ["a"]}, "out must be"),
        ({"logger": None}, "logger cannot be None"),
        ({"a b": 1}, "not a valid key"),
        ({"hydra": {"verbose": True}}, "no effect"),
    ],
)
def test_what_a_call_cannot_take_is_refused(override, message):
    with pytest.raises(TonemodelError, match=message):
        tonemodel.train(override)
