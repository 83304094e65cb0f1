"""Writes a corpus's features, one matrix per utterance."""

from functools import partial

from tonemodel.config.records import FeaturesConfig
from tonemodel.errors import check_choice
from tonemodel.features.storage.store import FeatureStore
from tonemodel.formats.matrices import MATRIX_WRITERS
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.devices import checked_device
from tonemodel.inference.tandem import build_recipe
from tonemodel.pipelines.corpora import Corpus
from tonemodel.pipelines.matrices import column_names, write_matrices
from tonemodel.pipelines.output import Output, writes_folder
from tonemodel.pipelines.results import MatrixResult


@writes_folder
def run(config: FeaturesConfig, out: Output) -> MatrixResult:
    check_choice("format", config.format, MATRIX_WRITERS)
    out.claim("labels.txt")
    recipe = build_recipe(config.features, Checkpoint.load)
    recipe.to(checked_device(config.device))
    corpus = Corpus.of(config, out)
    features = partial(FeatureStore(recipe, corpus.cache).stream, skipped=corpus.skipped)
    return write_matrices(config, out, "features", corpus, features, column_names(recipe))
