"""Runs a verb's pipeline and prints its result."""

import importlib
import json
import shlex
import sys
from contextlib import redirect_stdout
from typing import Any

from tonemodel.config.records import STDIN, ExportConfig, PredictConfig, VerbConfig
from tonemodel.formats.text import text_encoding
from tonemodel.pipelines.results import CheckResult, RecognitionResult, Result, ScoreResult, TimedResult
from tonemodel.progress import note

_OVERLAPS = {
    "training_overlap": "in the training audio",
    "bigram_overlap": "in the bigram's text",
    "language_model_overlap": "in the language model's text",
}


def run_verb(config: VerbConfig) -> None:
    if isinstance(config, PredictConfig) and STDIN in config.files:
        from tonemodel.cli.live import print_live

        print_live(config)
        return
    verb = config.verb
    pipeline = importlib.import_module(f"tonemodel.pipelines.{verb}")
    with text_encoding(config.text_encoding):
        if verb == "predict" and config.settings["format"] == "table":  # prints each recording as soon as it is ready
            from tonemodel.cli.tables import print_predictions

            pipeline.run(config, print_predictions)
            return
        result = pipeline.run(config)
    if isinstance(result, TimedResult) and config.settings.get("files"):
        _print_times(result)
        with redirect_stdout(sys.stderr):  # the table is the only output, for a pipe
            _print_summary(config, result)
    else:
        _print_summary(config, result)


def _print_summary(config: VerbConfig, result: Any) -> None:
    folder, counts = result.folder, result.metrics
    match config.verb:
        case "train" | "evaluate":
            _print_scores(result)
        case "decode" | "rescore":
            _print_error_rates(result)
        case "export" if isinstance(config, ExportConfig) and config.format == "onnx":
            print(f"Wrote {folder / 'model.onnx'}")
        case "export":
            print(f"Wrote posteriors of {_utterances(counts['utterances'])} to {folder}")
        case "features":
            print(f"Wrote features of {_utterances(counts['utterances'])} to {folder}")
        case "align":
            ctm = folder / "syllables.ctm"
            print(f"Aligned {counts['syllables']} syllables in {counts['utterances']} utterances: {ctm}")
            if result.flagged:
                print(f"{len(result.flagged)} may have the wrong transcript: {folder / 'confidence.tsv'}")
            if passages := sum(map(len, result.mismatches.values())):
                print(f"Passages that the text or the audio lacks: {passages}. See {folder / 'mismatches.tsv'}")
        case "check" | "predict" if result.json is not None:
            print(json.dumps(result.json))  # in ASCII, which any console can print
        case "check":
            _print_checks(result)
        case "lm":
            _print_language_models(result)
        case "analyze":
            print(f"Report: {folder / 'report.html'}")


def _print_times(result: TimedResult) -> None:
    from tonemodel.cli.tables import print_table

    rows = (
        ((name, level, f"{start:.2f}", f"{end:.2f}", label), False)
        for name in result.words
        for level, intervals in (("word", result.words[name]), ("character", result.characters[name]))
        for start, end, label in intervals
    )
    print_table(("utterance", "level", "start", "end", "text"), rows)


def _print_scores(result: ScoreResult) -> None:
    from tonemodel.evaluation.comparison import in_words  # `train` must start without its imports

    for split, assessment in result.assessments.items():
        print(f"{split}{_caveat(result)}: {assessment.summary()}{_overlaps(assessment.metrics)}")
        if baseline := assessment.metrics.get("baseline"):
            print(f"  {in_words(baseline)}{_overlaps(baseline)}")
    if result.metrics:  # in a DDP run, only rank 0 has any
        print(f"Report: {result.folder / 'report.html'}")


def _print_error_rates(result: RecognitionResult) -> None:
    from tonemodel.evaluation.error_rates import MEASURES  # `train` must start without its imports

    if result.tuned:
        print("Tuned:", *(shlex.quote(f"{key}={value}".replace(" ", "")) for key, value in result.tuned.items()))
    print(f"{_utterances(len(result.hypotheses))}: {result.folder / 'hypotheses.txt'}")
    for measure in MEASURES:
        if (rate := result.metrics.get(f"{measure}_error_rate")) is not None:
            others = "; ".join(
                f"{name.replace('_', ' ')} {other['error_rate']:.1%}, p = {other['p']:.2g}"
                for name, compared in result.metrics.items()
                if name.startswith(("first_pass", "best_path", "baseline")) and (other := compared.get(measure))
            )
            caveats = _caveat(result) + _overlaps(result.metrics)
            print(f"{measure.replace('_', ' ')} error rate {rate:.1%}{others and f' ({others})'}{caveats}")


def _print_checks(result: CheckResult) -> None:
    from tonemodel.cli.tables import print_table
    from tonemodel.pipelines.check import HEADER, VERDICTS, rows

    print_table(HEADER, ((row, row[-1] == "wrong") for row in rows(result.checks)))
    if result.checks:
        page = f" See {result.folder / 'report.html'}" if result.folder else ""
        counts = ", ".join(f"{result.metrics[verdict]} {verdict}" for verdict in VERDICTS if result.metrics[verdict])
        note(f"Syllables: {counts}.{page}")


def _print_language_models(result: Result) -> None:
    folder, metrics = result.folder, result.metrics
    print(f"{metrics['words']} words: {folder / 'lexicon.txt'}")
    for name in (key.removesuffix("s") for key in metrics if key.endswith("grams")):
        print(f"{metrics[f'{name}s']} {name}s from {metrics['lines']} lines: {folder / f'{name}.arpa'}")
    if held_out := metrics.get("held_out"):
        size = f"{held_out['syllables']} syllables, and {held_out['unknown']} unknown characters or words not scored"
        print(f"\nPerplexity per syllable on {held_out['name']} ({size})")
        for name, model in metrics["models"].items():
            _print_perplexities(name, model)


def _print_perplexities(name: str, model: dict[str, Any]) -> None:
    level = "" if name == "bigram" else f" (its bigram level: {model['bigram_level_perplexity']:.1f})"
    print(f"{name}: {model['perplexity']:.1f}{level}")
    if len(model["weights"]) > 1:
        for source, weight in model["weights"].items():
            print(f"  weight {weight:.3f}  alone {model['source_perplexities'][source]:7.1f}  {source}")


def _utterances(count: int) -> str:
    return f"{count} utterance{'s' * (count != 1)}"


def _overlaps(metrics: dict[str, Any]) -> str:
    """A note for a score that includes what the models have learned from."""
    found = [f"{_utterances(metrics[key])} {where}" for key, where in _OVERLAPS.items() if metrics.get(key)]
    return f" (not held out: {', '.join(found)})" if found else ""


def _caveat(result: Result) -> str:
    """A note such as " (synthetic speech)" for a score that was not measured on real recordings."""
    names = "synthetic_speech", "simulated_telephone"
    return "".join(f" ({name.replace('_', ' ')})" for name in names if result.metrics[name])
