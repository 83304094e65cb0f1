"""`-m`: Hydra's sweeper chooses the runs, and its launcher starts each as a command of its own.

A run needs its own process and command line, because Lightning starts DDP ranks by repeating that line.
"""

import itertools
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from tonemodel.cli.plugins import HydraSweep
from tonemodel.cli.search_space import SearchSpace
from tonemodel.cli.sweep_scores import compare, objective_value
from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.config.plain import as_yaml, input_paths
from tonemodel.errors import TonemodelError, existing, require
from tonemodel.files import identity, safe_name, write_text
from tonemodel.memory import memory_advice
from tonemodel.pipelines.folders import launch_folder, started_by_this_job
from tonemodel.pipelines.output import Output, created
from tonemodel.progress import note
from tonemodel.training.launch import SPARE_TASK, is_first_rank, is_one_of_several, is_spare_task
from tonemodel.training.slurm import batch_job, requeue_on

DEFAULT_OBJECTIVE = "dev_tone_accuracy"

_FILES = ("sweep.tsv", "multirun.yaml", "optimization_results.yaml")  # Hydra writes the last two


@dataclass
class SweepRuns:
    """The runs of a sweep. A launcher may send this to other processes and machines."""

    space: SearchSpace
    out: Path
    objective: str | None
    total: int | None = None
    earlier: Sequence[Path] = ()  # the runs of a stored study, after which the new ones are numbered

    def run(self, number: int, choice: Sequence[str]) -> tuple[Path, Arguments]:
        """The folder and arguments of the run with these swept overrides. One that has begun is resumed."""
        swept, arguments = self.space.as_typed(choice), self.space.arguments
        name = "-".join([str(number), *(f"{key.lstrip('+')}={Path(value).name}" for key, value in swept.items())])
        folder = self.out / safe_name(name).encode(errors="replace")[:200].decode(errors="ignore")
        overrides = arguments.overrides | swept | {"out": str(folder)}
        if arguments.verb == "train" and (folder / "config.yaml").exists():
            overrides["resume"] = str(folder)
        return folder, replace(arguments, overrides=overrides)

    def task(self, outcomes: Path, _: Any) -> float | None:
        """Hydra's task function. It leaves the folder's name in `outcomes`, or an empty file if the run fails."""
        hydra = HydraConfig.get()
        choice: Any = OmegaConf.to_container(hydra.overrides.task)
        folder, arguments = self.run(max(map(_number, self.earlier), default=-1) + 1 + hydra.job.num, choice)
        note(f"Run {hydra.job.num + 1}{f' of {self.total}' if self.total else ''}: {folder}")
        failed = subprocess.run([sys.executable, "-m", "tonemodel", *arguments.words()], check=False).returncode
        if failed == -9:  # SIGKILL, after which the run itself can say nothing
            note(f"{folder}: the run was killed, probably for lack of memory. {memory_advice(arguments.verb)}")
        if not is_first_rank():  # of a job that Submitit has given several tasks. The first is still scoring
            return None
        write_text(outcomes / f"{hydra.job.num:09}", "" if failed else folder.name)
        if not self.objective:
            return None
        require(
            not failed, f"the run in {folder} failed. To search on after failures, set hydra.sweeper.max_failure_rate."
        )
        return objective_value(folder, self.objective)


def run_sweep(arguments: Arguments) -> int:
    """Run every job, each into a numbered folder under `out`. In a grid, one that fails does not stop the others."""
    if is_spare_task():
        note(SPARE_TASK)
        return 0
    own = ("out", "objective", "resume") if arguments.verb == "train" else ("out", "objective")
    for_runs = replace(arguments, overrides={k: v for k, v in arguments.overrides.items() if k not in own})
    sweep = HydraSweep(SearchSpace(for_runs).fixed())
    space = SearchSpace(replace(for_runs, overrides=sweep.with_params(for_runs.overrides)))
    runs = SweepRuns(space, _sweep_folder(arguments), _objective(arguments, sweep.is_grid))

    planned = dict(itertools.starmap(runs.run, enumerate(space.grid() if sweep.is_grid else [space.sample()])))
    found = sorted((one for one in runs.out.glob("*") if _number(one) >= 0 and one.is_dir()), key=_number)
    if is_first_rank():  # which may have begun a run by the time that another rank looks
        _check_resume(arguments, runs.out, list(planned) if sweep.is_grid else found)
    require(
        sweep.is_grid or not is_one_of_several(),
        "each process would make a search of its own. Start it once, as with --ntasks=1.",
    )
    configs = [compose(job) for job in planned.values()]  # report a mistake in any job before the first one starts
    if runs.objective and arguments.verb != "train":
        _check_not_on_test(configs[0].settings)
    if arguments.print_config:
        print(*(as_yaml(config.settings) for config in configs), sep="", end="")
        return 0
    runs.total = len(planned) if sweep.is_grid else None
    runs.earlier = found if sweep.storage else ()
    out = Output(runs.out, "sweep", configs[0].overwrite, set(map(identity, input_paths(configs[0].settings))) - {None})
    begun = any(folder.exists() for folder in (planned if sweep.is_grid else found))
    with created(runs.out), out.in_place(_FILES, begun) if is_first_rank() else nullcontext():
        _launch(sweep, runs)
    return 0


def _launch(sweep: HydraSweep, runs: SweepRuns) -> None:
    if batch_job():  # this process may get the signal too, and must outlive it
        requeue_on(signal.SIGUSR1)
    with TemporaryDirectory(prefix=".outcomes-", dir=runs.out.absolute()) as temporary:
        try:
            sweep.run(partial(runs.task, Path(temporary)), runs.space.swept(), runs.out, runs.objective)
        finally:
            names = [file.read_text(encoding="utf-8") for file in sorted(Path(temporary).glob("[0-9]*"))]
            compare([*runs.earlier, *(runs.out / name for name in names if name)], runs.out / "sweep.tsv")
    if not is_first_rank():
        return
    total = runs.total or len(names)
    failed = total - sum(map(bool, names))
    require(not failed, f"{failed} of {total} runs failed.{sweep.where_logs_are()}")
    if (best := runs.out / "optimization_results.yaml").exists() and runs.objective:
        print(f"The settings with the best {runs.objective}: {best}")


def _number(run: Path) -> int:
    """The number in the name of a run's folder, or -1 for any other name."""
    start = run.name.partition("-")[0]
    return int(start) if start.isdecimal() else -1


def _sweep_folder(arguments: Arguments) -> Path:
    if arguments.verb == "train" and (resume := arguments.path("resume")):
        return existing(resume, "sweep folder")
    return Path(arguments.path("out") or launch_folder("sweep", " ".join(arguments.words()))).expanduser()


def _objective(arguments: Arguments, is_grid: bool) -> str | None:
    """The metric that the sweeper optimises."""
    objective = arguments.overrides.get("objective")
    if is_grid:
        require(not objective, "objective= is for a sweeper that optimises. Add hydra/sweeper=optuna.")
        return None
    if arguments.verb != "train":
        require(objective, "objective= is required: the number in metrics.json that the sweeper should optimise.")
    elif objective and not objective.startswith("dev_"):
        raise TonemodelError(f"objective={objective} would tune on the test split. Write objective=dev_{objective}.")
    return objective or DEFAULT_OBJECTIVE


def _check_not_on_test(settings: dict[str, Any]) -> None:
    """Without `data.split`, a verb scores the test split of a corpus that has one."""
    split = (settings.get("data") or {}).get("split")
    require(split not in (None, "test"), "objective= could tune on the test split. Add data.split=dev.")


def _check_resume(arguments: Arguments, out: Path, folders: Sequence[Path]) -> None:
    """Runs that have begun go on only with `resume=`, or in the SLURM job that began them."""
    if arguments.verb != "train":
        return
    started = [folder for folder in folders if (folder / "config.yaml").exists()]
    if arguments.path("resume"):
        require(started, f"{out} holds no run of this sweep. Repeat the sweep's command, with resume= added.")
    elif not all(map(started_by_this_job, started)):
        raise TonemodelError(f"{out} already holds this sweep. Add resume={out} to continue, or choose another out=.")
