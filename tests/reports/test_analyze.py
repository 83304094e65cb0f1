import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from tonemodel.corpus.records import Syllable, Utterance, Word
from tonemodel.evaluation.contour_table import HEADER, ContourTable
from tonemodel.evaluation.corpus_statistics import conditional_entropy, corpus_statistics
from tonemodel.formats.audio import AudioSource
from tonemodel.languages.inventory import Inventory
from tonemodel.reports import corpus_report


def test_the_table_of_a_language_with_six_tones():
    inventory = Inventory("toy", (1, 2, 3, 4, 5, 6), ("k",), ("a",), ("ka",))
    words = (
        Word("甲乙", (Syllable("ka", 6, 0.0, 0.2), Syllable("ka", 1, 0.2, 0.4))),
        Word("丙", (Syllable("ka", 2, 0.6, 0.8),)),
    )
    measured = np.repeat([np.nan, 100, 400, np.nan, 200], [4, 16, 20, 20, 20])
    pitch = np.column_stack([measured, np.nan_to_num(measured, nan=100)])
    said, whispered = (Utterance(name, AudioSource(Path(name)), name, words=words) for name in ("anna", "bo"))
    table = ContourTable([(said, pitch), (whispered, pitch * [np.nan, 1])], inventory)
    rows = [dict(zip(HEADER, row, strict=True)) for row in table.rows()]

    assert [list(row.values())[1:9] for row in rows[:3]] == [
        ["anna", "甲乙", "ka6", 6, "pause", 1, "0.000", "0.200"],
        ["anna", "甲乙", "ka1", 1, 6, "pause", "0.200", "0.200"],
        ["anna", "丙", "ka2", 2, "pause", "pause", "0.600", "0.200"],
    ]
    assert [rows[0][f"hz{point}"] for point in range(1, 11)] == [None] * 2 + ["100.00"] * 8
    mean = (16 * 0 + 20 * 24 + 20 * 12) / 56  # in semitones above 100 Hz
    assert [float(row["st5"]) for row in rows[:3]] == pytest.approx([-mean, 24 - mean, 12 - mean], abs=0.05)
    assert [list(row.values())[9:] for row in rows[3:]] == [[None] * 20] * 3
    statistics = corpus_statistics(table)
    assert (statistics["syllables"], list(statistics["tones"])) == (3, ["1", "2", "6"])


def test_the_context_panels_show_every_curve_whole(monkeypatch):
    monkeypatch.setattr(corpus_report, "inline_svg", lambda figure: figure)
    tones = {"1": {"by_left": {"2": [3] * 10}}, "2": {"by_left": {"pause": np.linspace(-9, 7, 10)}}}
    for panel in corpus_report._contexts(tones, "left").axes:
        (left, right), (bottom, top) = panel.get_xlim(), panel.get_ylim()
        assert left <= 0 and right >= 1 and bottom < -9 and top > 7


def test_conditional_entropy_of_planted_gaussians():
    classes = np.repeat([1, 2], [3000, 9000])
    curves = np.random.default_rng(0).normal(10 * classes, classes)[:, None]
    expected = (0.25 * norm(scale=1).entropy() + 0.75 * norm(scale=2).entropy()) / np.log(2)
    assert conditional_entropy(curves, classes) == pytest.approx([expected], abs=0.03)


def test_the_analysis_finds_the_shapes_that_were_synthesised(cli):
    cli("analyze", "data.split=all", "out=analysis")
    found = json.loads(Path("analysis/analysis.json").read_text())
    level, rising, low, falling = (np.array(found["tones"][tone]["contour"]) for tone in "1234")
    assert level[5:].mean() > low[5:].mean() + 3
    assert rising[8] - rising[4] > 1 > -1 > falling[8] - falling[4]
    bits = found["entropy_bits"]
    assert bits["tone and left tone"][1] < bits["tone"][1] - 0.1  # the carry-over from the tone before
    assert found["speakers"]["female01"]["median_hz"] > 1.2 * found["speakers"]["male01"]["median_hz"]
    assert Path("analysis/report.html").read_text(encoding="utf-8").count("<svg") == 4
    assert len(Path("analysis/contours.tsv").read_text(encoding="utf-8").splitlines()) == 1 + found["syllables"]


def test_an_unknown_utterance_gets_the_nearest(cli):
    assert "Did you mean 'synthetic_male05_001'" in cli("analyze", "utterance=synthetic-male05_001", fails=True).err
