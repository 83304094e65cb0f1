"""Writes a corpus's features, one matrix per utterance."""

from tonemodel.config.records import FeaturesConfig
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import check_choice
from tonemodel.features.storage.store import FeatureStore
from tonemodel.files import write_text
from tonemodel.formats.matrices import MATRIX_WRITERS
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.devices import checked_device
from tonemodel.inference.tandem import build_recipe
from tonemodel.pipelines.corpora import Corpus
from tonemodel.pipelines.matrices import claim_matrices, column_names, write_matrices
from tonemodel.pipelines.output import Output, writes_folder
from tonemodel.pipelines.results import MatrixResult


@writes_folder
def run(config: FeaturesConfig, out: Output) -> MatrixResult:
    check_choice("format", config.format, MATRIX_WRITERS)
    out.claim("labels.txt")
    folder, skipped = out.draft, Skipped()
    recipe = build_recipe(config.features, Checkpoint.load)
    recipe.to(checked_device(config.device))
    corpus = Corpus(config.data, skipped, config.cache, out=out)
    utterances = claim_matrices(out, "features", config.format, corpus.selected())
    features = FeatureStore(recipe, corpus.cache).stream(utterances, skipped)
    counts = write_matrices(folder, "features", config.format, features, skipped)
    labels = column_names(recipe)
    write_text(folder / "labels.txt", "".join(f"{name}\n" for name in labels))
    return MatrixResult(folder, counts, list(skipped), labels)
