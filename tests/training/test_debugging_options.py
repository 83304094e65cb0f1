"""Lightning's options for short runs neither starve EM nor leave a model that looks finished."""

import shutil
from pathlib import Path

import pytest
import torch
from runs import TINY_HMM, weights


@pytest.mark.parametrize("option", ["limit_train_batches", "overfit_batches"])
def test_em_reads_every_batch(tiny, option):
    whole = tiny("trainer.max_epochs=1", "optimizer.lr=0", out="whole")
    limited = tiny("trainer.max_epochs=1", "optimizer.lr=0", f"trainer.{option}=2", out="limited")
    assert len(limited.rates) == 2
    torch.testing.assert_close(*(weights(run.folder / "last.ckpt") for run in (limited, whole)), rtol=0, atol=0)


def test_a_fast_dev_run_tries_every_stage_and_saves_nothing(cli, demo_run):
    said = cli("train", "data.utterances=20", "callbacks=best_checkpoint", "trainer.fast_dev_run=true", "out=a").err
    assert "pass 7/7" in said and "epoch 1/1" in said and "Nothing was scored or saved" in said
    cli("train", *TINY_HMM, "batch_size=2", "trainer.fast_dev_run=2")
    assert not list(Path().iterdir())

    shutil.copytree(demo_run, "run")
    cli("train", "resume=run", "trainer.fast_dev_run=true")
    for name in "config.yaml", "last.ckpt", "model.ckpt":
        assert Path("run", name).read_bytes() == (demo_run / name).read_bytes()
