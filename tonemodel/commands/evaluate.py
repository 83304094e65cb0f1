"""`tonemodel evaluate`, and the scoring that also ends a training run."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tonemodel.commands.config import Config
from tonemodel.commands.corpora import Corpus, require_some
from tonemodel.commands.folders import output_folder
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.files import write_text
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.predictor import Predictor, load
from tonemodel.reports.assessment import Assessment
from tonemodel.reports.model_report import model_report


def run(config: Config) -> None:
    folder, skipped = output_folder(config, "evaluate"), Skipped()
    predictor = load(config["checkpoint"], config["device"], config["cache"], config["allow_code"])
    corpus = Corpus(config, skipped)
    utterances = corpus.timed(corpus.selected())
    assessment = assess(predictor, utterances, skipped)
    require_some(len(assessment), "evaluate", skipped)
    splits = {utterance.split or "all" for utterance in utterances}
    publish(folder, predictor.checkpoint, corpus, {splits.pop() if len(splits) == 1 else "all": assessment})


def assess(predictor: Predictor, utterances: Sequence[Utterance], skipped: Skipped) -> Assessment:
    """Score the model on aligned utterances."""
    return Assessment(predictor.tone_posteriors(utterances, skipped))


def publish(
    folder: Path,
    checkpoint: Checkpoint,
    corpus: Corpus,
    assessments: Mapping[str, Assessment],
    history: Sequence[dict[str, Any]] = (),
) -> None:
    """Write the metrics, the table of syllables and the report. The first assessment is the headline one."""
    synthetic = corpus.data["layout"] == "demo"
    metrics: dict[str, Any] = {"model": checkpoint.name, "parameters": checkpoint.model.parameter_count()}
    metrics |= {"synthetic_speech": synthetic, "skipped": len(corpus.skipped)}
    for place, (split, assessment) in enumerate(assessments.items()):
        if place == 0:
            metrics |= {"split": split, **assessment.metrics}
            assessment.write_syllables(folder / "syllables.tsv")
        else:
            metrics[split] = assessment.metrics
    write_text(folder / "report.html", model_report(metrics, checkpoint.model.tone_patterns(), history))
    corpus.skipped.report(folder)
    write_text(folder / "metrics.json", json.dumps(metrics, indent=2, ensure_ascii=False) + "\n")
    for split, assessment in assessments.items():
        print(f"{split}{' (synthetic speech)' * synthetic}: {assessment.summary()}")
    print(f"Report: {folder / 'report.html'}")
