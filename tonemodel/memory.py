"""Running out of memory, and less work for the garbage collector where a process holds millions of objects."""

import atexit
import gc
import re
from collections.abc import Iterator
from contextlib import contextmanager

from tonemodel.errors import TonemodelError

# Most libraries raise a plain RuntimeError, and so does a loader for the error of one of its workers.
_EXHAUSTED = re.compile(
    r"MemoryError|out of memory|(can't|cannot|failed to) allocate memory|not enough memory|bad_alloc|ALLOC_FAILED"
    r"|killed by signal: (Killed|Bus error)|unable to (allocate shared memory|write to file </torch_)",
    re.IGNORECASE,
)
_SETTINGS = {
    "train": "Lower batch_size or num_workers",
    "decode": "Lower max_active, beam or asr_beam",
    "lm": "Lower order",
}


class _Explained(TonemodelError):
    """A lack of memory that already has its advice."""


@contextmanager
def memory_explained(verb: str, advice: str = "") -> Iterator[None]:
    """Turn a failure for lack of memory, in any library, into a TonemodelError with this or the verb's advice."""
    try:
        yield
    except Exception as error:
        if isinstance(error, _Explained) or (cause := _exhaustion(error)) is None:
            raise
        if re.search("(CUDA|MPS).* out of memory", cause) and not advice:
            fix = "Lower batch_size, or set trainer.accelerator" if verb == "train" else "Set device"
            advice = f"{fix}=cpu, or cut long recordings into parts."
        raise _Explained(f"out of memory ({cause}). {advice or memory_advice(verb)}") from error


def memory_advice(verb: str) -> str:
    """A sentence that names the settings to lower."""
    threads = "OMP_NUM_THREADS, the number of recordings that are processed at once"
    fix = f"{_SETTINGS[verb]}, or {threads}" if verb in _SETTINGS else f"Lower {threads}"
    return f"{fix}, or cut long recordings into parts."


def _exhaustion(error: BaseException | None) -> str | None:
    """What the library said, if this error or one that led to it is a lack of memory."""
    while error is not None:
        if isinstance(error, MemoryError | RuntimeError | OSError) or "onnxruntime" in type(error).__module__:
            lines = f"{type(error).__name__}: {'' if getattr(error, 'filename', None) else error}".splitlines()
            if found := [line for line in lines if _EXHAUSTED.search(line)]:
                return ". ".join(re.sub(r"\[enforce fail.*?\] err == 0\. ", "", found[-1]).split(". ")[:2]).strip(": .")
        error = error.__cause__ or error.__context__
    return None


@contextmanager
def collection_paused() -> Iterator[None]:
    """Pause the garbage collector, which would scan millions of new tuples and lists many times and free none."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def spare_full_collections() -> None:
    """Make full collections rare, and skip those at exit. Scanning torch's modules would take a third of a short run.

    It affects the whole process, so only the command line calls it. Short-lived garbage is collected as usual.
    """
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, 100)
    atexit.register(gc.freeze)
