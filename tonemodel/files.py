"""Writing files so that a crash or a full disk never leaves half a result under the final name."""

import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote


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
