"""Text and audio that disagree: markers, pauses, missing sentences, music and hum."""

import pickle
import re
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import torch

import tonemodel
from tonemodel.alignment.base import words_to_align
from tonemodel.alignment.ctc import CTCAligner
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.pinyin import BASES
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.models.ctc.analysis import CTCAnalysis
from tonemodel.models.ctc.labels import STEP, CTCPosteriors

RATE = 16000
AIRPORT = ["wo3", "yao4", "zhi2", "jie1", "qu4", "ji1", "chang3"]


@pytest.fixture(scope="module")
def aligner():
    return tonemodel.Aligner.load()


@pytest.fixture(scope="module")
def demo(feature_cache):
    """Synthetic utterances, whose true times are known."""
    return read_corpus(layout="demo", skipped=Skipped(), cache=feature_cache, utterances=150, speakers=10, seed=0)


@pytest.fixture(scope="module")
def cases(shared):
    return shared / "cases/recordings"


def syllables(alignment):
    return [syllable for word in alignment.words for syllable in word.syllables]


def pinyin(alignment):
    return [syllable.pinyin for syllable in syllables(alignment)]


def middles(found):
    return np.array([(syllable.start + syllable.end) / 2 for syllable in found])


def ctm(folder):
    """The (start, label) of each utterance's syllables."""
    found = {}
    for key, _, start, _, label in map(str.split, Path(folder, "syllables.ctm").read_text().splitlines()):
        found.setdefault(key, []).append((float(start), label))
    return found


def chords(seconds):
    time, notes = np.arange(RATE // 2) / RATE, np.random.default_rng(0).integers(0, 15, (2 * seconds, 3))
    bars = [
        sum(np.sin(2 * np.pi * k * 200 * 2 ** (n / 12) * time) / k for n in own for k in (1, 2, 3)) for own in notes
    ]
    return np.concatenate([bar * np.exp(-2 * time) for bar in bars])


def align_spikes(heard, text, pinyin=None):
    """Align with CTC posteriors that are sure of one base syllable every 240 ms. A dot is a silence as long."""
    heard = [".", *heard.split(), "."]
    blank, bases = (
        torch.tensor([[0.0, -20.0]]).repeat(6 * len(heard), 1),
        torch.full((6 * len(heard), len(BASES)), -20.0),
    )
    bases[:, 0] = 0
    for at, base in enumerate(heard):
        if base != ".":
            blank[6 * at + 3], bases[6 * at + 3] = torch.tensor([-20.0, 0.0]), -20.0
            bases[6 * at + 3, BASES.index(base)] = 0
    posteriors = CTCPosteriors(blank, bases, torch.zeros(len(blank), 5))
    analysis = CTCAnalysis(STEP * len(blank), posteriors, None, None, None, MANDARIN)
    backend = CTCAligner(SimpleNamespace(ctc_analysis=lambda _: analysis, device="cpu", inventory=MANDARIN), None, "")
    return backend.align_frames(np.zeros((analysis.frames, 1)), words_to_align(text, pinyin, Pronouncer()))


@pytest.mark.parametrize(
    "form", ["王老师：{}{}", "<v 小李>{}[NOISE]{}【掌声】", "{}（咳嗽）{}", "（{}）{}", "A: {}[{}]"]
)
def test_the_audio_decides_whether_a_marker_is_spoken(aligner, demo, form):
    samples, words = read_audio(demo[0].audio), [word.text for word in demo[0].words]
    found = aligner.align(samples, form.format("".join(words[:-2]), "".join(words[-2:])))
    assert [s.base for s in syllables(found)] == [s.base for s in demo[0].syllables] and not found.suspect
    np.testing.assert_allclose(middles(syllables(found)), middles(demo[0].syllables), atol=0.06)


@pytest.mark.parametrize(
    ("heard", "expected"),
    [
        ("hen hao", "hen2 hao3"),
        ("xiao ming hen xiao hao", "xiao3 ming2 hen2 xiao4 hao3"),
        ("hen ha ha ha ha hao", "hen3 hao3"),
        ("hen . . hao", "hen3 hao3"),
    ],
)
def test_ctc_decides_on_markers_and_pauses(heard, expected):
    found = align_spikes(heard, "小明：很（笑）好")
    assert pinyin(found) == expected.split() and not found.suspect


def test_a_corpus_transcription_keeps_its_tones_across_a_pause():
    assert pinyin(align_spikes("hen . . hao", "很好", "hen2 hao3")) == ["hen2", "hao3"]


def test_a_transcript_of_unspoken_markers_is_an_error():
    with pytest.raises(TonemodelError, match="only speaker labels and event markers"):
        align_spikes("ni hao", "【音乐】")


def test_ctc_reports_what_either_side_lacks():
    heard = "jin tian tian qi hen hao . wo men qu gong yuan . . mei you ren xie zhe ju . . zai jian"
    found = align_spikes(heard, "今天天气很好。明天可能下雨。我们去公园。再见。")
    assert [word.text for word in found.words[-4:]] == ["我们", "去", "公园", "再见"]
    unspoken, unwritten = found.mismatches
    assert (unspoken.missing_from, unspoken.text) == ("audio", "明天可能下雨")
    assert unspoken.start == pytest.approx(7 * 0.24, abs=0.1)
    assert unwritten[:3] == ("text", pytest.approx(15 * 0.24, abs=0.1), pytest.approx(21 * 0.24, abs=0.1))


def test_an_alignment_with_mismatches_still_unpacks_and_pickles():
    found = align_spikes("jin tian tian qi hen hao", "今天天气很好。明天可能下雨。")
    words, confidence = copy = pickle.loads(pickle.dumps(found))
    assert words == found.words and confidence == pytest.approx(0.5, abs=0.01)
    assert copy.mismatches == found.mismatches != () and copy.suspect


def test_align_reports_missing_sentences_and_displaces_nothing(cli, demo, tmp_path):
    own = [utterance for utterance in demo if utterance.speaker == demo[0].speaker][:7]
    clips = [read_audio(u.audio)[: 0 if at == 1 else None] for at, u in enumerate(own)]
    edges = np.cumsum([0, *map(len, clips)]) / RATE
    (tmp_path / "in").mkdir()
    soundfile.write("in/long.wav", np.concatenate(clips), RATE)
    Path("in/long.txt").write_text("。".join(u.text for at, u in enumerate(own) if at != 4), "utf-8")
    for out in "first", "cached":
        printed = cli("align", "data=folder", "data.root=in", f"out={out}")
        rows = [line.split("\t") for line in Path(out, "mismatches.tsv").read_text("utf-8").splitlines()[1:]]
        assert [row[:2] for row in rows] == [["long", "audio"], ["long", "text"]]
        assert rows[0][4].replace(" ", "") == "".join(word.text for word in own[1].words)
        expected = edges[4] + np.array([own[4].words[0].start, own[4].words[-1].end])
        np.testing.assert_allclose(np.array(rows[1][2:4], float), expected, atol=0.4)
        assert rows[0][4] in printed.err and f"from {rows[1][2]} to" in printed.err and "mismatches.tsv" in printed.out
    starts = [s.start + edges[at] for at in (0, 2, 3, 5, 6) for s in own[at].syllables]
    np.testing.assert_allclose([start for start, _ in ctm("first")["long"]], starts, atol=0.12)
    scored = tonemodel.evaluate(checkpoint="msptm", data={"layout": "folder", "root": "in"})
    assert scored.metrics["syllables"] == len(starts)  # the rest of the recording is still used
    heard = tonemodel.check(data={"layout": "folder", "root": "in"})
    assert [passage.missing_from for passage in heard.mismatches["long"]] == ["audio", "text"]
    left_out = [one.syllable for one in heard.checks["long"] if one.start == one.end]
    assert left_out == [one.pinyin for one in own[1].syllables]
    checked = tonemodel.check(data={"layout": "folder", "root": "in"}, aligner="aligner", out="checked")
    assert [passage.missing_from for passage in checked.mismatches["long"]] == ["audio", "text"]
    assert (checked.metrics["unmatched_passages"], checked.metrics["syllables"]) == (2, len(starts))
    assert Path("checked/mismatches.tsv").read_bytes() == Path("first/mismatches.tsv").read_bytes()
    assert f"from {rows[1][2]} to" in Path("checked/report.html").read_text("utf-8")


@pytest.mark.parametrize("gain", [0.5, 10])
def test_music_before_and_after_moves_nothing(aligner, demo, gain):
    samples, music = read_audio(demo[0].audio), chords(4)
    music *= gain * samples.std() / music.std()
    found = aligner.align(np.r_[music, samples, music], demo[0].text)
    np.testing.assert_allclose(middles(syllables(found)) - 4, middles(demo[0].syllables), atol=0.06)
    assert not found.suspect


def test_predict_warns_of_the_wrong_text_only(demo):
    predictor, samples = tonemodel.load(), read_audio(demo[0].audio)
    with pytest.warns(UserWarning, match="does not seem to match this text"):
        predictor.predict(samples, "日日出差去西藏吃西餐")
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert predictor.predict(samples, demo[0].text)


def test_the_case_of_markers(cli, cases):
    cli("align", "data=folder", f"data.root={cases / 'markers'}", "out=a")
    assert [[label for _, label in own] for own in ctm("a").values()] == [AIRPORT] * 4


def test_the_case_of_a_word_list(cli, aligner, cases):
    expected = ["ma3", "mi3", "hao3", "shui3", "yi1", "bu4", "da4", "di4"]
    cli("align", "data=folder", f"data.root={cases / 'word-list'}", "out=a")
    assert [label for _, label in ctm("a")["list"]] == expected
    samples = read_audio(AudioSource(cases / "word-list/anna/list.flac"))
    assert pinyin(aligner.align(samples, "马米好水一不大地")) == expected


def test_the_case_of_a_music_intro(cli, cases):
    assert "wrong transcript" not in cli("align", "data=folder", f"data.root={cases / 'music-intro'}", "out=a").out
    assert len(found := ctm("a")["clip"]) == 9 and min(found)[0] > 6


def test_the_case_of_a_quiet_speaker(aligner, shared):
    path = shared / "cases/faults/false-missing/s/long.opus"
    found = aligner.align(read_audio(AudioSource(path)), path.with_suffix(".txt").read_text("utf-8"))
    assert not found.suspect
    assert [word.text for word in found.words if 39 < word.start < 42] in (["罗家伦", "夫人"], ["罗家伦夫人"])


def test_the_case_of_speech_after_the_text(aligner, shared):
    path = shared / "cases/faults/stray-speech/a/tail.flac"
    found = aligner.align(read_audio(AudioSource(path)), path.with_suffix(".txt").read_text("utf-8"))
    assert found.words[-1].end == pytest.approx(3.29, abs=0.08)


def test_a_gbk_text_that_was_read_as_utf8_names_the_setting():
    with pytest.raises(TonemodelError, match=r"data\.encoding=gbk"):
        words_to_align("学校".encode("gbk").decode("utf-8"), None, Pronouncer())


def test_the_case_of_hum(cases):
    predictor, text = tonemodel.load(), (cases / "hum/text.txt").read_text("utf-8")
    clean, hum = (predictor.predict(cases / f"hum/{name}.flac", text) for name in ("clean", "hum"))
    assert len(hum) == 17 and sum(s.differs for s in hum) <= sum(s.differs for s in clean) <= 1
    assert not tonemodel.track_pitch(*soundfile.read(cases / "hum/hum.flac"))[:100].any()


def test_the_case_of_a_high_voice(cases):
    pitch = tonemodel.track_pitch(*soundfile.read(cases / "high-voice/650hz.flac"), high_hz=1000)
    assert np.median(pitch[pitch > 0]) == pytest.approx(650, rel=0.01)


def test_the_case_of_a_clip_with_another_text(cases):
    with pytest.warns(UserWarning, match="clean.flac: the recording does not seem to match"):
        tonemodel.load().predict(cases / "hum/clean.flac", "我要直接去机场")


def test_the_case_of_kaldi_tags(shared, tmp_path):
    folder = shared / "cases/toolkits/kaldi_tags"
    settings = {"data": "kaldi", "data.root": folder, "lattices": folder / "a.slf", "out": tmp_path / "a"}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder.parent)
        assert tonemodel.rescore(checkpoint="msptm", **settings).metrics["character_error_rate"] == 0


def test_unspoken_markers_of_one_syllable_seldom_take_real_speech(aligner, shared):
    corpus = read_corpus(layout="commonvoice", skipped=Skipped(), root=shared / "corpora/commonvoice")
    plain = [u for u in corpus if u.split == "dev" and re.fullmatch("[一-鿿]{8,}。?", u.text) and "儿" not in u.text]
    wrong = 0
    for utterance in plain:
        text = utterance.text.rstrip("。")
        found = aligner.align(read_audio(utterance.audio), f"甲：{text[:4]}（嗯）{text[4:]}（笑）")
        wrong += len(syllables(found)) != len(text)
    assert len(plain) > 50 and wrong <= 2
