"""`tonemodel features`"""

from tonemodel.commands.config import Config
from tonemodel.commands.corpora import Corpus
from tonemodel.commands.folders import output_folder
from tonemodel.commands.matrices import in_table_order, write_matrices
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import check_choice
from tonemodel.features.recipe import Recipe
from tonemodel.features.store import FeatureStore
from tonemodel.files import write_text
from tonemodel.formats.matrices import MATRIX_WRITERS


def run(config: Config) -> None:
    check_choice("format", config["format"], MATRIX_WRITERS)
    folder, skipped, recipe = output_folder(config, "features"), Skipped(), Recipe(config["features"])
    corpus = Corpus(config, skipped)
    features = FeatureStore(recipe, corpus.cache).stream(in_table_order(corpus.selected()), skipped)
    write_matrices(folder, "features", config["format"], features, skipped)
    labels = [f"{name}{i}\n" for name, columns in recipe.columns.items() for i in range(columns.stop - columns.start)]
    write_text(folder / "labels.txt", "".join(labels))
