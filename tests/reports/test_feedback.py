import json
from pathlib import Path

import numpy as np
import pytest

from tonemodel.corpus.records import Syllable, Utterance, Word
from tonemodel.corpus.skipped import Skipped
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.textgrid import read_textgrid
from tonemodel.inference.checker import CheckedRecording, CheckedSyllable
from tonemodel.inference.contours import contours
from tonemodel.pipelines.check import _write_textgrids
from tonemodel.reports.check_report import check_report
from tonemodel.reports.feedback import feedback


def targets(tones, gap=0.0):
    """The expected semitones of syllables of 0.4 s that were said on one pitch, after 0.1 s without voice."""
    starts = [n * (0.4 + gap) for n in range(len(tones))]
    words = [Word("ma", (Syllable("ma", tone, t, t + 0.4),)) for tone, t in zip(tones, starts, strict=True)]
    pitch = np.tile(np.repeat([0, 200.0, 0], [10, 30, round(100 * gap)]), len(tones))
    return [12 * np.log2(contour.expected[10:] / 200) for contour in contours(words, pitch)]


@pytest.mark.parametrize("in_one_recording", [False, True])
def test_isolated_syllables_are_expected_as_55_35_214_and_51(in_one_recording):
    tones = 1, 2, 3, 4
    level, rising, dipping, falling = targets(tones, 0.5) if in_one_recording else (targets([t])[0] for t in tones)
    assert np.ptp(level) < 0.5
    assert rising[-1] - rising[0] > 4
    assert min(dipping[0], dipping[-1]) - dipping[15] > 3
    assert falling[0] - falling[-1] > 8


def test_in_a_word_a_third_tone_stays_low_and_a_neutral_one_follows_it_higher():
    third, neutral = targets([3, 5])
    assert third[-1] < third[0] < neutral.mean()
    first, neutral = targets([1, 5])
    assert neutral.max() < first.min()


def test_every_verdict_is_told_in_words_on_the_page_and_in_the_textgrid(tmp_path):
    cases = {
        CheckedSyllable(0.0, 0.2, "ma1", 4, 0.1, "wrong"): "falling, where a level tone is expected",
        CheckedSyllable(0.2, 0.4, "ma2", 3, 0.4, "unsure"): "perhaps low, where a rising tone is expected",
        CheckedSyllable(0.4, 0.6, "ma4", 4, 0.9, "ok"): "falling, as expected",
        CheckedSyllable(0.6, 0.8, "ma4", None, None, "unsure"): "no pitch to go by",
        CheckedSyllable(0.8, 0.8, "ma3", None, None, "missing"): "not said",
        CheckedSyllable(0.8, 0.8, "ma5", None, None, "missing"): "not said",
    }
    word = Word("妈麻骂骂马吗", tuple(Syllable("ma", int(s.syllable[-1]), s.start, s.end) for s in cases))
    recording = CheckedRecording(list(cases), (word,), np.repeat([200.0, 0], [60, 20]), unknown=("<b>",))
    told = feedback(recording)
    assert [(one.hanzi, one.message) for one in told] == list(zip(word.text, cases.values(), strict=True))
    plain = json.loads(json.dumps(told.to_dict(), allow_nan=False))
    assert [one["contour"] for one in plain["syllables"]] == [[200.0] * 20] * 3 + [[None] * 20, [], []]
    assert "<b>" in plain["notes"][0]

    checks = {Utterance("clip", AudioSource(Path("clip.wav")), "anna"): recording}
    metrics = {"syllables": 6, "wrong": 1, "unsure": 2, "missing": 2, "false_alarms": 0.05}
    page = check_report(checks, metrics, Skipped(), {})
    assert all(message in page for message in cases.values())
    _write_textgrids(tmp_path, checks)
    tiers = {name: [i.label for i in own if i.label] for name, own in read_textgrid(tmp_path / "clip.TextGrid")}
    assert tiers["verdicts"] == ["wrong", "unsure", "ok", "unsure"]
    assert (tiers["tones"], tiers["left out"]) == (["4", "3", "4"], ["ma3 ma5"])
