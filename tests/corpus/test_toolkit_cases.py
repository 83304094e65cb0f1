"""The shared cases of files as other tools write them."""

import numpy as np
import pytest

from tonemodel.corpus.alignments import attach_alignments
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import training_splits
from tonemodel.formats.audio import read_audio
from tonemodel.languages.mandarin.pronunciation import Pronouncer

SENTENCE = "我要直接去机场"


@pytest.fixture
def read(shared):
    def read(layout, root, alignments=None):
        skipped = Skipped()
        utterances = read_corpus(layout, skipped, shared / "cases" / root)
        if alignments:
            utterances = attach_alignments(utterances, shared / "cases" / alignments, skipped, Pronouncer())
        assert not skipped
        return utterances

    return read


def pinyin(utterance):
    return " ".join(syllable.pinyin for syllable in utterance.syllables)


@pytest.mark.parametrize(
    ("layout", "root", "starts"),
    [
        ("folder", "subtitles", [0.2, 0.2]),
        ("folder", "binary-textgrid", [0]),
        ("table", "lists", [0]),
        ("table", "lists/data.list", [0]),
        ("table", "lists/train.jsonl", [0]),
        ("kaldi", "lists", [0]),
    ],
)
def test_transcripts(read, layout, root, starts):
    utterances = read(layout, f"recordings/{root}")
    assert [(u.text, u.audio.start) for u in utterances] == [(SENTENCE, start) for start in starts]
    assert [len(read_audio(u.audio)) for u in utterances] == [30832 - round(16000 * start) for start in starts]


def test_a_tier_of_syllables(read):
    (utterance,) = read("folder", "recordings/syllable-tier")
    assert pinyin(utterance) == "wo3 yao4 zhi2 jie1 qu4 ji1 chang3"
    assert [s.start for s in utterance.syllables] == [0.37, 0.51, 0.67, 0.84, 1.02, 1.26, 1.45]


def test_lhotse(read):
    splits = training_splits(read("lhotse", "toolkits/lhotse_validated"), 0)
    assert {name: [u.id for u in part] for name, part in splits.items()} == {
        "train": ["a"],
        "dev": ["b"],
        "test": ["c"],
    }
    assert read("lhotse", "toolkits/lhotse_aishell3")[0].pinyin == "yin1 wei2"


def test_kaldi(read):
    calls = read("kaldi", "toolkits/kaldi_reco2file", "toolkits/kaldi_reco2file/scoring.ctm")
    assert {u.id: pinyin(u) for u in calls} == {"u1": "ma1", "u2": "ma4"}
    assert [len(read_audio(u.audio)) for u in read("kaldi", "toolkits/kaldi_stream")] == [12800] * 3


def test_mfa(read):
    voices = {u.speaker: read_audio(u.audio) for u in read("folder", "toolkits/mfa_stereo")}
    pitches = {speaker: np.abs(np.fft.rfft(samples, 16000)).argmax() for speaker, samples in voices.items()}
    assert pitches == pytest.approx({"bo": 110, "anna": 250}, abs=2)
    root = "toolkits/mfa_sandhi"
    assert pinyin(read("folder", f"{root}/corpus", f"{root}/aligned")[0]) == "ni2 hao3"
    assert pinyin(read("folder", f"{root}/corpus", f"{root}/csv")[0]) == "ni2"  # the file ends after one syllable
