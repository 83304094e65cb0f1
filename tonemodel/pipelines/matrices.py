"""Writing one matrix per utterance, for `export` and `features`."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from tonemodel.config.records import ExportConfig, FeaturesConfig
from tonemodel.corpus.records import Utterance
from tonemodel.features.recipe import Recipe
from tonemodel.files import safe_name
from tonemodel.formats.kaldi import table_key
from tonemodel.formats.matrices import MATRIX_WRITERS
from tonemodel.pipelines.corpora import Corpus, require_some
from tonemodel.pipelines.output import Output
from tonemodel.pipelines.results import MatrixResult

Matrices = Iterable[tuple[Utterance, np.ndarray]]


def in_table_order(utterances: Iterable[Utterance]) -> list[Utterance]:
    """Sorted by id in C order, as Kaldi's tools expect."""
    return sorted(utterances, key=lambda utterance: table_key(utterance.id))


def column_names(recipe: Recipe) -> list[str]:
    """A name for each column: its stream's name and its index in the stream."""
    return [f"{name}{i}" for name, columns in recipe.columns.items() for i in range(columns.stop - columns.start)]


def write_matrices(
    config: ExportConfig | FeaturesConfig,
    out: Output,
    stem: str,
    corpus: Corpus,
    compute: Callable[[list[Utterance]], Matrices],
    labels: Sequence[str],
    step: int = 1,
) -> MatrixResult:
    """Stream what `compute` gives for the corpus's selected utterances into `out`, once its files are claimed.

    `labels` names the columns, and `step` is the number of 10 ms frames that one row covers.
    """
    utterances, count = in_table_order(corpus.selected()), 0
    names = {
        "npz": [f"{stem}.npz"],
        "kaldi": [f"{stem}.ark", f"{stem}.scp"],
        "htk": [f"{safe_name(utterance.id)}.htk" for utterance in utterances],
    }
    out.claim("skipped.tsv", *names[config.format])
    out.write_lines("labels.txt", labels)
    with MATRIX_WRITERS[config.format](out.draft, stem, step) as write:
        for utterance, matrix in compute(utterances):
            write(utterance.id, matrix)
            count += 1
        require_some(count, "write", corpus.skipped)
    corpus.warn_of_unused(config)
    corpus.skipped.report(out.draft)
    return MatrixResult(out.folder, {"utterances": count}, list(corpus.skipped), list(labels))
