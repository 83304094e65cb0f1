import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch

import tonemodel
from tonemodel.corpus.demo import demo_corpus
from tonemodel.inference.checker import log_odds

HEADER = ["utterance", "start", "end", "syllable", "heard", "score", "verdict"]


def rows(text):
    return list(csv.DictReader(text.splitlines(), delimiter="\t"))


@pytest.fixture(scope="module")
def sentence(feature_cache):
    """A synthetic utterance, and its pinyin with one first tone written as a third."""
    for utterance in demo_corpus(feature_cache, utterances=20):
        pinyin = [syllable.pinyin for syllable in utterance.syllables]
        if places := [n for n, one in enumerate(pinyin[:-1]) if one[-1] == "1" and pinyin[n + 1][-1] != "3"]:
            changed = [*pinyin[: places[0]], pinyin[places[0]][:-1] + "3", *pinyin[places[0] + 1 :]]
            return utterance.audio.path, " ".join(pinyin), " ".join(changed), places[0]
    pytest.fail("the demo corpus has no first tone")


def test_a_clip_is_checked_against_its_text(cli, sentence):
    path, right, changed, place = sentence
    assert rows(cli("check", path, f"text={right}").out)[place]["verdict"] == "ok"
    printed = cli("check", path, f"text={changed}", "out=checked").out
    assert printed == Path("checked/checks.tsv").read_text(encoding="utf-8")
    table = rows(printed)
    assert list(table[0]) == HEADER
    assert [row["syllable"] for row in table] == changed.split()
    assert (table[place]["heard"], table[place]["verdict"]) == ("1", "wrong")


def test_a_recording_of_another_text_or_of_silence_gets_no_verdicts(cli, sentence):
    soundfile.write("silence.wav", np.zeros(32000), 16000)
    outcome = cli("check", sentence[0], "silence.wav", "text=双方企业全球竞争水平")
    assert rows(outcome.out) == []
    assert "does not seem to match the audio" in outcome.err
    assert "silence.wav: not checked" in outcome.err
    cli("check", sentence[0], "text=双方企业全球竞争水平", "out=checked")
    assert "Nothing could be checked" in Path("checked/report.html").read_text(encoding="utf-8")


def test_a_word_without_a_pronunciation_is_named(cli, sentence):
    assert "not checked: 1, such as iPhone" in cli("check", sentence[0], f"text={sentence[1]} iPhone").err


def test_the_threshold_is_a_quantile_of_the_reference(cli, sentence):
    Path("native.tsv").write_text("score\n" + "\n".join(map(str, np.linspace(0, 1, 101))))
    result = tonemodel.check(sentence[0], text=sentence[1], reference="native.tsv", false_alarms=0.9)
    (syllables,) = result.checks.values()
    assert result.metrics["threshold"] == pytest.approx(0.9)
    assert [one.verdict == "wrong" for one in syllables] == [one.score < 0.9 for one in syllables]
    Path("native.tsv").write_text("score\n0.5\nhigh\n")
    words = "check", sentence[0], "text=ma1", "reference=native.tsv"
    assert "native.tsv, line 3" in cli(*words, fails=True).err


def test_every_admissible_tone_counts_and_a_neutral_one_is_no_mistake():
    second = torch.tensor([0.02, 0.9, 0.04, 0.02, 0.02]).log()
    neutral = torch.tensor([0.001, 0.001, 0.002, 0.001, 0.995]).log()
    third, either = torch.tensor([0, 0, 1, 0, 0]) > 0, torch.tensor([0, 1, 1, 0, 0]) > 0
    wrong, right, reduced = log_odds(torch.stack([second, second, neutral]), torch.stack([third, either, third])).exp()
    assert (wrong, right, reduced) == pytest.approx((0.04 / 0.94, 0.94 / 0.04, 0.002 / 0.003), rel=1e-4)


def test_other_models_are_used_and_their_threshold_is_doubted(cli, sentence):
    words = "check", sentence[0], f"text={sentence[1]}"
    alone, merged = cli(*words), cli(*words, "merge=[msptm]")
    assert ("reference=" in alone.err, "reference=" in merged.err) == (False, True)
    assert [row["score"] for row in rows(alone.out)] != [row["score"] for row in rows(merged.out)]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "name a recording"),
        ("a.wav", "needs the text"),
        ("a.wav data=demo", "not both"),
        ("data=demo text=ma1", "own transcripts"),
        ("data=demo accent=taiwan", "data.accent="),
        ("a.wav text=ma1 false_alarms=5", "between 0 and 1"),
    ],
)
def test_bad_settings(cli, words, message):
    assert message in cli("check", *words.split(), fails=True).err


@pytest.mark.parametrize("key", ["checkpoint", "word_checkpoint", "aligner"])
def test_another_languages_model_is_refused_before_any_remark(cli, sentence, key):
    (message,) = cli("check", sentence[0], "text=ma1", f"{key}=cantonese_ctc", fails=True).err.splitlines()
    assert "Mandarin" in message and "Cantonese" in message


def test_another_languages_text_is_noticed_and_records_keep_their_order(cli, sentence):
    Path("empty.wav").touch()
    outcome = cli("check", "empty.wav", sentence[0], f"text={sentence[1]} sik6", "format=json")
    assert "language=cantonese" in outcome.err
    assert [bool(record["syllables"]) for record in json.loads(outcome.out)] == [False, True]


def test_a_native_speaker_is_seldom_accused(cli, shared):
    cli("check", "data=aishell3", f"data.root={shared / 'corpora/aishell3'}", "data.split=all", "out=checked")
    metrics = json.loads(Path("checked/metrics.json").read_text())
    assert metrics["syllables"] > 400
    assert metrics["wrong"] / metrics["syllables"] < 0.1


def test_isolated_syllables_are_right_only_in_their_own_tone(shared):
    clips = [shared / f"corpora/isolated/chenwang/chenwang_ma{tone}.opus" for tone in (1, 2, 4)]
    checks = tonemodel.check(clips, text="ma2").checks.values()
    assert [(one.heard, one.verdict) for (one,) in checks] == [(1, "wrong"), (2, "ok"), (4, "wrong")]


def test_another_model_is_not_passed_over_in_silence_for_an_isolated_syllable(cli, shared):
    words = "check", shared / "corpora/isolated/chenwang/chenwang_ma2.opus", "text=ma2", "checkpoint=msptm"
    default, chosen = cli(*words), cli(*words, "word_checkpoint=null")
    assert ("word_checkpoint" in default.err, "word_checkpoint" in chosen.err) == (True, False)
    assert default.out != chosen.out


def test_the_page_plays_each_syllable_in_a_browser(cli, sentence):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    path, _, changed, place = sentence
    name = "<img src=x onerror=alert(1)>"
    shutil.copy(path, f"{name}.wav")
    table = rows(cli("check", f"{name}.wav", f"text={changed}", "out=checked").out)
    spy = """const start = AudioBufferSourceNode.prototype.start;
        AudioBufferSourceNode.prototype.start = function (when, offset, seconds) {
            window.played = [offset, seconds, this.buffer.duration];
            start.call(this, when, offset, seconds);
        };"""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.add_init_script(spy)
        page.goto(Path("checked/report.html").absolute().as_uri())
        assert (page.locator("h2").inner_text(), page.locator("img").count()) == (name, 0)
        buttons = page.locator("button")
        assert ["✗" in text for text in buttons.all_inner_texts()] == [row["verdict"] == "wrong" for row in table]
        said, expected = (buttons.nth(place).locator(f".{line}").bounding_box() for line in ("said", "expected"))
        buttons.nth(place).click()
        offset, seconds, whole = page.wait_for_function("window.played").json_value()
    assert said["y"] + said["height"] / 2 < expected["y"] + expected["height"] / 2  # a first tone is above a third
    first, start, end = (float(table[n][key]) for n, key in [(0, "start"), (place, "start"), (place, "end")])
    assert (offset, seconds) == pytest.approx((start - max(first - 0.25, 0), end - start), abs=0.011)
    assert whole > offset + seconds
