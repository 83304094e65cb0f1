"""The folder of a training run: shared by its ranks, found again after a restart, and never overwritten unasked."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import Timeout

from tonemodel.config.plain import as_yaml, input_paths
from tonemodel.config.records import TrainConfig
from tonemodel.errors import TonemodelError, file_error
from tonemodel.files import watched_reads, write_text
from tonemodel.formats.text import read_text, text_encoding
from tonemodel.pipelines.output import Output, created, default_folder, locked, unused_folder
from tonemodel.training.launch import is_first_rank
from tonemodel.training.slurm import batch_job

RUN_FOLDER = "TONEMODEL_RUN_FOLDER"
"""Lightning starts further ranks by repeating the command line. This variable tells them the first rank's folder."""

_RESULTS = ("model.ckpt", "metrics.json", "report.html", "split.tsv", "syllables.tsv", "skipped.tsv", "varieties.tsv")
_STATE = ("config.yaml", "last.ckpt", "best.ckpt", "logs/wandb_run_id.txt", "logs/mlflow_run_id.txt")


def launch_folder(name: str, command: str) -> Path:
    """A default folder that is the same for all ranks of `srun` or `torchrun`, and after a restart."""
    mark = hashlib.sha256(command.encode(errors="replace")).hexdigest()[:8]
    if job := batch_job():
        stem, same = f"{name}-job{job}-{mark}", _was_restarted() or int(os.environ.get("SLURM_NTASKS", 1)) > 1
        folder = Path("runs", stem) if same else unused_folder(stem)
    else:
        folder = default_folder(name)
    if os.environ.get("TORCHELASTIC_USE_AGENT_STORE") == "True":  # the first rank to tell torchrun's store decides
        from torch.distributed import TCPStore

        store = TCPStore(os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"]))
        return Path(store.compare_set(f"tonemodel/{mark}", "", str(folder)).decode())
    return folder


def started_by_this_job(folder: Path) -> bool:
    """Whether the run in the folder was last started by the SLURM job that is running now."""
    return bool(batch_job()) and _saved(folder / "config.yaml").startswith(_job_comment())


@contextmanager
def run_folder(config: TrainConfig) -> Iterator[Path]:
    """The folder of a training run, with its `config.yaml` written first so that it can be resumed from the start.

    A resumed run keeps its new settings. If a mistake stops a run before it has saved anything, the folder is left as
    it was found. A command that SLURM or torchrun starts again resumes its run.
    """
    given = config.out or (None if is_first_rank() else os.environ.get(RUN_FOLDER))
    name = config.model.get("name", "train")
    folder = Path(given or launch_folder(name, as_yaml(config.settings))).expanduser().absolute()
    if not is_first_rank():
        yield folder
        return
    saved = {"out": str(folder), "resume": None, "overwrite": False, "command": config.command}
    text = _job_comment() + as_yaml(config.settings | saved)
    resumed = bool(config.resume) or _is_repeated(folder, text)
    with created(folder), watched_reads(input_paths(config.settings)) as inputs, ExitStack() as stack:
        os.environ[RUN_FOLDER] = str(folder)
        stack.callback(os.environ.pop, RUN_FOLDER, None)  # or the ranks of a later run would come to this folder
        try:
            stack.enter_context(locked(folder / ".lock"))
        except Timeout:
            raise file_error(folder, "this run is still running in another process. Stop that one first.") from None
        out = Output(folder, "train", config.overwrite, inputs)
        if not resumed:
            stack.enter_context(_cleared(out))
        with out.in_place(_RESULTS, resumed), _config_written(folder, text):
            yield folder


@contextmanager
def _cleared(out: Output) -> Iterator[None]:
    """Make room for a new run. What `overwrite` removes is put back if the run stops before it has saved anything."""
    folder = out.folder
    rounds = (path.relative_to(folder).as_posix() for path in folder.glob("rounds/*/*.ckpt"))
    names = [name for name in (*_STATE, *_RESULTS, *rounds) if os.path.lexists(folder / name)]
    if names and not out.overwrite:
        if names[0] == "config.yaml":
            raise file_error(folder, f"the folder already holds a run. Use resume={folder}, or choose another out=.")
        cause = f"the folder already holds {names[0]}, which would be lost."
        raise file_error(folder, f"{cause} Choose another out=, or add overwrite=true.")
    out.claim(*names)
    for name in names:
        os.renames(folder / name, out.draft / name)
    try:
        yield
    finally:
        if not (folder / "config.yaml").exists():
            for name in names:
                os.renames(out.draft / name, folder / name)
        shutil.rmtree(out.draft, ignore_errors=True)


@contextmanager
def _config_written(folder: Path, text: str) -> Iterator[None]:
    path, saved = folder / "config.yaml", _checkpoint_times(folder)
    earlier = _saved(path) if path.exists() else None
    write_text(path, text)
    try:
        yield
    except (TonemodelError, OSError):
        if _checkpoint_times(folder) == saved:
            if earlier:
                write_text(path, earlier)
            else:
                path.unlink()
        raise


def _saved(config_file: Path) -> str:
    with text_encoding(None):  # the file is ours, whatever data.encoding says
        return read_text(config_file)


def _job_comment() -> str:
    return f"# SLURM job {job}\n" if (job := batch_job()) else ""


def _was_restarted() -> bool:
    return any(os.environ.get(name, "0") != "0" for name in ("SLURM_RESTART_COUNT", "TORCHELASTIC_RESTART_COUNT"))


def _is_repeated(folder: Path, text: str) -> bool:
    """Whether the same job wrote this very config, and has since been restarted or has left the run unfinished."""
    path, unfinished = folder / "config.yaml", not (folder / "metrics.json").exists()
    return (_was_restarted() or (bool(batch_job()) and unfinished)) and path.is_file() and _saved(path) == text


def _checkpoint_times(folder: Path) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.ckpt")}
