"""Writing one matrix per utterance, for `export` and `features`."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.features.recipe import Recipe
from tonemodel.files import safe_name
from tonemodel.formats.kaldi import table_key
from tonemodel.formats.matrices import MATRIX_WRITERS
from tonemodel.pipelines.corpora import require_some
from tonemodel.pipelines.output import Output


def in_table_order(utterances: Iterable[Utterance]) -> list[Utterance]:
    """Sorted by id in C order, as Kaldi's tools expect."""
    return sorted(utterances, key=lambda utterance: table_key(utterance.id))


def column_names(recipe: Recipe) -> list[str]:
    """A name for each column: its stream's name and its index in the stream."""
    return [f"{name}{i}" for name, columns in recipe.columns.items() for i in range(columns.stop - columns.start)]


def claim_matrices(out: Output, stem: str, file_format: str, utterances: Iterable[Utterance]) -> list[Utterance]:
    """Claim the files of `write_matrices`. Returns the utterances in the order in which to write them."""
    ordered = in_table_order(utterances)
    names = {
        "npz": [f"{stem}.npz"],
        "kaldi": [f"{stem}.ark", f"{stem}.scp"],
        "htk": [f"{safe_name(utterance.id)}.htk" for utterance in ordered],
    }
    out.claim("skipped.tsv", *names[file_format])
    return ordered


def write_matrices(
    folder: Path,
    stem: str,
    file_format: str,
    matrices: Iterable[tuple[Utterance, np.ndarray]],
    skipped: Skipped,
    step: int = 1,
) -> dict[str, int]:
    """Stream the matrices into `folder`, list the skipped utterances there, and return the count written.

    `step` is the number of 10 ms frames that one row covers.
    """
    count = 0
    with MATRIX_WRITERS[file_format](folder, stem, step) as write:
        for utterance, matrix in matrices:
            write(utterance.id, matrix)
            count += 1
        require_some(count, "write", skipped)
    skipped.report(folder)
    return {"utterances": count}
