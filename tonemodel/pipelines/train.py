"""Starts a training run. Its config is saved before torch is imported, so that a run killed early can resume."""

import math
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from tonemodel.errors import require
from tonemodel.pipelines.config import Config
from tonemodel.pipelines.folders import run_folder
from tonemodel.pipelines.results import ScoreResult
from tonemodel.progress import note
from tonemodel.training.launch import SPARE_TASK, check_launch, is_spare_task


def run(config: Config) -> ScoreResult:
    require(not config["data"]["split"], "train uses all the splits, so data.split has no meaning here.")
    require(0 <= config["seed"] < 2**63, "seed must be a whole number, 0 or more.")
    require(config["batch_size"] >= 1, "batch_size must be at least 1.")
    require(config["varieties"]["rounds"] >= -1, "varieties.rounds must be 0 or more, or -1 for no limit.")
    require(isinstance(config["bigram"], bool | None), "bigram must be true, false or null.")
    require(0 <= config["mce_margin"] < math.inf, "mce_margin must be 0 or more.")
    require(
        0 <= min(config["copies"].values()) <= max(config["copies"].values()) <= 100,
        "copies.* must lie between 0 and 100.",
    )
    for name, data in config["mix"].items():
        require(not data["split"], f"mix= always uses a corpus's training split, so leave out mix.{name}.split.")
    if is_spare_task():
        note(SPARE_TASK)
        return ScoreResult(Path(config["out"] or "."), {}, [], {})
    devices, nodes = config["trainer"].get("devices"), config["trainer"].get("num_nodes", 1)
    if all(type(count) is int and count > 0 for count in (devices, nodes)):  # before one rank's error kills the first
        check_launch(devices, nodes)
    if config["trainer"].get("fast_dev_run"):
        with TemporaryDirectory(prefix="fast_dev_run-") as temporary:
            result = _train(config, Path(temporary))
        note("The fast_dev_run succeeded. Nothing was scored or saved.")
        return replace(result, folder=Path(config["out"] or "."))
    with run_folder(config) as folder:
        return _train(config, folder)


def _train(config: Config, folder: Path) -> ScoreResult:
    from tonemodel.pipelines.fitting import train

    return train(config, folder)
