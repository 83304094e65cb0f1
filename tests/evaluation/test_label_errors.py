"""The likely label errors: which they are, their table, and their section of the report."""

import base64
import io
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tonemodel.corpus.records import Syllable, Utterance, Word
from tonemodel.evaluation.assessment import Assessment
from tonemodel.evaluation.label_errors import likely_label_errors, write_label_errors
from tonemodel.formats.audio import AudioSource
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.reports.model_report import model_report
from tonemodel.reports.sound import excerpt_address

TEXT = '=1+1 "><b id="x">你好\t吗'
SAMPLES = np.random.default_rng(0).uniform(-0.9, 0.9, (10 * 16000, 2))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def source(tmp_path):
    soundfile.write(tmp_path / "a.wav", SAMPLES, 16000)
    return AudioSource(tmp_path / "a.wav", 2.0, 4.0, channel=1)


@pytest.fixture
def assessment(source):
    words = (
        Word("<i>你好", (Syllable("ni", 2, 0.1, 0.5), Syllable("hao", 3, 0.5, 1.0))),
        Word("吗", (Syllable("ma", 5, 1.5, 1.9),)),
    )
    tones = np.array([[0.02, 0.05, 0.9, 0.02, 0.01], [0.7, 0.05, 0.15, 0.05, 0.05], [0.96, 0.01, 0.01, 0.01, 0.01]])
    return Assessment([(Utterance("<u>", source, "anna", TEXT, words=words), tones)], MANDARIN)


def report(assessment):
    metrics = {"model": "m", "parameters": 1, "skipped": 0, "synthetic_speech": False, "split": "dev"}
    return Page(model_report(metrics | assessment.metrics, [], [], likely_label_errors(assessment)))


def test_the_table_lists_confident_disagreements_with_the_least_probable_label_first(assessment, tmp_path):
    write_label_errors(tmp_path / "errors.tsv", likely_label_errors(assessment))
    text = "'" + TEXT.replace("\t", " ")
    assert [line.split("\t") for line in (tmp_path / "errors.tsv").read_text("utf-8").splitlines()] == [
        ["utterance", "start", "end", "syllable", "word", "predicted", "p_reference", "text"],
        ["<u>", "1.500", "1.900", "ma5", "吗", "1", "0.010000", text],
        ["<u>", "0.100", "0.500", "ni2", "<i>你好", "3", "0.050000", text],
    ]


def test_the_report_shows_the_users_text_as_text(assessment):
    page = report(assessment)
    assert {"<u>", "<i>你好"} <= set(page.texts)
    assert [own["title"] for tag, own in page.tags if tag == "td" and "title" in own] == [TEXT, TEXT]
    assert not any(own.get("id") == "x" for _, own in page.tags)


def test_the_report_plays_each_syllable_with_context_from_its_own_segment_and_channel(assessment):
    addresses = [own["src"] for tag, own in report(assessment).tags if tag == "audio"]
    for address, (start, end) in zip(addresses, [(3.1, 4.0), (2.0, 2.9)], strict=True):
        samples, rate = soundfile.read(io.BytesIO(base64.b64decode(address.removeprefix("data:audio/flac;base64,"))))
        np.testing.assert_allclose(samples, SAMPLES[round(start * rate) : round(end * rate), 1], atol=1e-3)


def test_audio_that_is_long_or_gone_is_left_out_and_its_row_stays(assessment, source):
    whole = AudioSource(source.path)
    assert excerpt_address(whole, 9.5, 10.4)
    assert excerpt_address(whole, 1, 7) is None
    source.path.unlink()
    page = report(assessment)
    assert "ma5" in page.texts
    assert "audio" not in dict(page.tags)


def test_evaluate_lists_the_rows_of_its_syllable_table_that_are_suspect(cli):
    cli("evaluate", "checkpoint=msptm", "data.utterances=20", "data.split=train", "out=out")
    syllables, errors = (
        [line.split("\t") for line in Path("out", name).read_text("utf-8").splitlines()[1:]]
        for name in ("syllables.tsv", "label_errors.tsv")
    )
    suspect = [row[:4] for row in syllables if float(row[5 + int(row[4])]) < 0.1]
    assert sorted(row[:4] for row in errors) == sorted(suspect) != []
    assert Path("out/report.html").read_text("utf-8").count("<audio") == min(len(errors), 30)
