"""Weights & Biases offline and MLflow in a local folder. Neither may contact a host."""

import os
from unittest import mock

import pytest

SILENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "WANDB_ERROR_REPORTING": "false",
    "WANDB_MODE": "offline",
    "WANDB_X_DISABLE_MACHINE_INFO": "true",
    "WANDB_X_DISABLE_META": "true",
    "WANDB_X_DISABLE_STATS": "true",
}


@pytest.fixture(autouse=True)
def no_host(tmp_path):
    others = {name: value for name, value in os.environ.items() if not name.startswith(("MLFLOW_", "WANDB_"))}
    folders = {f"WANDB_{name}_DIR": str(tmp_path / "home") for name in ("CACHE", "CONFIG", "DATA")}
    with mock.patch.dict(os.environ, others | SILENT | folders, clear=True):
        yield


def test_mlflow_gets_the_config_and_a_resumed_run_stays_one_run(tiny):
    tiny("logger=mlflow", "trainer.max_epochs=1", out="跑 #1%")
    training = tiny("logger=mlflow", "trainer.max_epochs=2", out="跑 #1%")

    from mlflow import MlflowClient

    client = MlflowClient((training.folder / "logs/mlflow").as_uri())
    (run,) = client.search_runs([client.get_experiment_by_name("tonemodel").experiment_id])
    assert (run.info.run_name, run.info.status, run.data.params["batch_size"]) == ("跑 #1%", "FINISHED", "4")
    losses = [metric.value for metric in client.get_metric_history(run.info.run_id, "dev_loss")]
    assert losses == pytest.approx([row["dev_loss"] for row in training.history])


def test_wandb_writes_an_offline_run_and_closes_it(tiny):
    import wandb

    try:
        folder = tiny("logger=wandb", "callbacks=lr_monitor", "trainer.max_epochs=1").folder
        assert wandb.run is None
    finally:
        wandb.teardown()
    (record,) = folder.glob("logs/wandb/offline-run-*/*.wandb")
    assert record.stem == f"run-{(folder / 'logs/wandb_run_id.txt').read_text()}"
    assert all(name in record.read_bytes() for name in (b"dev_loss", b"lr-Adam", b"batch_size"))
