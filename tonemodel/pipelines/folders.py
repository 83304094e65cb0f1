"""Chooses a verb's output folder, and protects earlier runs from being overwritten."""

import hashlib
import itertools
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from tonemodel.errors import TonemodelError, file_error
from tonemodel.files import write_text
from tonemodel.formats.text import read_text
from tonemodel.pipelines.config import Config, as_yaml, with_absolute_paths
from tonemodel.training.slurm import batch_job

RUN_FOLDER = "TONEMODEL_RUN_FOLDER"
"""Lightning starts further ranks by repeating the command line. This variable tells them the first rank's folder."""

_RANK_VARIABLES = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")


def default_folder(name: str) -> Path:
    """A folder under `runs/` that does not exist yet."""
    return _unused(f"{name}-{datetime.now():%Y%m%d-%H%M%S}")


def launch_folder(name: str, command: str) -> Path:
    """A default folder that is the same for all ranks of `srun` or `torchrun`, and after a restart."""
    mark = hashlib.sha256(command.encode(errors="replace")).hexdigest()[:8]
    if job := batch_job():
        stem = f"{name}-job{job}-{mark}"
        return Path("runs", stem) if _was_restarted() or int(os.environ.get("SLURM_NTASKS", 1)) > 1 else _unused(stem)
    if os.environ.get("TORCHELASTIC_USE_AGENT_STORE") == "True":  # the first rank to tell torchrun's store decides
        from torch.distributed import TCPStore

        store = TCPStore(os.environ["MASTER_ADDR"], int(os.environ["MASTER_PORT"]))
        return Path(store.compare_set(f"tonemodel/{mark}", "", str(default_folder(name))).decode())
    return default_folder(name)


def is_first_rank() -> bool:
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def started_by_this_job(folder: Path) -> bool:
    """Whether the run in the folder was last started by the SLURM job that is running now."""
    return bool(batch_job()) and read_text(folder / "config.yaml").startswith(_job_comment())


def output_folder(config: Config, verb: str) -> Path:
    """The folder for the results of a verb other than `train`. Files of the same names in it will be replaced."""
    folder = Path(config["out"] or default_folder(verb)).expanduser()
    if folder.is_file():
        raise file_error(folder, "out must be a folder, and this is a file.")
    if (folder / "last.ckpt").exists() or (folder / "model.ckpt").exists():
        raise file_error(folder, f"this is a training run, whose reports would be lost. Try out={folder / verb}.")
    return folder


@contextmanager
def run_folder(config: Config) -> Iterator[Path]:
    """The folder of a training run, with its `config.yaml` written first so that it can be resumed from the start.

    A resumed run keeps its new settings. If a mistake stops a run before it has saved anything, the folder is left as
    it was found. A command that SLURM or torchrun starts again resumes its run.
    """
    given = config["out"] or (None if is_first_rank() else os.environ.get(RUN_FOLDER))
    folder = Path(given or launch_folder(config["model"].get("name", "train"), as_yaml(config))).expanduser().absolute()
    if not is_first_rank():
        yield folder
        return
    os.environ[RUN_FOLDER] = str(folder)
    text = _job_comment() + as_yaml(with_absolute_paths({**config, "out": str(folder), "resume": None}))
    if not (config["resume"] or _is_repeated(folder, text)):
        _check_unused(folder)
    created = not folder.exists()
    try:
        with _locked(folder), _config_written(folder, text):
            yield folder
    finally:
        if created:
            with suppress(OSError):
                folder.rmdir()  # only if it is still empty


def check_textgrids_kept(folder: Path, recordings: Iterable[Path]) -> None:
    """Raise an error if the output would overwrite a TextGrid beside its recording, which may be hand-made."""
    for recording in recordings:
        own = recording.with_suffix(".TextGrid")
        if own.exists() and folder.resolve() == own.parent.resolve():
            raise file_error(own, "this file would be replaced. Choose another out=.")


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Lock the folder against a second run. The operating system releases the lock if this process dies."""
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise file_error(folder, "this run is still running in another process. Stop that one first.") from None
    except NotImplementedError:  # the file system has no locks
        pass
    try:
        yield
    finally:
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


@contextmanager
def _config_written(folder: Path, text: str) -> Iterator[None]:
    path, saved = folder / "config.yaml", _checkpoint_times(folder)
    earlier = read_text(path) if path.exists() else None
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


def _unused(stem: str) -> Path:
    folders = (Path("runs", f"{stem}-{number}" if number > 1 else stem) for number in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())


def _job_comment() -> str:
    return f"# SLURM job {job}\n" if (job := batch_job()) else ""


def _was_restarted() -> bool:
    return any(os.environ.get(name, "0") != "0" for name in ("SLURM_RESTART_COUNT", "TORCHELASTIC_RESTART_COUNT"))


def _is_repeated(folder: Path, text: str) -> bool:
    """Whether the same job wrote this very config, and has since been restarted or has left the run unfinished."""
    path, unfinished = folder / "config.yaml", not (folder / "metrics.json").exists()
    return (_was_restarted() or (bool(batch_job()) and unfinished)) and path.is_file() and read_text(path) == text


def _checkpoint_times(folder: Path) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*.ckpt")}


def _check_unused(folder: Path) -> None:
    if folder.is_file():
        raise file_error(folder, "out must be a folder, and this is a file.")
    if (folder / "config.yaml").exists():
        raise file_error(folder, f"the folder already holds a run. Use resume={folder}, or choose another out=.")
    for name in "last.ckpt", "best.ckpt", "model.ckpt", "metrics.json", "report.html":
        if (folder / name).exists():
            raise file_error(folder, f"the folder already holds {name}, which would be lost. Choose another out=.")
