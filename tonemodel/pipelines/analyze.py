"""Computes a corpus's tone statistics, and a wavelet decomposition of one utterance's pitch."""

from tonemodel.config.records import AnalyzeConfig
from tonemodel.errors import TonemodelError, check_choice, choose
from tonemodel.evaluation.contour_table import HEADER, ContourTable
from tonemodel.evaluation.corpus_statistics import corpus_statistics
from tonemodel.features.extractors.pitch.registry import TRACKERS
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.store import FeatureStore
from tonemodel.files import write_json, write_text
from tonemodel.formats.tables import write_table
from tonemodel.models.speech import fits_audio
from tonemodel.pipelines.corpora import Corpus, require_some
from tonemodel.pipelines.output import Output, writes_folder
from tonemodel.pipelines.results import Result
from tonemodel.reports.corpus_report import corpus_report

LEVELS = 6


@writes_folder
def run(config: AnalyzeConfig, out: Output) -> Result:
    check_choice("tracker", config.tracker, TRACKERS)
    out.claim("analysis.json", "contours.tsv", "report.html", "skipped.tsv")
    corpus = Corpus.of(config, out)
    folder, skipped = out.draft, corpus.skipped
    utterances = corpus.timed(corpus.selected())
    corpus.warn_of_unused(config)

    def store(**streams: list) -> FeatureStore:
        recipe = {name: {"extractor": config.tracker, "steps": ["repair", *steps]} for name, steps in streams.items()}
        return FeatureStore(Recipe(recipe), corpus.cache)

    pitches = store(voiced=[], filled=["pchip"]).stream(utterances, skipped)
    fitting = ((u, pitch) for u, pitch in pitches if fits_audio(u, len(pitch), skipped))
    table = ContourTable(fitting, corpus.inventory)
    statistics = corpus_statistics(table)
    usable = {utterance.id: utterance for utterance in utterances if utterance.id not in skipped}
    require_some(len(usable), "analyze", skipped)
    if statistics is None:
        raise TonemodelError("no recording has any pitch.")
    statistics["synthetic_speech"] = corpus.data.layout == "demo"

    example = choose("utterance", config.utterance or next(iter(usable)), usable)
    details = {f"D{level}": ["pchip", {"modwt": {"details": [level]}}] for level in range(1, LEVELS + 1)}
    ((_, columns),) = store(pitch=["pchip"], **details).stream([example], skipped)
    bands = dict(zip(["pitch", *details], columns.T, strict=True))
    bands[f"S{LEVELS}"] = columns[:, 0] - columns[:, 1:].sum(1)

    write_table(folder / "contours.tsv", HEADER, table.rows())
    write_json(folder / "analysis.json", statistics)
    write_text(folder / "report.html", corpus_report(statistics, example, bands))
    skipped.report(folder)
    return Result(folder, statistics, list(skipped))
