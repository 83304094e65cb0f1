"""`--config-name`, `--info` and `--resolve`, and the warnings about settings that have no effect."""

import logging
import shutil
from pathlib import Path

import pytest
import yaml

STORED_RUN = Path(__file__).parents[1] / "checkpoints/run"


@pytest.mark.parametrize("flags", ["--config-name mine/a.yaml", "--config-dir mine -cn a", "-cp mine --config-name=a"])
def test_an_own_config_replaces_the_verbs(cli, flags):
    Path("mine").mkdir()
    Path("mine/a.yaml").write_text("defaults: [train, _self_]\nseed: 7\nbatch_size: ${seed}\n")
    config = yaml.safe_load(cli("train", *flags.split(), "model=sptm", "--cfg", "job", "--resolve").out)
    assert (config["batch_size"], config["model"]["name"]) == (7, "sptm")


@pytest.mark.parametrize(("name", "words"), [("model/sptm", ["model=sptm"]), ("trainer/default", [])])
def test_an_own_file_is_never_hidden_by_a_shipped_one_of_its_name(cli, name, words):
    shutil.copytree(Path(__file__).parents[2] / "configs", "mine")
    with Path("mine/model/hats.yaml").open("a") as file:
        file.write("unused: 1\n")
    assert cli("train", "--config-path", "mine", *words, "--cfg").out == cli("train", *words, "--cfg").out
    with Path(f"mine/{name}.yaml").open("a") as file:
        file.write("edited: 1\n")
    said = cli("train", "--config-path", "mine", *words, "--cfg", fails=True).err
    assert f"{name}.yaml" in said and "Rename it" in said


def test_the_config_of_a_released_run_starts_a_new_one(cli):
    stored = yaml.safe_load((STORED_RUN / "config.yaml").read_text())
    config = yaml.safe_load(cli("train", "-cp", STORED_RUN, "-cn", "config", "seed=5", "out=new", "--resolve").out)
    assert (config["model"], config["features"]) == (stored["model"] | {"task": "syllables"}, stored["features"])
    assert (config["seed"], config["out"], config["callbacks"]) == (5, "new", {})


def test_hydra_describes_the_composition_and_its_plugins(cli):
    handlers = list(logging.getLogger().handlers)
    assert "model/sptm" in cli("train", "--info", "defaults", "model=sptm").out
    printed = cli("evaluate", "--info", "checkpoint=语音 (1)").out
    assert "JoblibLauncher" in printed and "checkpoint: 语音 (1)" in printed
    assert logging.getLogger().handlers == handlers
    assert "n_trials: 20" in cli("train", "-m", "seed=1,2", "hydra/sweeper=optuna", "--cfg", "hydra").out


@pytest.mark.parametrize(
    ("words", "unused"),
    [
        ("model=hmm optimizer.lr=3 loss=mce trainer.max_steps=5", "optimizer.lr, loss, trainer.max_steps."),
        ("experiment=msptm_paper trainer.max_epochs=0", "optimizer, loss.slope, loss.rivals, optimizer.lr."),
        ("model=hmm trainer.devices=1", None),
        ("model=hmm trainer.max_epochs=1 optimizer.lr=3", None),
        ("init=msptm experiment=mine.yaml", ": model.curves=2, features.pitch.extractor=autocorrelation."),
        ("init=msptm experiment=tone_hmm", ": model=tone_hmm."),
        ("init=aligner experiment=hmm_mce", None),
    ],
)
def test_a_setting_without_effect_gets_a_warning(cli, words, unused):
    Path("mine.yaml").write_text("model: {curves: 2, order: 4}\nfeatures: {pitch: {extractor: autocorrelation}}")
    said = cli("train", "--cfg", *words.split()).err
    assert said.startswith("Warning") and unused in said if unused else not said
