import numpy as np
import pytest
import soundfile
from scipy.signal import square

import tonemodel
from tonemodel.corpus.demo import demo_corpus

RATE = 16000
TIMES = np.arange(3 * RATE) / RATE
SENTENCE = "在老挝，法语是重要的少数语言"


@pytest.fixture(scope="module")
def checker():
    return tonemodel.Checker.load()


@pytest.fixture
def clip(shared):
    def read(name):
        samples, rate = soundfile.read(shared / name)
        assert rate == RATE
        return samples

    return read


def verdicts(result):
    return [one.verdict for one in result]


def beeps(*hz, wave=np.sin):
    tones = sum(wave(2 * np.pi * one * TIMES) for one in hz) * (TIMES % 0.7 < 0.35)
    return 0.2 * tones + np.random.default_rng(0).normal(0, 3e-4, len(TIMES))


@pytest.mark.parametrize(
    "samples", [beeps(450), beeps(480, 620), beeps(440, 480), beeps(220, wave=square)], ids=range(4)
)
def test_beeps_are_no_syllables(checker, samples):
    assert tonemodel.load().predict(samples) == []
    assert verdicts(checker.check(samples, "一")) == ["missing"]


def test_noise_is_no_speech(checker, clip):
    result = checker.check(clip("cases/faults/noise/room5.wav"), "你好")
    assert verdicts(result) == ["missing"] * 2 and "no speech" in result.notes[0]
    bursts = np.random.default_rng(0).normal(0, 0.1, len(TIMES)) * (TIMES % 0.6 < 0.25)
    assert not {"ok", "wrong"} & {*verdicts(checker.check(bursts, "四十四"))}


def test_a_whisper_is_unsure(checker, clip):
    result = checker.check(clip("cases/faults/whispered/a/whispered.flac"), SENTENCE)
    assert {(one.verdict, one.heard, one.score) for one in result} == {("unsure", None, None)}
    assert "whisper" in result.notes[0]


def test_syllables_that_are_cut_off_are_missing(checker, clip):
    end = verdicts(checker.check(clip("cases/faults/cut-off/a/end.flac"), SENTENCE))
    assert [one == "missing" for one in end] == [False] * 10 + [True] * 3
    start = verdicts(checker.check(clip("cases/faults/cut-off/a/start.flac"), "这些输入与浮栅仅有电容耦合连接"))
    assert [one == "missing" for one in start[:4]] == [True, True, False, False]


def test_a_syllable_that_is_left_out_in_the_middle_displaces_no_other(checker, feature_cache):
    utterance = demo_corpus(feature_cache, utterances=20)[0]
    samples, syllables = soundfile.read(utterance.audio.path)[0], utterance.syllables
    gone = syllables[4]
    result = checker.check(np.delete(samples, slice(int(gone.start * RATE), int(gone.end * RATE))), utterance.text)
    assert [one.verdict == "missing" for one in result] == [one is gone for one in syllables]
    middles = [(one.start + one.end) / 2 - (gone.end - gone.start) * (one.start > gone.start) for one in syllables]
    assert all(one.start < at < one.end for one, at in zip(result, middles, strict=True) if one.verdict != "missing")


def test_a_reading_may_begin_far_into_the_text(checker, clip):
    result = checker.check(clip("cases/faults/same-names/anna/01.flac"), "今天天气很好，" * 12 + SENTENCE)
    assert [one == "missing" for one in verdicts(result)] == [True] * 72 + [False] * 13


def test_another_syllable_is_missing_whatever_its_tone(checker, shared):
    three = shared / "corpora/isolated/chenwang/chenwang_san1.opus"
    assert [verdicts(checker.check(three, text)) for text in "三伞七"] == [["ok"], ["wrong"], ["missing"]]


def test_the_words_of_a_list_are_checked_as_they_are_alone(checker, clip):
    words = [clip(f"corpora/isolated/chenwang/chenwang_{name}.opus") for name in ("yi1", "er4", "san1", "shi2")]
    samples = np.concatenate([part for word in words for part in (word, np.zeros(RATE // 2))])
    assert verdicts(checker.check(samples, "yi1, er4, san4, shi2")) == ["ok", "ok", "wrong", "ok"]


def test_a_syllable_is_ok_only_if_its_own_tone_is_heard(clip):
    lenient = tonemodel.Checker.load(false_alarms=1e-9)
    text = "zai1 lao1 wo1 fa1 yu1 shi1 zhong1 yao1 de1 shao1 shu1 yu1 yan1"
    result = lenient.check(clip("cases/faults/same-names/anna/01.flac"), text)
    assert "unsure" in verdicts(result) and {one.heard for one in result if one.verdict == "ok"} == {1}
