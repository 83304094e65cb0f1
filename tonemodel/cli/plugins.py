"""Hydra's own machinery behind the command line: its sweepers and launchers, `--info` and `--cfg hydra`."""

import copy
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf

from tonemodel.config.arguments import Arguments, is_literal
from tonemodel.config.grammar import escaped, exactly
from tonemodel.config.overrides import assign, hydra_session, one_line
from tonemodel.errors import TonemodelError


class _SweepLoader:
    """Hands a job its overrides without composing them, which the job's own command does."""

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        config = copy.deepcopy(master_config)
        config.hydra.overrides.task = sweep_overrides
        return config


class HydraSweep:
    """The sweeper and launcher that the command line and the config files choose."""

    def __init__(self, fixed: Arguments) -> None:
        with hydra_session(fixed) as (loader, name, words):
            quiet = ["hydra/hydra_logging=none", "hydra/job_logging=none"]
            self.config = loader.load_configuration(name, [*quiet, *words.values()], RunMode.MULTIRUN)
            # A key may belong to a swept group's file, so it need not exist here.
            assign(self.config, fixed, [key for key in fixed.overrides if key not in words and key[0] != "~"], add=True)
        self.sweeper = self.config.hydra.sweeper
        self.is_grid = self.sweeper._target_.endswith(".BasicSweeper")
        self.storage = self.sweeper.get("storage")
        self.has_direction = any(word.lstrip("+").startswith("hydra.sweeper.direction=") for word in fixed.hydra)

    def with_params(self, overrides: dict[str, str]) -> dict[str, str]:
        """Move `hydra.sweeper.params` to the overrides of the command line, which take priority."""
        params = dict(self.sweeper.get("params") or {})
        if params:
            self.sweeper.params = None
        typed = {key.lstrip("+") for key in overrides}
        return {key: str(value) for key, value in params.items() if key.lstrip("+") not in typed} | overrides

    def run(self, task: Callable[[Any], Any], swept: list[str], out: Path, objective: str | None) -> None:
        own = self.config.hydra
        own.sweep.dir, own.sweep.subdir, own.output_subdir = escaped(str(out.absolute())), ".", None
        own.job.chdir = False
        if objective:
            self._set_search_defaults(objective)
        if self.storage:
            self._open_study(out)
        try:
            context = HydraContext(_SweepLoader(), Callback())  # type: ignore[arg-type]
            sweeper = Plugins.instance().instantiate_sweeper(
                config=self.config, hydra_context=context, task_function=task
            )
            sweeper.sweep(swept)
        except TonemodelError:
            raise
        except (HydraException, RuntimeError, ValueError) as error:  # such as Submitit's, when it finds no SLURM
            raise TonemodelError(f"the sweep has stopped: {one_line(error)}") from error
        finally:
            (out / "multirun.yaml").unlink(missing_ok=True)  # it would lack the swept values and the paths

    def where_logs_are(self) -> str:
        """A sentence for a launcher that does not show its jobs' messages."""
        folder = self.config.hydra.launcher.get("submitit_folder")
        return f" Their messages are in {folder.removesuffix('/%j')}." if folder else ""

    def _set_search_defaults(self, objective: str) -> None:
        """Optuna maximises an accuracy. With a fixed seed it proposes the same trials again, so the search resumes."""
        if "direction" in self.sweeper and objective.endswith("accuracy") and not self.has_direction:
            self.sweeper.direction = "maximize"
        if OmegaConf.select(self.sweeper, "sampler.seed", default=0) is None and not self.storage:
            self.sweeper.sampler.seed = 0

    def _open_study(self, out: Path) -> None:
        """Check the database, and name the study. Optuna would give it a new name, and begin anew, each time."""
        from optuna.storages import get_storage

        self.sweeper.study_name = self.sweeper.study_name or escaped(str(out.resolve()))
        try:
            get_storage(self.storage)
        except Exception as error:  # of SQLAlchemy, or of a database's driver
            raise TonemodelError(
                f"cannot open hydra.sweeper.storage ({type(error).__name__}: {one_line(error)[:200]}). Write it like "
                "sqlite:///study.db, in a folder that exists. It needs SQLAlchemy 1.4: pip install 'sqlalchemy<2'"
            ) from error


def show(arguments: Arguments) -> None:
    """Print Hydra's answer to `--info`, `--cfg hydra` or `--cfg all`."""
    root = logging.getLogger()
    level, handlers, argv = root.level, list(root.handlers), sys.argv
    flags = ["--info", arguments.info] if arguments.info else ["--cfg", arguments.config_part]
    flags += ["--resolve"] * (arguments.resolve and not arguments.info)
    with hydra_session(arguments) as (_, name, words):
        hydra.compose(name, list(words.values()))  # for our messages, since `hydra.main` would print its own and exit
        for key, value in arguments.overrides.items():
            if key not in words:
                word = f"{key}={exactly(value)}" if is_literal(key) and value != "null" else arguments.for_hydra(key)
                words[key] = word if key[0] == "~" else f"++{word.lstrip('+')}"
        GlobalHydra.instance().clear()
        sys.argv = ["tonemodel", f"hydra.job.name={arguments.verb}", *words.values(), *flags]
        try:
            hydra.main("pkg://tonemodel.configs", name, "1.3")(lambda _: None)()
        finally:  # Hydra prints through the root logger
            sys.argv = argv
            root.setLevel(level)
            root.handlers[:] = handlers
