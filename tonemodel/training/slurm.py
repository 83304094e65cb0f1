"""SLURM jobs: telling that this is one, and requeueing it on a signal. Nothing here imports torch."""

import os
import signal
import subprocess
import threading

from tonemodel.progress import note
from tonemodel.training.launch import is_first_rank, is_interactive


def batch_job() -> str | None:
    """The id of the SLURM job, which a requeue keeps. An interactive shell is no job."""
    return None if is_interactive() else os.environ.get("SLURM_JOB_ID")


def requeue_on(number: int) -> None:
    """Requeue the job at this signal, unless the program handles the signal already.

    Lightning then leaves the signal alone. Its own handler saves a checkpoint in the middle of a step or an EM pass,
    which cannot be resumed exactly, and is absent while the features are computed.
    """
    if threading.current_thread() is threading.main_thread() and signal.getsignal(number) in (None, signal.SIG_DFL):
        signal.signal(number, _requeue)


def _requeue(*_: object) -> None:
    if not is_first_rank():
        return
    array = os.environ.get("SLURM_ARRAY_JOB_ID")
    job = f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}" if array else os.environ["SLURM_JOB_ID"]
    try:
        subprocess.run(["scontrol", "requeue", job], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        note(f"Warning: job {job} could not be requeued: {error}")
