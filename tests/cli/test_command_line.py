import subprocess
import sys
from importlib import resources
from pathlib import Path

import pytest
import yaml

from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.config.verbs import VERBS


def configured(verb, *words):
    return compose(Arguments.parse(verb, words))


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from tonemodel.cli.main import main, VERBS\n"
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
        ("train data.root=corpus", "as in data=folder"),
        ("train data=./corpus", "data=folder data.root=./corpus"),
        ("train lr=0.1", "Did you mean 'optimizer.lr'?"),
        ("train +sed=1", "Did you mean 'seed'?"),
        ("train ~seed", "seed= is required"),
        ("train ~logger", "logger must be a section"),
        ("train ~trainer.max_epochs", "trainer.max_epochs must be"),
        ("train hydra.run.dir=x", "Set the folder with out="),
        ("train allow_code=no", "allow_code must be true or false"),
        ("train checkpoint_seconds=often", "checkpoint_seconds must be a number"),
        ("train batch_size=0", "batch_size must be at least 1"),
        ("train optimizer.lr=small", "bad optimizer settings"),
        ("train trainer.strategy=ddp_spawn", "unknown trainer.strategy"),
        ("train +mix.more.root=corpus", "+data@mix.more=folder"),
        ("train -m model=glob(*)", "list the values of model"),
        ("train -m seed=1,2 resume=corpus", "holds no run of this sweep"),
        ("train hydra/launcher=joblib", "Add -m"),
        ("train -m hydra/launcher=joblb", "Did you mean 'joblib'?"),
        ("train -m hydra/launcher=joblib hydra.launcher.njobs=2", "Did you mean 'hydra.launcher.n_jobs'?"),
        ("train -m optimizer.lr=interval(0,1)", "add hydra/sweeper=optuna"),
        ("train -m seed=1,2 objective=dev_tone_accuracy", "Add hydra/sweeper=optuna"),
        ("train -m hydra/sweeper=optuna objective=tone_accuracy", "would tune on the test split"),
        ("evaluate -m hydra/sweeper=optuna checkpoint=msptm objective=tone_accuracy", "Add data.split=dev"),
        ("train -m hydra/sweeper=optuna sed=interval(1,9)", "Did you mean 'seed'?"),
        ("train --config-name mine", "config file 'mine.yaml' does not exist"),
        ("evaluate model=msptm", "given as checkpoint="),
        ("evaluate checkpoint=null", "checkpoint= is required"),
        ("evaluate checkpoint=msptm trainer.devices=2", "device="),
        ("predict corpus 你好", "write text=你好"),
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
    assert config.checkpoint == config.data.root == config.out == value


def test_own_experiment_files_and_config_folders(tmp_path):
    text = "# @package _global_\ndefaults:\n  - override /model: sptm\nseed: 7  # 随机数生成器所用的种子\n"
    (tmp_path / "mine.YAML").write_text(text, encoding="gb18030")
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(text, encoding="utf-8")
    for words in [f"experiment={tmp_path}/mine.YAML"], ["--config-dir", str(tmp_path), "experiment=mine"]:
        config = configured("train", *words)
        assert (config.seed, config.model["curves"]) == (7, 1)


def test_a_list_of_checkpoints_is_taken_literally():
    assert configured("export", "checkpoint=a", "merge=[语音/a 2, 0-model=hats]").merge == ("语音/a 2", "0-model=hats")


def test_an_experiment_file_has_hydras_numbers_and_interpolations(tmp_path):
    text = "optimizer:\n  lr: 1e-3\ndata:\n  alignments: ${data.root}/times.ctm\n"
    (tmp_path / "mine.yaml").write_text(text)
    config = configured("train", f"experiment={tmp_path}/mine.yaml", "data=folder", "data.root=录音 2")
    assert (config.optimizer["lr"], config.data.alignments) == (0.001, "录音 2/times.ctm")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# @package _global_\nsed: 7", "Did you mean 'seed'?"),
        ("# @package _global_\nmodel: sptm", "model must be a section"),
        ("# @package _global_\nvarieties: {round: 1}", "Did you mean 'varieties.rounds'?"),
        ("seed: 7", "must begin with the line"),
    ],
)
def test_nothing_in_an_experiment_file_is_ignored(cli, text, message):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/a.yaml").write_text(text)
    assert message in cli("train", "--config-dir", "mine", "experiment=a", fails=True).err


def test_own_group_files_need_only_their_own_keys(cli):
    folder = Path("我的 con\\fig's")
    for name, text in ("data/few", "layout: demo\nutterances: 20"), ("optimizer/plain", "name: SGD\nlr: 0.1"):
        (folder / name).parent.mkdir(parents=True)
        (folder / f"{name}.yaml").write_text(text)
    words = "data=few", "optimizer=plain", "model=sptm", "trainer.max_epochs=1"
    assert "epoch 1/1" in cli("train", "--config-dir", folder, *words).err


@pytest.mark.parametrize("words", ["--cfg model=sptm", "--cfg job +experiment=sptm_tree"])
def test_the_config_can_be_printed(cli, words):
    assert yaml.safe_load(cli("train", *words.split()).out)["model"]["name"] == "sptm"


@pytest.mark.parametrize("verb", VERBS)
def test_every_key_in_the_help_can_be_typed_as_it_is_shown(cli, verb):
    listed = cli(verb, "--help").out.partition("Keys:\n")[2].partition("\n\n")[0]
    words = [line.split()[0].replace("???", "x") for line in listed.splitlines()]
    configured(verb, *["data=folder"] * ("data.root=x" in words), *words)


def test_text_is_taken_literally():
    assert configured("predict", "a.wav", "text=你好，世界 (a,b)").text == "你好，世界 (a,b)"


CHOICES = [
    f"{group}={entry.name.removesuffix('.yaml')}"
    for group in ("model", "features", "loss", "optimizer", "callbacks", "experiment")
    for entry in sorted(resources.files("tonemodel.configs").joinpath(group).iterdir(), key=str)
    if entry.name != "custom.yaml" and not entry.name.startswith(("decode_", "rescore_"))
] + ["logger=tensorboard"]


@pytest.mark.parametrize("choice", CHOICES)
def test_every_config_builds_its_training(choice, tmp_path):
    from tonemodel.inference.checkpoint import Checkpoint
    from tonemodel.training.fit import Training

    hmm = "model=hmm trainer.max_epochs=1"
    needs = {"loss=mmi": hmm, "loss=mpe": hmm}
    config = configured("train", choice, *needs.get(choice, "").split())
    checkpoint = Checkpoint.create(config.model, config.features)
    assert Training(checkpoint, config, tmp_path).is_main
