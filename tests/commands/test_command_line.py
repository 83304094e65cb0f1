import subprocess
import sys
from importlib import resources
from pathlib import Path

import pytest
import yaml

from tonemodel.commands.arguments import Arguments
from tonemodel.commands.config import compose
from tonemodel.commands.verbs import VERBS


def configured(verb, *words):
    return compose(Arguments.parse(verb, words))


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from tonemodel.commands.cli import main, VERBS\n"
        "for words in [['--help'], *([verb, '--help'] for verb in VERBS)]: main(words)\n"
        "assert not {'torch', 'hydra', 'numpy', 'rich'} & set(sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.count("Examples:") == 1 + len(VERBS)
    assert "msptm" in printed


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("trian", "Did you mean 'train'?"),
        ("train model=mspmt", "Did you mean 'msptm'?"),
        ("train data=comonvoice", "Did you mean 'commonvoice'?"),
        ("train modle=sptm", "Did you mean 'model'?"),
        ("train sed=1", "Did you mean 'seed'?"),
        ("train data=folder data.rot=x", "Did you mean 'data.root'?"),
        ("train model.curvs=2", "Did you mean 'model.curves'?"),
        ("train trainer.max_epoch=2", "Did you mean 'trainer.max_epochs'?"),
        ("train optimizer.name=Adamw", "Did you mean 'AdamW'?"),
        ("train loss.slop=2", "Did you mean 'loss.slope'?"),
        ("train features.pitch.extractor=swift", "Did you mean 'swiftf0'?"),
        ("train data=folder data.root=corpsu", "corpus'?"),
        ("train data=folder", "data.root= is required"),
        ("train model.curves=many", "model.curves must be a whole number"),
        ("train model.margins=3", "model.margins must be a list"),
        ("train seed=1,2", "Add -m"),
        ("train trainer.accelerator=abacus", "bad trainer settings"),
        ("train --out x", "write out=VALUE"),
        ("train resume=corpus", "no run to resume"),
        ("export checkpoint=x format=kadli", "Did you mean 'kaldi'?"),
        ("evaluate", "checkpoint= is required"),
        ("evaluate checkpoint=corpus", "neither model.ckpt nor last.ckpt"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing_behind(cli, words, message):
    Path("corpus").mkdir()
    outcome = cli(*words.split(), fails=True)
    assert message in outcome.err
    assert len(outcome.err.splitlines()) == 1
    assert not list(Path().glob("runs/*"))


@pytest.mark.parametrize("value", ["语音/录音 2", "epoch=9-step=87.ckpt", "a,b", "${x}", "[1]", "007", "C:\\a\\b"])
def test_paths_are_taken_literally(value):
    config = configured("evaluate", f"checkpoint={value}", "data=folder", f"data.root={value}", f"out={value}")
    assert config["checkpoint"] == config["data"]["root"] == config["out"] == value


def test_own_experiment_files_and_config_folders(tmp_path):
    text = "# @package _global_\ndefaults:\n  - override /model: sptm\nseed: 7  # 种子\n"
    (tmp_path / "mine.YAML").write_text(text, encoding="gb18030")
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(text, encoding="utf-8")
    for words in [f"experiment={tmp_path}/mine.YAML"], ["--config-dir", str(tmp_path), "experiment=mine"]:
        config = configured("train", *words)
        assert (config["seed"], config["model"]["curves"]) == (7, 1)


def test_the_config_can_be_printed(cli):
    assert yaml.safe_load(cli("train", "--cfg", "model=sptm").out)["model"]["name"] == "sptm"


CHOICES = [
    f"{group}={entry.name.removesuffix('.yaml')}"
    for group in ("model", "features", "loss", "optimizer", "logger", "experiment")
    for entry in sorted(resources.files("tonemodel.configs").joinpath(group).iterdir(), key=str)
    if entry.name != "custom.yaml" and not entry.name.startswith(("decode_", "rescore_"))
]


@pytest.mark.parametrize("choice", CHOICES)
def test_every_config_builds_its_training(choice, tmp_path):
    from tonemodel.inference.checkpoint import Checkpoint
    from tonemodel.training.fit import Training

    config = configured("train", choice)
    checkpoint = Checkpoint.create(config["model"], config["features"])
    assert Training(checkpoint, config, tmp_path).is_main
