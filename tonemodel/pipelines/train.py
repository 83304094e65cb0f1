"""Starts a training run. Its config is saved before torch is imported, so that a run killed early can resume."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from tonemodel.config.checks import checked
from tonemodel.config.plain import with_absolute_paths
from tonemodel.config.records import TrainConfig
from tonemodel.errors import require
from tonemodel.pipelines.folders import run_folder
from tonemodel.pipelines.results import ScoreResult
from tonemodel.progress import note
from tonemodel.training.launch import SPARE_TASK, check_launch, is_spare_task


def run(config: TrainConfig) -> ScoreResult:
    require(not config.data.split, "train uses all the splits, so data.split has no meaning here.")
    require(config.features is not None or config.init, "features must be a section of settings. See --help.")
    for name, data in config.mix.items():
        require(not data.split, f"mix= always uses a corpus's training split, so leave out mix.{name}.split.")
    if is_spare_task():
        note(SPARE_TASK)
        return ScoreResult(Path(config.out or "."), {}, [], {})
    devices, nodes = config.trainer.get("devices", "auto"), config.trainer.get("num_nodes", 1)
    if all(type(count) is int and count > 0 for count in (devices, nodes)):  # before one rank's error kills the first
        check_launch(devices, nodes)
    if config.trainer.get("fast_dev_run"):
        with TemporaryDirectory(prefix="fast_dev_run-") as temporary:
            result = _train(config, Path(temporary))
        note("The fast_dev_run succeeded. Nothing was scored or saved.")
        return replace(result, folder=Path(config.out or "."))
    config = replace(checked(TrainConfig, with_absolute_paths(config.settings)), command=config.command)
    with run_folder(config) as folder:
        return _train(config, folder)


def _train(config: TrainConfig, folder: Path) -> ScoreResult:
    from tonemodel.pipelines.fitting import train

    return train(config, folder)
