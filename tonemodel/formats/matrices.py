"""Writers of one matrix per utterance, by format name. They stream, and leave no partial file under a final name.

with MATRIX_WRITERS["kaldi"](folder, "posteriors", step) as write:  # only HTK stores the 10 ms frames per row
    write("utterance-1", matrix)  # [rows, columns], stored as float32
"""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import numpy as np

from tonemodel.files import atomic, safe_name
from tonemodel.formats.htk import write_htk
from tonemodel.formats.kaldi import ark_writer

Write = Callable[[str, np.ndarray], None]


@contextmanager
def _htk_writer(folder: Path, _stem: str, step: int) -> Iterator[Write]:
    yield lambda identifier, matrix: write_htk(folder / f"{safe_name(identifier)}.htk", matrix, step)


@contextmanager
def _npz_writer(folder: Path, stem: str, _step: int) -> Iterator[Write]:
    def write(identifier: str, matrix: np.ndarray) -> None:
        with archive.open(f"{identifier}.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array(member, np.asarray(matrix, np.float32), allow_pickle=False)

    with atomic(folder / f"{stem}.npz") as temporary, zipfile.ZipFile(temporary, "w") as archive:
        yield write


MATRIX_WRITERS: dict[str, Callable[[Path, str, int], AbstractContextManager[Write]]] = {
    "kaldi": ark_writer,
    "htk": _htk_writer,
    "npz": _npz_writer,
}
