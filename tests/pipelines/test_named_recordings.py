"""`export`, `align` and `decode` on audio files, with no corpus."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
from pypinyin import lazy_pinyin

import tonemodel
from tonemodel.corpus.demo import demo_corpus
from tonemodel.corpus.tiers import Tiers
from tonemodel.formats.audio import read_audio
from tonemodel.formats.ctm import read_ctm, write_ctm
from tonemodel.formats.intervals import Interval


@pytest.fixture
def said(cli, feature_cache):
    """The utterance in `a.wav`, and in the second channel of `stereo.wav`. Its text is in hanzi that sound alike."""
    utterance = demo_corpus(feature_cache, utterances=10, speakers=5)[0]
    samples = read_audio(utterance.audio)
    soundfile.write("a.wav", samples, 16000, "FLOAT")
    soundfile.write("stereo.wav", np.c_[samples[::-1], samples], 16000, "FLOAT")
    hanzi = {base: character for character in map(chr, range(0x6FFF, 0x4DFF, -1)) for base in lazy_pinyin(character)}
    words = tuple(replace(word, text="".join(hanzi[one.base] for one in word.syllables)) for word in utterance.words)
    return replace(utterance, text=" ".join(word.text for word in words), words=words)


def test_export_gives_the_posteriors_of_the_samples_and_keeps_no_features(cli, said, monkeypatch):
    monkeypatch.setenv("TONEMODEL_CACHE", "cache")
    Path("bad.wav").write_text("no audio")
    outcome = cli(
        "export", "stereo.wav", "bad.wav", "channel=1", "checkpoint=toneme_mlp", "kind=log_posteriors", "out=o"
    )
    assert "bad.wav" in outcome.err and not Path("cache").exists()
    (expected,) = tonemodel.load("toneme_mlp").posteriors([read_audio(said.audio)])
    matrices = dict(np.load("o/posteriors.npz"))
    assert list(matrices) == ["stereo"]
    np.testing.assert_allclose(matrices["stereo"], expected, atol=1e-4)
    result = tonemodel.export(Path("a.wav"), checkpoint="msptm", text=said.text)
    assert np.load(result.folder / "posteriors.npz")["a"].shape == (len(said.syllables), 5)


def test_align_times_the_words_and_the_characters(cli, said):
    table = [line.split("\t") for line in cli("align", "a.wav", f"text={said.text}", "out=o").out.splitlines()]
    words, characters, syllables = (
        read_ctm(Path(f"o/{name}.ctm"))["a"]["1"] for name in ("words", "characters", "syllables")
    )
    assert (
        [one.label for one in characters]
        == list("".join(one.label for one in words))
        == list(filter(str.isalpha, said.text))
    )
    assert [one[:2] for one in characters] == [one[:2] for one in syllables]
    assert {one.start for one in words} <= {one.start for one in characters}
    assert table[0] == ["utterance", "level", "start", "end", "text"]
    assert [(float(a), float(b), text) for *_, a, b, text in table[1:]] == [*words, *characters]


def test_decode_times_the_characters_and_counts_errors_against_a_text(said):
    pairs = zip(said.words, said.words[1:], strict=False)
    spelt = (" ".join([a.text + b.text, *(one.pinyin for one in a.syllables + b.syllables)]) for a, b in pairs)
    Path("words.txt").write_text("\n".join(spelt), encoding="utf-8")
    result = tonemodel.decode("a.wav", lexicon="words.txt", text=said.text)
    assert [one.label for one in result.characters["a"]] == list("".join(result.hypotheses["a"])) != []
    written, syllables = (read_ctm(result.folder / name)["a"]["1"] for name in ("characters.ctm", "syllables.ctm"))
    np.testing.assert_allclose([one[:2] for one in result.characters["a"]], [one[:2] for one in syllables])
    assert [one[:2] for one in written] == [one[:2] for one in syllables] and "character_error_rate" in result.metrics


@pytest.mark.parametrize(
    ("word", "pinyin", "expected"),
    [
        ("女儿", "nv3 er2", [(0, 1, "女"), (1, 2, "儿")]),
        ("玩儿命", "wanr2 ming4", [(0, 0.5, "玩"), (0.5, 1, "儿"), (1, 2, "命")]),
        ("ni3hao3", "ni3 hao3", [(0, 1, "ni3"), (1, 2, "hao3")]),
        ("20", "er4 shi2", [(0, 2, "20")]),
        ("你好", "", [(0, 1, "你"), (1, 2, "好")]),
    ],
)
def test_characters_follow_their_syllables(word, pinyin, expected):
    syllables = [Interval(place, place + 1, label) for place, label in enumerate(pinyin.split())]
    assert Tiers([Interval(0, 2, word)], syllables).characters() == expected


def test_a_word_with_a_space_stays_one_field(tmp_path):
    write_ctm(tmp_path / "words.ctm", [("a", [Interval(0, 1, "5 km")])])
    assert read_ctm(tmp_path / "words.ctm") == {"a": {"1": [(0, 1, "5km")]}}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("align a.wav", "needs what was said"),
        ("align a.wav 你好", "write text=你好"),
        ("align a.wav " + "好" * 100, "write text=好"),
        ("align text=" + "好" * 100, "A corpus has its own transcripts"),
        ("decode gone.wav", "gone.wav"),
        ("decode a.wav data=demo", "not both"),
        ("decode a.wav data.channel=1", "write channel="),
        ("decode channel=1", "write data.channel="),
        ("export a.wav checkpoint=msptm", "need what was said"),
        ("export a.wav checkpoint=toneme_mlp text=你好", "level=syllable"),
        ("export a.wav checkpoint=toneme_mlp format=onnx", "reads no data"),
    ],
)
def test_mistakes_name_their_fix(cli, command, message):
    Path("a.wav").touch()
    assert message in cli(*command.split(), fails=True).err
