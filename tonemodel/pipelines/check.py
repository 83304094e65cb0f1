"""Tells which syllables of recordings with a known text were said in a wrong tone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib import resources
from itertools import groupby
from pathlib import Path
from typing import Any, get_args

import numpy as np

from tonemodel.alignment.result import write_mismatches
from tonemodel.config.records import CheckConfig
from tonemodel.corpus.alignments import write_textgrids
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import existing, file_error, require
from tonemodel.files import safe_name, write_json, write_text
from tonemodel.formats.intervals import Interval
from tonemodel.formats.tables import read_table, write_table
from tonemodel.formats.text import text_encoding
from tonemodel.inference.checker import NO_SPEECH, OTHER_TEXT, CheckedRecording, CheckedSyllable, ToneChecker, Verdict
from tonemodel.inference.predictor import load
from tonemodel.pipelines.clips import takes_recordings
from tonemodel.pipelines.corpora import Corpus, require_some
from tonemodel.pipelines.output import Output, output_folder
from tonemodel.pipelines.results import CheckResult
from tonemodel.progress import note
from tonemodel.reports.feedback import feedback

HEADER = ("utterance", *CheckedSyllable._fields)
VERDICTS = get_args(Verdict)

_LEAST_REFERENCE = 100  # syllables


def run(config: CheckConfig) -> CheckResult:
    example = "as in: tonemodel check clip.wav text=你好"
    require(config.data or config.files, f"give data=, or name a recording, {example}")
    require(config.data or config.text, f"check needs the text that was read, {example}")
    require(not (config.data and config.files), "name recordings or give data=, but not both.")
    return _into_folder(config)


@takes_recordings
def _into_folder(config: CheckConfig) -> CheckResult:
    if not config.out:
        return _run(config, None)
    with output_folder(config) as out:
        out.claim("checks.tsv", "mismatches.tsv", "metrics.json", "report.html", "skipped.tsv")
        return replace(_run(config, out), folder=out.folder)


def rows(checks: Mapping[str, list[CheckedSyllable]]) -> Iterator[tuple[str, ...]]:
    for name, syllables in checks.items():
        for s in syllables:
            heard, score = ("", "") if s.score is None else (str(s.heard), f"{s.score:.4f}")
            yield name, f"{s.start:.2f}", f"{s.end:.2f}", s.syllable, heard, score, s.verdict


def load_checker(config: CheckConfig) -> ToneChecker:
    """A checker with every model loaded. One that does not suit is refused before any remark on the settings."""
    loaded = partial(load, device=config.device, allow_code=config.allow_code)
    by_word = loaded(config.word_checkpoint).checkpoints if config.word_checkpoint else []
    checker = ToneChecker(loaded(config.checkpoint, merge=config.merge).checkpoints, by_word, _threshold(config))
    if config.changed("checkpoint", "merge") and not config.reference:
        note("The threshold was set for the default models. For these, give reference=, a check of native speech.")
    if config.changed("checkpoint", "merge") and by_word:
        note("Isolated words of one or two syllables go to word_checkpoint, unless you give word_checkpoint=null.")
    return checker


def _run(config: CheckConfig, out: Output | None) -> CheckResult:
    checker = load_checker(config)
    corpus = Corpus.of(config, None, checker.members[:1], checker.members[0].recipe)
    selected, skipped = corpus.selected(), corpus.skipped
    if out:
        out.claim(*(f"{safe_name(u.recording or u.id)}.TextGrid" for u in selected))
    checks = _checks(checker, selected, corpus)
    corpus.warn_of_unused(config)
    require_some(len(checks) + len(corpus.mismatched), "check", skipped)

    by_id = {utterance.id: one.syllables for utterance, one in checks.items()}
    verdicts = [syllable.verdict for syllables in by_id.values() for syllable in syllables]
    metrics = {
        "utterances": len(checks),
        "syllables": len(verdicts),
        **{verdict: verdicts.count(verdict) for verdict in VERDICTS},
        "mismatched": len(corpus.mismatched),
        "unmatched_passages": sum(map(len, corpus.mismatches.values())),
        "false_alarms": config.false_alarms,
        "threshold": checker.threshold,
    }
    if out:
        from tonemodel.reports.check_report import check_report  # matplotlib takes a second to import

        write_table(out.draft / "checks.tsv", HEADER, rows(by_id))
        write_mismatches(out.draft, corpus.mismatches)
        write_json(out.draft / "metrics.json", metrics)
        write_text(out.draft / "report.html", check_report(checks, metrics, skipped, corpus.mismatches))
        _write_textgrids(out.draft, checks)
        skipped.report(out.draft)
    else:
        for skip in skipped:
            note(f"{skip.file}: not checked: {skip.reason}")
    records = _records(selected, checks, skipped) if config.format == "json" else None
    return CheckResult(None, metrics, list(skipped), by_id, corpus.mismatched, corpus.mismatches, records)


def _checks(checker: ToneChecker, utterances: Sequence[Utterance], corpus: Corpus) -> dict[Utterance, CheckedRecording]:
    """The verdicts, in order. A recording without speech, or of another text, is skipped."""
    if corpus.aligner_name or corpus.alignments:
        utterances = corpus.timed(utterances)
    else:  # the checker times the rest itself, so only the remarks on labels and texts are needed
        corpus.timed([utterance for utterance in utterances if utterance.words])
        corpus.check_texts([utterance for utterance in utterances if not utterance.words])
    found = {}
    for utterance, one in checker.check(utterances, corpus.pronouncer, corpus.skipped, corpus.cache):
        if one.problem in (NO_SPEECH, OTHER_TEXT):
            corpus.mismatched.append(utterance.id)
            corpus.skipped.add(utterance.id, utterance.audio.path, one.problem)
            continue
        found[utterance] = one
        if one.mismatches:
            corpus.mismatches[utterance.id] = one.mismatches
    unknown = [word for one in found.values() for word in one.unknown]
    if unknown:
        note(f"Words without a pronunciation are not checked: {len(unknown)}, such as {', '.join(unknown[:5])}.")
    for utterance, one in found.items():
        for remark in filter(None, (one.problem, *one.mismatches)):
            note(f"{utterance.id}: {remark}.")
    return {u: replace(one, mismatches=one.mismatches or corpus.mismatches.get(u.id, ())) for u, one in found.items()}


def _threshold(config: CheckConfig) -> float:
    """The score below which `false_alarms` of the reference's syllables lie."""
    shipped = str(resources.files("tonemodel.checkpoints") / "tone_check_reference.tsv")
    path = existing(config.reference or shipped, "reference")
    scores = []
    with text_encoding(None):  # the table is one of ours
        table = list(read_table(path, {"score": ()}, ["score"]))
    for row in table:
        if not (row.cells["score"] or row.problem):  # the syllable was missing, or had no pitch
            continue
        try:
            scores.append(float(row.cells["score"]))
        except ValueError:
            scores.append(np.nan)
        if row.problem or not 0 <= scores[-1] <= 1:
            raise file_error(path, row.problem or "a score must be a number from 0 to 1.", row.line)
    if len(scores) < _LEAST_REFERENCE:
        raise file_error(path, f"a reference needs at least {_LEAST_REFERENCE} syllables, and this has {len(scores)}.")
    return float(np.quantile(scores, config.false_alarms))


def _records(
    selected: Sequence[Utterance], checks: Mapping[Utterance, CheckedRecording], skipped: Skipped
) -> list[dict[str, Any]]:
    """In the order of the input, as `predict` has them."""
    records: dict[str, dict[str, Any]] = {utterance.id: {} for utterance in selected}
    records |= {s.utterance: {"audio": s.file, "syllables": [], "notes": [s.reason]} for s in skipped}
    records |= {u.id: {"audio": str(u.audio.path), **feedback(one).to_dict()} for u, one in checks.items()}
    return [{"utterance": name, **record} for name, record in records.items()]


def _write_textgrids(folder: Path, checks: Mapping[Utterance, CheckedRecording]) -> None:
    """Praat has no empty intervals, so the syllables that were left out in one place share 10 ms on a tier apart."""
    tiers: dict[str, dict[str, list[Interval]]] = {"verdicts": {}, "tones": {}, "left out": {}}
    for utterance, one in checks.items():
        gaps = groupby((s for s in one.syllables if s.start == s.end), lambda s: max(s.start - 0.01, 0))
        tiers["verdicts"][utterance.id] = [Interval(s.start, s.end, s.verdict) for s in one.syllables]
        tiers["tones"][utterance.id] = [Interval(s.start, s.end, str(s.heard)) for s in one.syllables if s.heard]
        tiers["left out"][utterance.id] = [Interval(t, t + 0.01, " ".join(s.syllable for s in own)) for t, own in gaps]
    write_textgrids(folder, [replace(utterance, words=one.words) for utterance, one in checks.items()], tiers)
