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


def test_other_errors_are_left_alone(monkeypatch, tmp_path):
    monkeypatch.setattr("tonemodel.pipelines.train.run", lambda _: (tmp_path / "out of memory").read_text())
    with pytest.raises(FileNotFoundError):
        tonemodel.train()


def test_a_sweep_explains_a_run_that_the_system_has_killed(cli, monkeypatch):
    killed = SimpleNamespace(run=lambda *_, **__: SimpleNamespace(returncode=-9))
    monkeypatch.setattr("tonemodel.cli.sweep.subprocess", killed)
    said = " ".join(cli("train", "-m", "batch_size=1,2", fails=True).err.split())
    assert said.count("lack of memory. Lower batch_size") == 2
