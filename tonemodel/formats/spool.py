"""Temporary files for what is slow to get again: a command's output, or decoded audio.

The most recent ones are kept, so that all the segments of a recording share one run of its command or decoder.
"""

import io
import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Hashable
from typing import IO, Any

_KEPT_FILES = 64
_KEPT_BYTES = 2 << 30  # besides the file that is being asked for


class FileView(io.RawIOBase):
    """Reads a file that other threads share, from a position of its own. `head` replaces its first bytes."""

    def __init__(self, file: IO[bytes], lock: "threading.Lock | None" = None, head: bytes = b"") -> None:
        self._file, self._lock, self._head, self._position = file, lock or threading.Lock(), head, 0
        with self._lock:
            self._size = file.seek(0, os.SEEK_END)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = min(max((0, self._position, self._size)[whence] + offset, 0), 1 << 62)
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        data = self._head[self._position : self._position + len(buffer)]
        with self._lock:
            self._file.seek(self._position + len(data))
            data += self._file.read(len(buffer) - len(data))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


class _Spool:
    """A file without a name, so that even a killed process leaves nothing behind."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        self.lock, self.size = threading.Lock(), 0
        weakref.finalize(self, self.file.close)


class _SpoolView(FileView):
    def __init__(self, spool: _Spool) -> None:
        super().__init__(spool.file, spool.lock)
        self._spool = spool  # keeps the file open after it has left `_recent`


_recent: dict[Hashable, _Spool] = {}  # oldest first
_recent_lock = threading.Lock()


def spooled(key: Hashable, write: Callable[[IO[bytes]], None]) -> FileView:
    """What `write` puts in a file. It is called only if no recent call had the same key."""
    key = os.getpid(), key  # a forked process would share the file's position
    with _recent_lock:
        spool = _recent.pop(key, None) or _Spool()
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
    return _SpoolView(spool)
