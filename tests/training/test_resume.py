from pathlib import Path

import pytest
import torch
from runs import IN_A_CHECKPOINT_WRITE, IN_A_GRADIENT_STEP, IN_AN_EM_PASS, run_and_kill, weights

from tonemodel.corpus.demo import demo_corpus
from tonemodel.inference.checkpoint import shipped_checkpoints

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
    longer = weights("run/model.ckpt")
    assert "reached epoch 2" in cli("train", "resume=run", "trainer.max_epochs=1", fails=True).err
    cli("train", "resume=run")  # the longer schedule has been kept
    torch.testing.assert_close(weights("run/model.ckpt"), longer, rtol=0, atol=0)


def test_resuming_refuses_other_settings(cli, demo_run):
    assert "model.curves cannot change" in cli("train", f"resume={demo_run}", "model.curves=2", fails=True).err


def test_resuming_says_that_an_edited_experiment_is_not_used(cli):
    words = ["train", "experiment=mine.yaml", "data.utterances=20", "trainer.max_epochs=0", *SMALL, "out=run"]
    Path("mine.yaml").write_text("# @package _global_\noptimizer: {lr: 0.5}\n")
    cli(*words)
    assert "keeps its saved" not in cli(*words, "resume=run").err
    Path("mine.yaml").write_text("# @package _global_\noptimizer: {lr: 0.1}\n")
    assert "keeps its saved optimizer.lr," in cli(*words, "resume=run").err


def test_a_used_folder_is_left_alone(cli, demo_run):
    before = {path: path.read_bytes() for path in demo_run.iterdir() if path.is_file()}
    assert f"resume={demo_run}" in cli("train", f"out={demo_run}", fails=True).err
    assert "training run" in cli("evaluate", f"checkpoint={demo_run}", f"out={demo_run}", fails=True).err
    assert before == {path: path.read_bytes() for path in demo_run.iterdir() if path.is_file()}


def test_relative_paths_hold_when_a_run_resumes_from_another_folder(cli, feature_cache, monkeypatch):
    Path("录音 2").mkdir()
    utterances = demo_corpus(feature_cache)[:30]
    rows = [f"{u.audio.path}\t{u.text}\t{u.speaker}" for u in utterances]
    Path("录音 2/utterances.tsv").write_text("\n".join(["audio\ttext\tspeaker", *rows]), encoding="utf-8")
    ctm = [f"{u.audio.path.stem} 1 {s.start} {s.end - s.start} {s.pinyin}" for u in utterances for s in u.syllables]
    Path("times.ctm").write_text("\n".join(ctm))
    Path("aligner").mkdir()  # holds no model, so the name still means the shipped one
    cli(
        "train",
        "model=sptm",
        "data=table",
        "data.root=录音 2",
        "data.alignments=times.ctm",
        "trainer.max_epochs=0",
        "out=a",
    )
    assert "aligner: aligner" in Path("a/config.yaml").read_text(encoding="utf-8")
    monkeypatch.chdir("a")
    assert "epoch 1/1" in cli("train", "resume=.", "trainer.max_epochs=1").err


@pytest.mark.parametrize(("experiment", "trained"), [("hmm_mce", "streams.0.means"), ("hmm_fmpe", "projection")])
def test_an_hmms_gradient_epoch_resumes_to_the_same_weights(cli, hmm_run, experiment, trained):
    words = ["train", f"init={hmm_run}", f"experiment={experiment}", "data.utterances=20", "batch_size=1"]
    words += ["data.seed=1", "trainer.limit_val_batches=0", "checkpoint_seconds=0"]  # 12 batches of new voices
    cli(*words, "out=whole")
    run_and_kill(IN_A_GRADIENT_STEP, 12, *words, "out=broken")
    assert torch.load("broken/last.ckpt", weights_only=True)["global_step"] == 10
    before, killed = weights(hmm_run / "model.ckpt"), weights("broken/last.ckpt")
    cli("train", "resume=broken")
    after = weights("broken/model.ckpt")
    torch.testing.assert_close(after, weights("whole/model.ckpt"), rtol=0, atol=0)
    name = next(name for name in after if name.endswith(trained))
    assert (killed[name] != before.get(name, 0)).any() and not torch.equal(killed[name], after[name])


def test_a_run_keeps_its_features_when_its_initial_checkpoint_is_replaced(cli):
    start = torch.load(shipped_checkpoints()["msptm"], weights_only=True)
    torch.save(start, "start.ckpt")
    cli("train", "init=start.ckpt", "data.utterances=20", "trainer.max_epochs=1", "out=run")
    before = torch.load("run/model.ckpt", weights_only=True)["tonemodel"]
    start["tonemodel"]["features"]["pitch"]["threshold"] = 0.9
    start["tonemodel"]["trained_on"]["digest"] = "another"
    torch.save(start, "start.ckpt")
    assert "epoch 2/2" in cli("train", "resume=run", "trainer.max_epochs=2").err
    after = torch.load("run/model.ckpt", weights_only=True)["tonemodel"]
    assert (after["features"], after["trained_on"]) == (before["features"], before["trained_on"])


@pytest.mark.parametrize("change", ["model.hidden=[8]", "data.utterances=24"])
def test_a_run_keeps_its_model_when_its_initial_checkpoint_is_replaced(cli, change):
    small = "model=syllable_mlp", "data.utterances=20", "trainer.max_epochs=1"
    cli("train", *small, "out=old")
    cli("train", *small, change, "out=new")
    Path("start.ckpt").write_bytes(Path("old/model.ckpt").read_bytes())
    cli("train", "init=start.ckpt", *small[1:], "out=run")
    before = torch.load("run/model.ckpt", weights_only=True)["tonemodel"]
    Path("new/model.ckpt").replace("start.ckpt")
    assert "epoch 2/2" in cli("train", "resume=run", "trainer.max_epochs=2").err
    after = torch.load("run/model.ckpt", weights_only=True)["tonemodel"]
    assert (after["model"], after["trained_on"]) == (before["model"], before["trained_on"])


def test_fine_tuning_starts_from_the_checkpoint(cli, demo_run):
    cli("train", f"init={demo_run}", "trainer.max_epochs=1", "optimizer=gpd", "optimizer.lr=1e-3", "out=tuned")
    before, after = (weights(Path(run, "model.ckpt"))["model.coefficients"] for run in (demo_run, "tuned"))
    assert 0 < (after - before).abs().max() < 0.01
    assert "cannot be set with init=" in cli("train", f"init={demo_run}", "model.curves=2", fails=True).err
