"""Validation metrics, early stopping and the best checkpoint."""

import csv
import shutil
from pathlib import Path

import pytest
import torch
from runs import weights

from tonemodel.errors import TonemodelError
from tonemodel.losses import LOSSES
from tonemodel.training.modules import EMStage, Stage

BOTH = ["callbacks=[early_stopping,best_checkpoint]", "optimizer.lr=0.03", "optimizer.schedule=constant"]


def rows(folder):
    with Path(folder, "logs/csv/version_0/metrics.csv").open() as file:
        return list(csv.DictReader(file))


def logged(folder, metric):
    return [float(row[metric]) for row in rows(folder) if row[metric]]


@torch.no_grad()
def dev_loss(training):
    scores = training.checkpoint.model(training.dev.windows)[:, 0]
    return float(torch.nn.functional.cross_entropy(scores, training.dev.targets))


def same_weights(one, other):
    torch.testing.assert_close(one.checkpoint.model.state_dict(), other.checkpoint.model.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize(
    ("words", "validations"),
    [
        (["trainer.val_check_interval=0.5"], 4),
        (["trainer.check_val_every_n_epoch=2", "trainer.num_sanity_val_steps=1"], 1),
        (["trainer.check_val_every_n_epoch=null", "trainer.val_check_interval=16"], 3),
    ],
)
def test_every_validation_logs_the_loss_and_accuracy_of_dev(tiny, words, validations):
    training = tiny(*words, "trainer.max_epochs=2", "callbacks.early_stopping.patience=9")
    passes = sum("dev_loss" in row for row in training.history if row["stage"] != "gradient")
    losses = logged(training.folder, "dev_loss")
    assert len(losses) == len(logged(training.folder, "dev_accuracy")) == passes + validations
    assert losses[-1] == pytest.approx(dev_loss(training)) == training.history[-1]["dev_loss"]


def test_an_epoch_and_its_validation_share_a_row_of_the_csv_file(tiny):
    training = tiny("trainer.max_epochs=2", "trainer.log_every_n_steps=0")
    for row, figures in zip(rows(training.folder), training.history, strict=True):
        written = {name: float(value) for name, value in row.items() if value and name not in ("epoch", "step")}
        assert written | {"stage": figures["stage"]} == pytest.approx(figures)
    assert {"loss", "dev_accuracy"} <= written.keys()


def test_each_kind_of_model_logs_a_dev_loss(demo_run, hmm_run):
    for run in demo_run, hmm_run:
        history = torch.load(run / "last.ckpt", weights_only=True)["training"]["history"]
        assert len(logged(run, "dev_loss")) == len(history) and 0 <= history[-1]["dev_loss"] < 1


@pytest.mark.parametrize("interval", [1.0, 5])  # with 5, a validation follows each chance to save
def test_a_run_stops_early_and_keeps_its_best_weights_however_it_is_resumed(tiny, tmp_path, interval):
    words = [*BOTH, f"trainer.val_check_interval={interval}", "trainer.max_epochs=30"]
    words.append(f"callbacks.early_stopping.patience={2 if interval == 1 else 8}")
    whole = tiny(*words, out="whole")
    losses = logged(whole.folder, "dev_loss")[1:]  # without the EM pass
    assert len(losses) - 1 - losses.index(min(losses)) == (2 if interval == 1 else 8)
    assert dev_loss(whole) == pytest.approx(min(losses))

    steps = len(whole.rates)
    broken = tiny(*words, out="broken", killed_at=range(12, steps, 13))
    shutil.move(broken.folder, tmp_path / "moved")
    again = tiny(*words, out="moved")  # as after a kill just before model.ckpt was written
    assert (len(broken.rates), len(again.rates)) == (steps, 0)
    for other in broken, again:
        same_weights(other, whole)
        assert other.history == whole.history


def test_a_pass_that_was_saved_without_the_tensors_of_the_loss_resumes(tiny, monkeypatch):
    def save_as_the_first_release(stage, checkpoint):
        Stage.on_save_checkpoint(stage, checkpoint)
        del checkpoint["state_dict"]["loss.weight"]

    monkeypatch.setitem(LOSSES, "cross_entropy", lambda: torch.nn.CrossEntropyLoss(torch.ones(6)))
    monkeypatch.setattr(EMStage, "on_save_checkpoint", save_as_the_first_release)
    assert len(tiny("trainer.max_epochs=1", killed_at=[0]).rates) == 24


def test_an_accuracy_is_best_at_its_highest(tiny):
    training = tiny("callbacks.best_checkpoint.monitor=train_accuracy", "trainer.max_epochs=2")
    assert training.history[-1]["train_accuracy"] > training.history[-2]["train_accuracy"]
    assert torch.load(training.folder / "best.ckpt", weights_only=True)["epoch"] == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("callbacks.early_stopping.monitor=val_loss", "Did you mean 'dev_loss'"),
        ("callbacks.early_stopping.patients=2", "callbacks.early_stopping.patience"),
        ("callbacks.early_stop.patience=2", "Did you mean 'early_stopping'"),
        ("callbacks=best_checkpoint trainer.limit_val_batches=0", "no validation"),
        ("trainer.val_check_interval=99", "bad trainer settings"),
    ],
)
def test_a_mistake_in_a_callback_is_named(tiny, words, message):
    with pytest.raises(TonemodelError, match=message):
        tiny(*words.split())


def test_a_callback_of_lightnings_own_can_choose_the_model(cli):
    best = "{_target_:lightning.pytorch.callbacks.ModelCheckpoint,monitor:dev_loss,mode:max,dirpath:kept}"
    words = ["model=sptm", "data.utterances=20", "trainer.max_epochs=2", f"callbacks.worst={best}", "out=run"]
    assert "the best dev_loss" in cli("train", *words).err
    kept, finished = weights(*Path("kept").iterdir()), weights("run/model.ckpt")
    assert torch.equal(finished["model.coefficients"], kept["model.coefficients"])
    assert not torch.equal(finished["model.coefficients"], weights("run/last.ckpt")["model.coefficients"])


def test_a_best_checkpoint_without_checkpointing_is_refused_before_any_pass(cli):
    printed = cli("train", "callbacks=best_checkpoint", "+trainer.enable_checkpointing=false", fails=True).err
    assert "trainer.enable_checkpointing=true" in printed and "pass 1" not in printed
