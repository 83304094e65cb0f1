"""Running a whole `tonemodel` command, and measuring what it uses."""

import resource
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    seconds: float  # of CPU, with start-up and child processes
    elapsed: float
    megabytes: float  # the peak of the memory that is not backed by a file


def measure(python: str | Path, words: Sequence[str], folder: Path) -> Usage:
    """Run the `tonemodel` that is installed for `python`, in `folder`."""
    before, start, peak = _children_seconds(), time.perf_counter(), 0.0
    process = psutil.Popen([python, "-m", "tonemodel", *words], stdout=subprocess.DEVNULL, cwd=folder)
    while process.status() != psutil.STATUS_ZOMBIE:
        memory = process.memory_info()
        peak = max(peak, (memory.rss - memory.shared) / 1e6)
        time.sleep(0.1)
    if process.wait():
        raise SystemExit(f"failed: {python} -m tonemodel {' '.join(words)}")
    return Usage(_children_seconds() - before, time.perf_counter() - start, peak)


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
