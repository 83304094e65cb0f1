"""What the verbs return."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # `train` imports this module before it may import torch
    from tonemodel.alignment.result import Mismatch
    from tonemodel.corpus.records import Utterance
    from tonemodel.corpus.skipped import Skip
    from tonemodel.evaluation.assessment import Assessment
    from tonemodel.formats.intervals import Interval
    from tonemodel.inference.checker import CheckedSyllable
    from tonemodel.inference.recording import Prediction


@dataclass(frozen=True)
class Result:
    folder: Path  # where the verb wrote its files
    metrics: dict[str, Any]  # its scores or counts
    skipped: list[Skip] = field(repr=False)  # the `utterance`, `file` and `reason` of each utterance left out


@dataclass(frozen=True)
class ScoreResult(Result):
    assessments: dict[str, Assessment] = field(repr=False)  # each split's tone posteriors


@dataclass(frozen=True)
class MatrixResult(Result):
    labels: list[str] = field(repr=False)  # the names of the columns


@dataclass(frozen=True, kw_only=True)
class TimedResult(Result):
    words: dict[str, list[Interval]] = field(repr=False)  # by utterance id: each one's `start`, `end` and `label`
    characters: dict[str, list[Interval]] = field(repr=False)


@dataclass(frozen=True)
class AlignmentResult(TimedResult):
    utterances: list[Utterance] = field(repr=False)  # with timed `words` and `syllables`
    confidence: dict[str, float] = field(repr=False)  # by utterance id: from 0 to 1, that the transcript is right
    flagged: list[str] = field(repr=False)  # the ids whose transcript is probably wrong
    mismatches: dict[str, tuple[Mismatch, ...]] = field(repr=False)  # by id: what the text or the audio lacks


@dataclass(frozen=True)
class RecognitionResult(TimedResult):
    hypotheses: dict[str, list[str]] = field(repr=False)  # by utterance id: the best words, or the consensus
    tuned: dict[str, Any] = field(default_factory=dict)  # the weights that `tune=` found


@dataclass(frozen=True)
class PredictionResult:
    folder: Path | None  # None without `out=`
    metrics: dict[str, Any]
    skipped: list[Skip] = field(repr=False)
    predictions: dict[Path, Prediction] = field(repr=False)  # by file
    json: list[dict[str, Any]] | None = field(default=None, repr=False)  # with format=json, what the command prints


@dataclass(frozen=True)
class CheckResult:
    folder: Path | None  # None without `out=`
    metrics: dict[str, Any]
    skipped: list[Skip] = field(repr=False)
    checks: dict[str, list[CheckedSyllable]] = field(repr=False)  # by utterance id
    mismatched: list[str] = field(repr=False)  # the ids whose recording does not say their text; they have no checks
    mismatches: dict[str, tuple[Mismatch, ...]] = field(default_factory=dict, repr=False)  # as in AlignmentResult
    json: list[dict[str, Any]] | None = field(default=None, repr=False)  # with format=json, what the command prints
