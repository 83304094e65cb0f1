"""`tonemodel export`"""

from tonemodel.commands.config import Config
from tonemodel.commands.corpora import Corpus
from tonemodel.commands.folders import output_folder
from tonemodel.commands.matrices import in_table_order, write_matrices
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import check_choice
from tonemodel.files import write_text
from tonemodel.formats.matrices import MATRIX_WRITERS
from tonemodel.inference.predictor import load


def run(config: Config) -> None:
    check_choice("format", config["format"], MATRIX_WRITERS)
    folder, skipped = output_folder(config, "export"), Skipped()
    predictor = load(config["checkpoint"], config["device"], config["cache"], config["allow_code"])
    corpus = Corpus(config, skipped)
    utterances = in_table_order(corpus.timed(corpus.selected()))
    write_matrices(folder, "posteriors", config["format"], predictor.tone_posteriors(utterances, skipped), skipped)
    write_text(folder / "labels.txt", "".join(f"{label}\n" for label in predictor.labels))
