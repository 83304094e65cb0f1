"""Jobs that SLURM requeues, and ranks that `srun` or `torchrun` start. A script stands in for `scontrol`."""

import os
import shutil
import signal
from pathlib import Path
from subprocess import CompletedProcess
from types import SimpleNamespace

import pytest
import torch
from runs import weights
from torch.distributed import TCPStore

from tonemodel.cli import sweep
from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.pipelines import folders
from tonemodel.training.modules import EMStage

JOB = ["train", "model=sptm", "data.utterances=20", "batch_size=4", "trainer.max_epochs=1"]


@pytest.fixture
def slurm(cli, monkeypatch):
    Path("bin").mkdir()
    Path("bin/scontrol").write_text('#!/bin/sh\necho "$@" >> scontrol.txt\n')
    Path("bin/scontrol").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path('bin').absolute()}{os.pathsep}{os.environ['PATH']}")
    for name, value in {"JOB_ID": 7, "JOB_NAME": "job", "NTASKS": 1, "PROCID": 0, "LOCALID": 0, "NODEID": 0}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    handler = signal.getsignal(signal.SIGUSR1)
    yield
    signal.signal(signal.SIGUSR1, handler)


def test_a_job_requeued_inside_an_em_pass_finishes_when_slurm_repeats_it(cli, slurm, monkeypatch):
    def signals(stage, batch, number):
        if stage.current_epoch == 1 and number < 2:  # the warning, and then the end of the time limit
            signal.raise_signal([signal.SIGUSR1, signal.SIGTERM][number])

    cli(*JOB, "out=whole")
    with monkeypatch.context() as patch:
        patch.setattr(EMStage, "on_train_batch_start", signals)
        cli(*JOB, "out=run", fails=True)
    assert Path("scontrol.txt").read_text() == "requeue 7\n"
    shutil.copy("run/last.ckpt", "run/hpc_ckpt_1.ckpt")  # as the first release left one

    assert "already holds a run" in cli(*JOB, "seed=1", "out=run", fails=True).err
    said = cli(*JOB, "out=run").err
    assert "pass 1/" not in said and "pass 2/" in said
    torch.testing.assert_close(weights("run/model.ckpt"), weights("whole/model.ckpt"), rtol=0, atol=0)
    assert "already holds a run" in cli(*JOB, "out=run", fails=True).err  # it has finished
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert folder_of(*JOB[1:], "out=run").name == "run"  # the job's script may have further commands to reach
    monkeypatch.setenv("SLURM_JOB_ID", "8")
    assert "already holds a run" in cli(*JOB, "out=run", fails=True).err


def folder_of(*words):
    with folders.run_folder(compose(Arguments.parse("train", words))) as folder:
        return folder


def test_a_requeued_sweep_goes_on_in_its_folder(cli, slurm, monkeypatch):
    started = []

    def run(words, check):
        started.append((folder_of(*words[4:]), words[-1].startswith("resume=")))
        return CompletedProcess(words, 0)

    monkeypatch.setattr(sweep, "subprocess", SimpleNamespace(run=run))
    for restarts in "01":
        monkeypatch.setenv("SLURM_RESTART_COUNT", restarts)
        cli("train", "-m", "seed=1,2")
    assert started[2:] == [(folder, True) for folder, _ in started[:2]]


def as_rank(monkeypatch, variable, rank, *words):
    """The run folder of a rank, which has not inherited the first rank's environment."""
    monkeypatch.delenv(folders.RUN_FOLDER, raising=False)
    monkeypatch.setenv(variable, str(rank))
    return folder_of(*words)


def test_the_ranks_of_srun_share_a_folder(slurm, monkeypatch):
    assert folder_of("seed=2") != folder_of("seed=2")  # one task, as in a notebook
    monkeypatch.setenv("SLURM_NTASKS", "2")
    first, second = (as_rank(monkeypatch, "SLURM_PROCID", rank) for rank in range(2))
    assert first == second != as_rank(monkeypatch, "SLURM_PROCID", 0, "seed=1")


@pytest.mark.parametrize("place", ["cli", "slurm"])
def test_the_ranks_of_torchrun_share_a_folder(place, request, monkeypatch):
    request.getfixturevalue(place)
    agent = TCPStore("127.0.0.1", 0, is_master=True, wait_for_workers=False)
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    monkeypatch.setenv("MASTER_PORT", str(agent.port))
    monkeypatch.setenv("TORCHELASTIC_USE_AGENT_STORE", "True")
    first, second = (as_rank(monkeypatch, "RANK", rank) for rank in range(2))
    monkeypatch.setenv("TORCHELASTIC_RESTART_COUNT", "1")
    assert first == second == as_rank(monkeypatch, "RANK", 0)
