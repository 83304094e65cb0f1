"""The page of `check`: each syllable's verdict and contour, with its audio."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tonemodel.alignment.result import Mismatch
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.inference.checker import CheckedRecording, CheckedSyllable
from tonemodel.reports.feedback import SHAPES, Feedback, feedback
from tonemodel.reports.pages import render
from tonemodel.reports.sound import excerpt_address

PASSAGES = 50
"""The most that a page shows."""

_PASSAGE_SECONDS, _MARGIN = 20.0, 0.25
_WIDTH, _HEIGHT, _INSET = 72, 84, 5  # of a syllable's drawing
_LEAST_SPAN = 0.5  # of the pitch axis, in log Hz


class Passage(NamedTuple):
    """Consecutive syllables of one utterance, from its syllable number `first`."""

    utterance: Utterance
    first: int
    syllables: list[CheckedSyllable]

    @property
    def mistakes(self) -> int:
        return sum(syllable.verdict in ("wrong", "missing") for syllable in self.syllables)


def _passages(checks: Mapping[Utterance, CheckedRecording]) -> list[Passage]:
    """The utterances, with long ones divided. If they are too many for a page, those with most mistakes are kept."""
    found: list[Passage] = []
    for utterance, recording in checks.items():
        for number, syllable in enumerate(recording.syllables):
            if not number or syllable.end - found[-1].syllables[0].start > _PASSAGE_SECONDS:
                found.append(Passage(utterance, number, []))
            found[-1].syllables.append(syllable)
    return sorted(found, key=lambda passage: -passage.mistakes)[:PASSAGES] if len(found) > PASSAGES else found


def check_report(
    checks: Mapping[Utterance, CheckedRecording],
    metrics: Mapping[str, float],
    skipped: Skipped,
    mismatches: Mapping[str, Sequence[Mismatch]],
) -> str:
    shown = _passages(checks)
    told = {utterance: feedback(checks[utterance]) for utterance in {passage.utterance for passage in shown}}
    sections = [_section(passage, told[passage.utterance], checks[passage.utterance].problem) for passage in shown]
    count = sum(len(passage.syllables) for passage in shown)
    size = {"width": _WIDTH, "height": _HEIGHT}
    unchecked = {"skipped": list(skipped), "gaps": [(key, str(m)) for key, own in mismatches.items() for m in own]}
    return render("check.html", sections=sections, shown=count, metrics=metrics, shapes=SHAPES, **unchecked, **size)


def _section(passage: Passage, told: Feedback, problem: str | None) -> dict[str, object]:
    utterance, syllables = passage.utterance, told.syllables[passage.first :][: len(passage.syllables)]
    start, end = max(syllables[0].start - _MARGIN, 0), syllables[-1].end + _MARGIN
    lines = [np.log(np.array([s.contour, s.expected_contour], float)) for s in syllables]
    values = np.concatenate(lines, axis=None)
    low, high = np.nanquantile(values, [0.005, 0.995]) if np.isfinite(values).any() else (0, 0)
    middle, span = (low + high) / 2, max(high - low, _LEAST_SPAN)
    cells = [(s, *map(_path, (pair - middle) / span)) for s, pair in zip(syllables, lines, strict=True)]
    audio = excerpt_address(utterance.audio, start, end, longest=2 * _PASSAGE_SECONDS)
    return {"name": utterance.id, "start": start, "audio": audio, "cells": cells, "problem": problem}


def _path(heights: np.ndarray) -> str:
    """An SVG path through heights from -0.5 to 0.5, with a gap at each NaN."""
    xs = np.linspace(_INSET, _WIDTH - _INSET, len(heights))
    ys = _HEIGHT / 2 - heights.clip(-0.55, 0.55) * (_HEIGHT - 2 * _INSET)
    joined = np.isfinite(np.r_[np.nan, heights][:-1])
    points = zip(xs, ys, joined, strict=True)
    return "".join(f"{'L' if join else 'M'}{x:.1f} {y:.1f}" for x, y, join in points if np.isfinite(y))
