"""Compiling inner loops with numba."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from numba import njit

from tonemodel.progress import note


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """A decorator like `njit`. The function releases the GIL, and is cached on disk if numba can write anywhere."""
    if function is None:
        return partial(kernel, **options)
    try:
        return njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # neither the installed package nor the home folder is writable
        _note_no_cache()
        return njit(nogil=True, **options)(function)


@cache
def _note_no_cache() -> None:
    note("Compiled code cannot be saved, so every run compiles it again. Set NUMBA_CACHE_DIR to a writable folder.")
