import json
from pathlib import Path

import torch
from runs import IN_A_CHECKPOINT_WRITE, IN_A_GRADIENT_STEP, IN_AN_EM_PASS, run_and_kill, run_apart, weights

SMALL = ["model.kmeans_passes=1", "model.em_passes=2", "model.leaves=10", "model.min_leaf_syllables=40"]


def test_a_run_killed_again_and_again_ends_with_the_same_weights(cli):
    words = ["train", *SMALL, "batch_size=6", "trainer.max_epochs=3", "checkpoint_seconds=0"]  # 15 batches an epoch
    cli(*words, "out=whole")
    run_and_kill(IN_AN_EM_PASS, 50, *words, "out=broken")
    run_and_kill(IN_A_GRADIENT_STEP, 28, "train", "resume=broken")
    assert torch.load("broken/last.ckpt", weights_only=True)["global_step"] == 25
    run_and_kill(IN_A_CHECKPOINT_WRITE, 2, "train", "resume=broken")
    cli("train", "resume=broken")

    torch.testing.assert_close(weights("broken/model.ckpt"), weights("whole/model.ckpt"), rtol=0, atol=0)
    whole, broken = (torch.load(f"{run}/last.ckpt", weights_only=True)["training"] for run in ("whole", "broken"))
    assert [row["stage"] for row in broken["history"]] == [row["stage"] for row in whole["history"]]


def test_a_run_resumes_before_its_first_checkpoint_and_after_its_last(cli):
    cli("train", *SMALL, "trainer.max_epochs=1", "out=run")
    first = weights("run/model.ckpt")
    cli("train", "model=msptm", "data=demo", *SMALL, "trainer.max_epochs=1", "out=run", "resume=run")
    torch.testing.assert_close(weights("run/model.ckpt"), first, rtol=0, atol=0)
    for name in "last.ckpt", "model.ckpt":
        Path("run", name).unlink()
    cli("train", "resume=run")
    torch.testing.assert_close(weights("run/model.ckpt"), first, rtol=0, atol=0)
    assert "epoch 2/2" in cli("train", "resume=run", "trainer.max_epochs=2").err


def test_resuming_refuses_other_settings(cli, demo_run):
    assert "model.curves cannot change" in cli("train", f"resume={demo_run}", "model.curves=2", fails=True).err


def test_a_used_folder_is_left_alone(cli, demo_run):
    before = {path: path.read_bytes() for path in demo_run.iterdir() if path.is_file()}
    assert f"resume={demo_run}" in cli("train", f"out={demo_run}", fails=True).err
    assert "training run" in cli("evaluate", f"checkpoint={demo_run}", f"out={demo_run}", fails=True).err
    assert before == {path: path.read_bytes() for path in demo_run.iterdir() if path.is_file()}


def test_two_ranks_in_a_sweep_match_one_process(cli):
    words = ["train", *SMALL, "trainer.max_epochs=0"]
    cli(*words, "out=single")
    run_apart(*words[:-1], "-m", "trainer.max_epochs=0,1", "trainer.devices=2", "trainer.accelerator=cpu", "out=sweep")
    em, mce = sorted(Path("sweep").iterdir())
    assert (em.name, mce.name) == ("0-trainer.max_epochs=0", "1-trainer.max_epochs=1")
    assert not Path("runs").exists()
    torch.testing.assert_close(weights(em / "model.ckpt"), weights("single/model.ckpt"), rtol=1e-5, atol=1e-5)
    assert json.loads((mce / "metrics.json").read_text())["tone_accuracy"] > 0.8


def test_fine_tuning_starts_from_the_checkpoint(cli, demo_run):
    cli("train", f"init={demo_run}", "trainer.max_epochs=1", "optimizer=gpd", "optimizer.lr=1e-3", "out=tuned")
    before, after = (weights(Path(run, "model.ckpt"))["model.coefficients"] for run in (demo_run, "tuned"))
    assert 0 < (after - before).abs().max() < 0.01
    assert "cannot be set with init=" in cli("train", f"init={demo_run}", "model.curves=2", fails=True).err
