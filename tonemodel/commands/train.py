"""`tonemodel train`. Torch is imported only once the run's config is on disk, so that even an early kill resumes."""

from tonemodel.commands.config import Config
from tonemodel.commands.folders import run_folder
from tonemodel.errors import require


def run(config: Config) -> None:
    require(not config["data"]["split"], "train uses all the splits, so data.split has no meaning here.")
    require(isinstance(config["seed"], int) and config["seed"] >= 0, "seed must be a whole number, 0 or more.")
    with run_folder(config) as folder:
        from tonemodel.commands.training_run import train

        train(config, folder)
