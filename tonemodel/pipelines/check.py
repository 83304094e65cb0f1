"""Tells which syllables of recordings with a known text were said in a wrong tone."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from importlib import resources
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tonemodel.alignment.result import write_mismatches
from tonemodel.config.checks import checked
from tonemodel.config.plain import with_corpus_defaults
from tonemodel.config.records import CheckConfig, CorpusConfig
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, existing, file_error, require
from tonemodel.features.augmentation.citation_forms import WORD_SYLLABLES
from tonemodel.files import write_json, write_text
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.tables import read_table, write_table
from tonemodel.formats.text import text_encoding
from tonemodel.inference.checker import CheckedSyllable, ToneChecker
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.predictor import Predictor, load
from tonemodel.pipelines.clips import named_recordings
from tonemodel.pipelines.corpora import Corpus, require_some
from tonemodel.pipelines.output import output_folder
from tonemodel.pipelines.results import CheckResult
from tonemodel.progress import note

HEADER = ("utterance", *CheckedSyllable._fields)

_LEAST_REFERENCE = 100  # syllables


def run(config: CheckConfig) -> CheckResult:
    _check_input(config)
    with ExitStack() as stack:
        if not config.data and not config.cache:
            config = replace(config, cache=stack.enter_context(TemporaryDirectory()))
        if not config.out:
            return _run(config, None)
        out = stack.enter_context(output_folder(config))
        out.claim("checks.tsv", "mismatches.tsv", "metrics.json", "report.html", "skipped.tsv")
        return replace(_run(config, out.draft), folder=out.folder)


def rows(checks: Mapping[str, list[CheckedSyllable]]) -> Iterator[tuple[str, ...]]:
    for name, syllables in checks.items():
        for s in syllables:
            heard, score = ("", "") if s.score is None else (str(s.heard), f"{s.score:.4f}")
            yield name, f"{s.start:.2f}", f"{s.end:.2f}", s.syllable, heard, score, s.verdict


def _run(config: CheckConfig, folder: Path | None) -> CheckResult:
    threshold, skipped = _threshold(config), Skipped()
    predictor = load(config.checkpoint, config.device, config.cache, config.allow_code, config.merge)
    corpus = _corpus(config, skipped, predictor.checkpoint)
    checks = _checks(config, corpus.timed(corpus.selected()), predictor, corpus, threshold)
    require_some(len(checks) + len(corpus.mismatched), "check", skipped)

    verdicts = [syllable.verdict for syllables in checks.values() for syllable in syllables]
    metrics = {
        "utterances": len(checks),
        "syllables": len(verdicts),
        "wrong": verdicts.count("wrong"),
        "mismatched": len(corpus.mismatched),
        "unmatched_passages": sum(map(len, corpus.mismatches.values())),
        "false_alarms": config.false_alarms,
        "threshold": threshold,
    }
    by_id = {utterance.id: syllables for utterance, syllables in checks.items()}
    if folder:
        write_table(folder / "checks.tsv", HEADER, rows(by_id))
        write_mismatches(folder, corpus.mismatches)
        write_json(folder / "metrics.json", metrics)
        _write_page(folder / "report.html", checks, metrics, corpus)
        skipped.report(folder)
    else:
        for skip in skipped:
            note(f"{skip.file}: not checked: {skip.reason}")
    return CheckResult(folder, metrics, list(skipped), by_id, corpus.mismatched, corpus.mismatches)


def _check_input(config: CheckConfig) -> None:
    if config.data:
        require(not config.files, "name recordings or give data=, but not both.")
        for key in config.changed("text", "channel", "dictionary", "accent", "encoding"):
            hint = "A corpus has its own transcripts." if key == "text" else f"For a corpus, write data.{key}=."
            raise TonemodelError(f"{key}= is for recordings that are named. {hint}")
    else:
        example = "as in: tonemodel check clip.wav text=你好"
        require(config.files, f"give data=, or name a recording, {example}")
        require(config.text, f"check needs the text that was read, {example}")
        require(config.aligner, "text= has to be aligned, so aligner= cannot be null.")


def _corpus(config: CheckConfig, skipped: Skipped, checkpoint: Checkpoint) -> Corpus:
    """The corpus of `data`, or else the recordings that are named, each as a speaker of its own."""
    if config.data:
        return Corpus(
            config.data, skipped, config.cache, config.aligner, config.device, checkpoint.recipe, [checkpoint]
        )
    clips = [
        Utterance(name, AudioSource(path, channel=config.channel), name, config.text)
        for name, path in named_recordings(config.files).items()
    ]
    own = {"layout": "files", "dictionary": config.dictionary, "accent": config.accent, "encoding": config.encoding}
    data = checked(CorpusConfig, with_corpus_defaults(own))
    return Corpus(data, skipped, config.cache, config.aligner, config.device, checkpoint.recipe, utterances=clips)


def _checks(
    config: CheckConfig, utterances: Sequence[Utterance], predictor: Predictor, corpus: Corpus, threshold: float
) -> dict[Utterance, list[CheckedSyllable]]:
    """The verdicts, in order. Isolated words go to `word_checkpoint`, since `tone_check` needs their neighbours."""
    by_word = None
    if config.word_checkpoint and any(len(u.syllables) <= WORD_SYLLABLES for u in utterances):
        if config.changed("checkpoint", "merge"):
            note("Recordings of one or two syllables go to word_checkpoint, unless you give word_checkpoint=null.")
        by_word = load(config.word_checkpoint, config.device, config.cache, config.allow_code)
    found = dict(ToneChecker(predictor, by_word, threshold, None).check(utterances, corpus.pronouncer, corpus.skipped))
    unknown = [word for one in found.values() for word in one.unknown]
    if unknown:
        note(f"Words without a pronunciation are not checked: {len(unknown)}, such as {', '.join(unknown[:5])}.")
    return {utterance: one.syllables for utterance, one in found.items()}


def _threshold(config: CheckConfig) -> float:
    """The score below which `false_alarms` of the reference's syllables lie."""
    if config.reference:
        path = existing(config.reference, "reference")
    else:
        path = Path(str(resources.files("tonemodel.checkpoints") / "tone_check_reference.tsv"))
        if config.changed("checkpoint", "merge"):
            note("The threshold was set for the default models. For these, give reference=, a check of native speech.")
    scores = []
    with text_encoding(None):  # the table is one of ours
        table = list(read_table(path, {"score": ()}, ["score"]))
    for row in table:
        try:
            scores.append(float(row.cells["score"]))
        except ValueError:
            scores.append(np.nan)
        if row.problem or not 0 <= scores[-1] <= 1:
            raise file_error(path, row.problem or "a score must be a number from 0 to 1.", row.line)
    if len(scores) < _LEAST_REFERENCE:
        raise file_error(path, f"a reference needs at least {_LEAST_REFERENCE} syllables, and this has {len(scores)}.")
    return float(np.quantile(scores, config.false_alarms))


def _write_page(
    path: Path, checks: Mapping[Utterance, list[CheckedSyllable]], metrics: Mapping[str, float], corpus: Corpus
) -> None:
    from tonemodel.inference.contours import contours
    from tonemodel.reports.check_report import check_report, passages  # matplotlib takes a second to import

    shown = passages(checks)
    drawn = contours(list(dict.fromkeys(passage.utterance for passage in shown)), corpus.cache, corpus.skipped)
    write_text(path, check_report(shown, drawn, metrics, corpus.skipped, corpus.mismatches))
