import csv
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from subprocess import CompletedProcess
from types import SimpleNamespace

import pytest
import yaml
from runs import run_apart

from tonemodel.cli import sweep
from tonemodel.cli.main import main

WORDS = ["train", "-m", "model=sptm,msptm", "trainer.max_epochs=0", "data.utterances=20", "out=对比 1"]


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    class Processes:
        run = staticmethod(lambda words, check: CompletedProcess(words, main(words[3:])))

    monkeypatch.setattr(sweep, "subprocess", Processes)


def test_a_sweep_ends_with_a_table_and_resumes_as_a_whole(cli):
    printed = cli(*WORDS).out
    table = Path("对比 1/sweep.tsv").read_text()
    assert printed.endswith(table)
    rows = list(csv.DictReader(table.splitlines(), delimiter="\t"))
    assert [row["run"] for row in rows] == ["0-model=sptm", "1-model=msptm"]
    for row in rows:
        metrics = json.loads(Path("对比 1", row["run"], "metrics.json").read_text())
        assert float(row["tone_accuracy"]) == pytest.approx(metrics["tone_accuracy"], abs=1e-4)
        assert float(row["dev_tone_accuracy"]) == pytest.approx(metrics["dev"]["tone_accuracy"], abs=1e-4)

    shutil.rmtree("对比 1/1-model=msptm")
    assert "Add resume=对比 1" in cli(*WORDS, fails=True).err
    assert "repeat its command" in cli("train", "resume=对比 1", fails=True).err
    said = cli(*WORDS, "resume=对比 1").err
    assert "pass 1/3" not in said and "pass 1/7" in said
    assert Path("对比 1/sweep.tsv").read_text() == table


def test_a_failed_run_does_not_stop_the_others(cli, demo_run):
    assert "1 of 2 runs failed" in cli("evaluate", "-m", f"checkpoint=none,{demo_run}", "out=a", fails=True).err
    assert [line.split()[0] for line in Path("a/sweep.tsv").read_text().splitlines()] == ["run", "1-checkpoint=run"]


@pytest.fixture
def commands(monkeypatch):
    """Stands in for the runs. One whose learning rate is 0.1 has the best score on dev, and the worst on test."""
    started = []

    def run(words, check):
        started.append(settings := dict(word.split("=", 1) for word in words[4:]))
        distance = abs(float(settings.get("optimizer.lr", 0)) - 0.1)
        folder = Path(settings["out"])
        folder.mkdir(exist_ok=True)
        (folder / "config.yaml").touch()
        scores = {"tone_accuracy": distance, "dev": {"tone_accuracy": 1 - distance, "calibration_error": distance}}
        (folder / "metrics.json").write_text(json.dumps(scores))
        return CompletedProcess(words, 0)

    monkeypatch.setattr(sweep.subprocess, "run", run)
    unchecked = SimpleNamespace(overwrite=False, settings={})  # the check before the start is slow
    monkeypatch.setattr(sweep, "compose", lambda arguments: unchecked)
    return started


def test_values_that_hydras_grammar_rejects_reach_each_run_as_typed(cli, commands):
    roots = ["语音 (1)", "${x", "it's\\", "007"]
    cli(
        "train",
        "-m",
        "data=folder",
        f"data.root={','.join(roots)}",
        "logger.csv.name=甲,乙",
        "seed=range(3,4)",
        "out=${a}",
    )
    found = [(one["data.root"], one["logger.csv.name"], one["seed"]) for one in commands]
    assert found == [(root, name, "3") for root in roots for name in "甲乙"]
    assert commands[1]["out"] == "${a}/1-data.root=语音 (1)-logger.csv.name=乙"
    assert [path.name for path in Path().iterdir()] == ["${a}"]


def test_a_file_can_list_the_swept_values(cli, commands):
    Path("grid.yaml").write_text("hydra: {sweeper: {params: {seed: '1,2', batch_size: '8,16'}}}")
    cli("train", "-m", "experiment=grid.yaml", "batch_size=4", "out=a")
    assert [(one["seed"], one["batch_size"]) for one in commands] == [("1", "4"), ("2", "4")]


@pytest.mark.parametrize("objective", [[], ["objective=dev_calibration_error"]])
def test_optuna_optimises_a_dev_metric_and_resumes(cli, commands, objective):
    words = ["train", "-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "optimizer.lr=interval(0.01,0.5)"]
    cli(*words, *objective, "out=a")
    rates = [float(one["optimizer.lr"]) for one in commands]
    best = yaml.safe_load(Path("a/optimization_results.yaml").read_text())["best_params"]
    assert len(set(rates)) == 3 and best == {"optimizer.lr": min(rates, key=lambda rate: abs(rate - 0.1))}
    assert len(Path("a/sweep.tsv").read_text().splitlines()) == 4

    assert "Add resume=a" in cli(*words, *objective, "out=a", fails=True).err
    cli(*words, *objective, "resume=a")
    assert [one["resume"] for one in commands[3:]] == [one["out"] for one in commands[:3]]


def test_a_stored_study_goes_on_with_new_trials(cli, commands):
    words = ["train", "-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=2", "optimizer.lr=interval(0.01,0.5)"]
    for place in "out=a", "resume=a":
        cli(*words, "hydra.sweeper.storage=sqlite:///a/study.db", place)
    with closing(sqlite3.connect("a/study.db")) as database:
        assert database.execute("SELECT study_id, state FROM trials").fetchall() == [(1, "COMPLETE")] * 4
    rates = [float(one["optimizer.lr"]) for one in commands]
    best = yaml.safe_load(Path("a/optimization_results.yaml").read_text())["best_params"]
    assert len(set(rates)) == 4 and best == {"optimizer.lr": min(rates, key=lambda rate: abs(rate - 0.1))}
    assert [line[:2] for line in Path("a/sweep.tsv").read_text().splitlines()[1:]] == ["0-", "1-", "2-", "3-"]

    for storage in "study.db", "sqlite:///absent/study.db":
        assert "sqlite:///study.db" in cli(*words, f"hydra.sweeper.storage={storage}", "out=b", fails=True).err


def test_of_several_tasks_only_the_first_writes_the_table_and_none_searches(cli, commands, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    for task in 1, 0:
        monkeypatch.setenv("SLURM_PROCID", str(task))
        assert "--ntasks=1" in cli("train", "-m", "hydra/sweeper=optuna", "seed=1,2", "out=b", fails=True).err
        cli("train", "-m", "seed=1,2", f"out={task}")
        assert Path(f"{task}/sweep.tsv").exists() == (task == 0)
    assert len(commands) == 4


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launcher_runs_the_jobs_in_processes_of_its_own(tmp_path, launcher):
    """With `lm`, which starts without torch."""
    (tmp_path / "文 本.txt").write_text("你好，世界。\n世界很大。\n", encoding="utf-8")
    out = tmp_path / "对比 1"
    run_apart("lm", "-m", f"hydra/launcher={launcher}", f"texts={tmp_path / '文 本.txt'}", "order=2,3", f"out={out}")
    written = [str(path.relative_to(out)) for path in sorted(out.glob("*/*.arpa"))]
    assert written == ["0-order=2/bigram.arpa", "1-order=3/bigram.arpa", "1-order=3/trigram.arpa"]
    assert (out / ".submitit").exists() == (launcher == "submitit_local")


def test_optuna_and_joblib_together_train_real_models(tmp_path, feature_cache):
    words = ["train", "-m", "hydra/launcher=joblib", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=2"]
    words += ["model=syllable_gmm", "model.components=choice(1,2,4)", "data.utterances=20", f"cache={feature_cache}"]
    run_apart(*words, f"out={tmp_path}/search")
    rows = list(csv.DictReader((tmp_path / "search/sweep.tsv").read_text().splitlines(), delimiter="\t"))
    assert len(rows) == 2 and all(float(row["dev_tone_accuracy"]) > 0.4 for row in rows)
    assert all((tmp_path / "search" / row["run"] / "model.ckpt").is_file() for row in rows)
