"""Scores a model's tones against a corpus's transcripts. A training run ends with the same scoring."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tonemodel.config.records import EvaluateConfig
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import require
from tonemodel.evaluation.assessment import Assessment, recognition_errors
from tonemodel.evaluation.comparison import compared
from tonemodel.evaluation.label_errors import LabelError, likely_label_errors, write_label_errors
from tonemodel.files import write_json, write_text
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.predictor import Predictor, load
from tonemodel.models.frame.scorer import FrameScorer
from tonemodel.pipelines.corpora import Corpus, require_some
from tonemodel.pipelines.held_out import overlaps
from tonemodel.pipelines.old_runs import includes_training_set
from tonemodel.pipelines.output import Output, writes_folder
from tonemodel.pipelines.results import ScoreResult
from tonemodel.progress import note
from tonemodel.reports.model_report import model_report
from tonemodel.training.tasks.frames import frame_targets


@writes_folder
def run(config: EvaluateConfig, out: Output) -> ScoreResult:
    out.claim("metrics.json", "report.html", "syllables.tsv", "label_errors.tsv", "skipped.tsv")
    predictor = load(
        config.checkpoint, config.device, config.cache, config.allow_code, config.merge, config.alone, config.bigram
    )
    baseline = None
    if config.baseline:
        baseline = load(
            config.baseline, config.device, config.cache, config.allow_code, (), config.alone, config.bigram
        )
        theirs, own = baseline.model.inventory, predictor.model.inventory
        require(baseline.model.has_tones, f"this {baseline.checkpoint.name} model has no tones, so it is no baseline.")
        require(theirs.is_like(own), f"a model of {theirs.name} is no baseline for one of {own.name}.")
    corpus = Corpus.of(config, out, predictor.checkpoints, predictor.checkpoint.recipe)
    folder, skipped = out.draft, corpus.skipped
    utterances = corpus.with_targets(predictor.model, corpus.timed(corpus.selected()))
    corpus.warn_of_unused(config)
    assessment = assess(predictor, utterances, skipped)
    require_some(len(assessment), "evaluate", skipped)
    counts = overlaps(predictor.checkpoints, [u for u in utterances if u.id not in skipped], corpus.identify)
    if counts["training_overlap"] is None and includes_training_set(
        predictor.checkpoint.trained_on, corpus, utterances
    ):
        note("These scores include the model's own training data. For held-out scores, add data.split=test.")
        counts["training_overlap"] = predictor.checkpoint.trained_on["utterances"]
    assessment.metrics |= counts
    if baseline:
        compare(assessment, score_baseline(baseline, f"the baseline {baseline.checkpoint.name}", utterances, corpus))
    splits = {utterance.split or "all" for utterance in utterances}
    split = splits.pop() if len(splits) == 1 else "all"
    write_label_errors(folder / "label_errors.tsv", suspects := likely_label_errors(assessment))
    return write_scores(folder, predictor.checkpoint, corpus, {split: assessment}, suspects=suspects)


def assess(predictor: Predictor, utterances: Sequence[Utterance], skipped: Skipped) -> Assessment:
    """Score the model on aligned utterances."""
    if not (predictor.merges_frames if predictor.merged else isinstance(predictor.model, FrameScorer)):
        results = list(predictor.syllable_scores(utterances, skipped, recognise=True))
        assessment = Assessment(((result.utterance, result.tones) for result in results), predictor.model.inventory)
        if pairs := [(r.utterance.syllables, r.recognised) for r in results if r.recognised is not None]:
            assessment.metrics |= recognition_errors(pairs, with_bases=predictor.model.has_ctc)
        return assessment
    scored, frames, correct = [], 0, 0
    for utterance, scores, tones in predictor.pooled_scores(utterances, skipped):
        scored.append((utterance, tones))
        targets = frame_targets(predictor.model, utterance.syllables, len(scores))
        frames, correct = frames + len(targets), correct + int((scores.argmax(1).cpu().numpy() == targets).sum())
    assessment = Assessment(scored, predictor.model.inventory)
    if scored:
        assessment.metrics |= {"frames": frames, "frame_accuracy": correct / frames}
    return assessment


class Baseline(NamedTuple):
    name: str
    assessment: Assessment
    overlaps: dict[str, int | None]


def score_baseline(predictor: Predictor, name: str, utterances: Sequence[Utterance], corpus: Corpus) -> Baseline:
    usable, failed = [utterance for utterance in utterances if utterance.id not in corpus.skipped], Skipped()
    assessment = Assessment(predictor.tone_posteriors(usable, failed), predictor.model.inventory)
    scored = [utterance for utterance in usable if utterance.id not in failed]
    return Baseline(name, assessment, overlaps(predictor.checkpoints, scored, corpus.identify, name))


def compare(assessment: Assessment, baseline: Baseline) -> None:
    """Add the comparison with the `baseline` to the metrics."""
    name, comparison = baseline.name, compared(assessment, baseline.assessment)
    if (count := comparison["syllables"] if comparison else 0) < len(assessment):
        note(f"Only {count} of the {len(assessment)} syllables are compared, since {name} cannot score the others.")
    if comparison:
        assessment.metrics["baseline"] = {"model": name, **comparison, **baseline.overlaps}


def write_scores(
    folder: Path,
    checkpoint: Checkpoint,
    corpus: Corpus,
    assessments: Mapping[str, Assessment],
    history: Sequence[dict[str, Any]] = (),
    suspects: Sequence[LabelError] = (),
) -> ScoreResult:
    """Write the metrics, the table of syllables and the report. The first split's metrics are at the top level."""
    metrics: dict[str, Any] = {"model": checkpoint.name, "parameters": checkpoint.model.parameter_count()}
    metrics |= {**corpus.conditions, "skipped": len(corpus.skipped)}
    for place, (split, assessment) in enumerate(assessments.items()):
        if place == 0:
            metrics |= {"split": split, **assessment.metrics}
            assessment.write_syllables(folder / "syllables.tsv")
        else:
            metrics[split] = assessment.metrics
    write_text(folder / "report.html", model_report(metrics, checkpoint.model.tone_patterns(), history, suspects))
    corpus.skipped.report(folder)
    write_json(folder / "metrics.json", metrics)
    return ScoreResult(folder, metrics, list(corpus.skipped), dict(assessments))
