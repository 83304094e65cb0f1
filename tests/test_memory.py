"""Running out of memory ends with the cause and a setting to lower. The requests exceed any address space."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader

import tonemodel
from tonemodel.errors import TonemodelError

HUGE = 1 << 58


def in_numpy(*_):
    np.empty(HUGE, np.uint8)


def in_torch(*_):
    torch.empty(HUGE, dtype=torch.uint8)


def in_numba(*_):
    numba.njit(lambda size: np.empty(size, np.uint8))(HUGE)


def on_a_gpu(*_):
    raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB. GPU 0 has a total capacity of 8 GiB.")


def in_a_worker(*_):
    next(iter(DataLoader([0], num_workers=1, collate_fn=in_numpy)))


def behind_another_error(*_):
    try:
        in_torch()
    except RuntimeError:
        raise TonemodelError("the file is damaged") from None


@pytest.mark.parametrize("fail", [in_numpy, in_torch, in_numba, on_a_gpu, in_a_worker, behind_another_error])
def test_the_command_and_the_verb_name_the_cause_and_the_setting(cli, monkeypatch, fail):
    monkeypatch.setattr("tonemodel.pipelines.train.run", fail)
    [line] = cli("train", fails=True).err.splitlines()
    assert line.startswith("tonemodel: out of memory (") and "Lower batch_size" in line and len(line) < 350
    with pytest.raises(TonemodelError, match=r"out of memory.*batch_size"):
        tonemodel.train()


WHISPER = "experiment=whisper_tiny model.encoder.model=null +model.encoder.shape=[1,16,2] trainer.precision=32"
SETTINGS = "batch_size", "batch_seconds", "num_workers", "accumulate_grad_batches", "encoder.checkpointing", "OMP_"


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("model=sptm num_workers=1", ["batch_size", "num_workers"]),
        ("model=tone_encoder", ["batch_size", "accumulate_grad_batches"]),
        (WHISPER, ["batch_seconds", "accumulate_grad_batches", "encoder.checkpointing"]),
        (f"{WHISPER} model.encoder.checkpointing=true", ["batch_seconds", "accumulate_grad_batches"]),
    ],
)
def test_a_training_names_the_settings_that_apply(cli, monkeypatch, words, named):
    monkeypatch.setattr("lightning.Trainer.fit", lambda *_, **__: on_a_gpu())
    line = cli("train", *words.split(), "data.utterances=10", "data.speakers=5", fails=True).err.splitlines()[-1]
    assert [name for name in SETTINGS if name in line] == named and line.count("out of memory (") == 1


def test_another_verb_on_a_gpu_names_the_device(cli, monkeypatch):
    monkeypatch.setattr("tonemodel.pipelines.export.run", on_a_gpu)
    assert "Set device=cpu" in cli("export", "checkpoint=tone_ctc", fails=True).err


def test_other_errors_are_left_alone(monkeypatch, tmp_path):
    monkeypatch.setattr("tonemodel.pipelines.train.run", lambda _: (tmp_path / "out of memory").read_text())
    with pytest.raises(FileNotFoundError):
        tonemodel.train()


def test_a_sweep_explains_a_run_that_the_system_has_killed(cli, monkeypatch):
    killed = SimpleNamespace(run=lambda *_, **__: SimpleNamespace(returncode=-9))
    monkeypatch.setattr("tonemodel.cli.sweep.subprocess", killed)
    said = " ".join(cli("train", "-m", "batch_size=1,2", fails=True).err.split())
    assert said.count("lack of memory. Lower batch_size") == 2
