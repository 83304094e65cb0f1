"""Progress bars and notes. They go to standard error, which leaves standard output to results."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from rich.console import Console
from rich.progress import track

T = TypeVar("T")

console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

_COLLECTED: ContextVar[list[str]] = ContextVar("notes")


def note(message: str) -> None:
    """Print a message to standard error."""
    if (notes := _COLLECTED.get(None)) is None:
        console.print(message)
    else:
        notes.append(message)


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Gather this thread's notes in a list, and do not print them."""
    notes: list[str] = []
    token = _COLLECTED.set(notes)
    try:
        yield notes
    finally:
        _COLLECTED.reset(token)


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Iterate with a progress bar, which is drawn only on a terminal."""
    yield from track(items, description, total, console=console, transient=True, disable=not console.is_terminal)
