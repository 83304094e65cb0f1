"""Writing files so that a crash or a full disk never leaves half a result, and so that no input is replaced."""

import json
import os
import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from urllib.parse import quote

DRAFTS = ".tonemodel-draft-*"

FileIdentity = tuple[int, int] | None

_READ: ContextVar[set[FileIdentity]] = ContextVar("files read")


@contextmanager
def atomic(path: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and rename it to `path` once the block has succeeded.

    `durable` flushes the data to disk first, so that the file also survives a power cut.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        if durable:
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        if error.filename in (None, str(temporary)):  # a full disk names no file
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically. The bytes of a file name in another encoding become question marks."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="replace", newline="\n")


def write_json(path: Path, value: object) -> None:
    """Write plain data atomically, indented and with hanzi unescaped."""
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False) + "\n")


def safe_name(identifier: str) -> str:
    """A file name for an utterance id that cannot leave its folder. Distinct ids get distinct names."""
    escaped = re.sub(r'[\x00-\x1f/\\:*?"<>|%]', lambda match: quote(match[0], safe=""), identifier)
    return re.sub(r"^\.", "%2E", escaped)


def draft_folder(folder: Path) -> Path:
    """A new name for a hidden folder whose files will be moved up into `folder`."""
    return folder / DRAFTS.replace("*", uuid.uuid4().hex[:12])


def final_path(path: Path) -> Path:
    """Where a file will lie once it has left its draft folder."""
    return Path(*(part for part in path.parts if not part.startswith(DRAFTS.removesuffix("*"))))


def identity(path: Path) -> FileIdentity:
    """What all the names of a file have in common, through links too. None if there is no such file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


@contextmanager
def watched_reads(paths: Iterable[Path]) -> Iterator[set[FileIdentity]]:
    """Collect the identities of these files, and of those that the block gives to `mark_as_read`."""
    found: set[FileIdentity] = set()
    token = _READ.set(found)
    try:
        mark_as_read(*paths)
        yield found
    finally:
        _READ.reset(token)


def mark_as_read(*paths: Path) -> None:
    """Tell the verb that is running, if any, that these files are its input, which it must not replace."""
    if (found := _READ.get(None)) is not None:
        found.update(filter(None, map(identity, paths)))
