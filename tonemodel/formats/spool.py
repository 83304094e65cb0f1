"""Temporary files for what is slow to get again: a command's output, or decoded audio.

The most recent ones are kept, so that all the segments of a recording share one run of its command or decoder.
They have no names, so even a killed process leaves nothing behind.
"""

import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Hashable
from typing import IO

_KEPT_FILES = 64
_KEPT_BYTES = 2 << 30  # besides the file that is being asked for


class FileView:
    """Reads `size` bytes from `start` on of a file that other threads share, at a position of its own."""

    def __init__(self, spool: "Spool", start: int = 0, size: int | None = None) -> None:
        self.spool, self.start, self.size, self._position = spool, start, spool.size if size is None else size, 0

    def at(self, position: int, count: int) -> bytes:
        if position >= self.size:
            return b""
        with self.spool.lock:
            self.spool.file.seek(self.start + position)
            return self.spool.file.read(min(count, self.size - position))

    def read(self, count: int) -> bytes:
        data = self.at(self._position, count)
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = min(max((0, self._position, self.size)[whence] + offset, 0), 1 << 62)
        return self._position

    def tell(self) -> int:
        return self._position


class Spool:
    """An open file, which is closed when nothing reads it any more."""

    def __init__(self, file: IO[bytes]) -> None:
        weakref.finalize(self, file.close)
        self.file, self.lock, self.size = file, threading.Lock(), file.seek(0, os.SEEK_END)


_recent: dict[Hashable, Spool] = {}  # oldest first
_recent_lock = threading.Lock()


def is_spooled(key: Hashable) -> bool:
    return bool((spool := _recent.get((os.getpid(), key))) and spool.size)


def spooled(key: Hashable, write: Callable[[IO[bytes]], None]) -> FileView:
    """What `write` puts in a file. It is called only if no recent call had the same key."""
    key = os.getpid(), key  # a forked process would share the file's position
    with _recent_lock:
        spool = _recent.pop(key, None) or Spool(tempfile.TemporaryFile())  # noqa: SIM115
        while len(_recent) >= _KEPT_FILES or sum(other.size for other in _recent.values()) > _KEPT_BYTES:
            del _recent[next(iter(_recent))]
        _recent[key] = spool
    with spool.lock:
        if not spool.size:
            try:
                write(spool.file)
                spool.size = spool.file.seek(0, os.SEEK_END)
            except BaseException:
                spool.file.truncate(spool.file.seek(0))
                raise
    return FileView(spool)
