import numpy as np

from tonemodel.corpus.records import Syllable, Utterance, Word
from tonemodel.evaluation.contour_table import ContourTable
from tonemodel.evaluation.corpus_statistics import corpus_statistics
from tonemodel.formats.audio import AudioSource
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.models.base import TonePattern
from tonemodel.reports.corpus_report import corpus_report
from tonemodel.reports.model_report import model_report

MARKUP, ESCAPED = "<script>{{ 1 }}", "&lt;script&gt;{{ 1 }}"


def test_a_corpus_of_one_syllable_gets_its_page_with_its_names_as_text(tmp_path):
    words = (Word("妈", (Syllable("ma", 1, 0.1, 0.3),)),)
    utterance, pitch = Utterance(MARKUP, AudioSource(tmp_path), MARKUP, words=words), np.full((40, 2), 200.0)
    page = corpus_report(
        {**corpus_statistics(ContourTable([(utterance, pitch)], MANDARIN)), "synthetic_speech": True},
        utterance,
        {"pitch": pitch[:, 0], "smooth": pitch[:, 1]},
    )
    assert "<script>" not in page and page.count(ESCAPED) == 2


def test_leaves_without_examples_are_left_out_of_the_tree():
    def leaf(syllables, *conditions):
        return TonePattern(1, conditions, syllables, np.arange(3.0)[None], np.ones(1))

    patterns = [
        leaf(0, ("after a pause", True)),
        leaf(7, ("after a pause", False), ("before tone 3", True)),
        leaf(9, ("after a pause", False), ("before tone 3", False)),
    ]
    page = model_report({"model": MARKUP, "parameters": 1, "skipped": 0, "synthetic_speech": True}, patterns, [])
    assert "before tone 3?" in page and "7 syllables" in page and "9 syllables" in page
    assert "<script>" not in page and ESCAPED in page
