"""Kaldi's tables: the `key value` files of a data folder, and archives of matrices."""

import re
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import numpy as np

from tonemodel.errors import file_error, require
from tonemodel.files import atomic, final_path, write_text
from tonemodel.formats.text import numbered_lines

_NOT_IN_KEYS = re.compile(r"[\s\x00-\x1f\x7f]")


def table_key(identifier: str) -> str:
    """An id as the single token that Kaldi tables and CTM need: white space is escaped as in URLs (`a%20b`)."""
    return _NOT_IN_KEYS.sub(lambda match: quote(match[0]), identifier)


def read_keyed_lines(path: Path) -> dict[str, tuple[int, str]]:
    """The line number and the rest of the line for each key of a file such as `text` or `wav.scp`."""
    table: dict[str, tuple[int, str]] = {}
    for number, line in numbered_lines(path):
        key, *rest = line.split(maxsplit=1)
        value = "".join(rest)
        first, earlier = table.setdefault(key, (number, value))
        if earlier != value:
            raise file_error(path, f"'{key}' is already on line {first}. Remove one of the two.", number)
    return table


@contextmanager
def ark_writer(folder: Path, stem: str, _step: int = 1) -> Iterator[Callable[[str, np.ndarray], None]]:
    """Write float32 matrices to `STEM.ark`, and then `STEM.scp` with absolute paths and keys in C order."""
    offsets: dict[str, int] = {}

    def write(identifier: str, matrix: np.ndarray) -> None:
        key = table_key(identifier)
        require(key and key not in offsets, f"the id '{identifier}' is empty or was written before")
        rows, columns = matrix.shape if matrix.size else (0, 0)  # Kaldi has no empty matrix but 0 × 0
        file.write(f"{key} ".encode())
        offsets[key] = file.tell()
        file.write(struct.pack("<5sbibi", b"\0BFM ", 4, rows, 4, columns))
        file.write(matrix.astype("<f4").tobytes())

    with atomic(folder / f"{stem}.ark") as temporary, temporary.open("wb") as file:
        yield write
    ark = final_path(folder.resolve()) / f"{stem}.ark"
    write_text(folder / f"{stem}.scp", "".join(f"{key} {ark}:{at}\n" for key, at in sorted(offsets.items())))
