"""`predict` with the shipped models."""

import csv
import io
import shutil
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile

import tonemodel
from tonemodel.cli.tables import print_predictions
from tonemodel.corpus.records import Syllable, Word
from tonemodel.corpus.synthesis import Voice, synthesize
from tonemodel.formats.textgrid import read_textgrid
from tonemodel.inference.recording import HeardSyllable, Prediction
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.reports import picture

MISPRONOUNCED = Prediction(
    [HeardSyllable(0.1, 0.4, "ni3", 2, (0.0, 0.9, 0.1, 0.0, 0.0))],
    (Word("你", (Syllable("ni", 3, 0.1, 0.4),)),),
    doubtful=False,
    pitch=np.linspace(100, 200, 50),
)


def table(outcome):
    assert outcome.out.splitlines()[0] == "audio\tstart\tend\tsyllable\tpredicted\tp1\tp2\tp3\tp4\tp5"
    return list(csv.DictReader(io.StringIO(outcome.out), delimiter="\t"))


def tiers(path):
    return {tier.name: [interval.label for interval in tier.intervals] for tier in read_textgrid(Path(path))}


@pytest.fixture
def spoken(cli):
    """The syllables of a synthetic `clip.wav`."""
    samples, _, words = synthesize(Voice(pitch=120), 3, 2.0)
    soundfile.write("clip.wav", samples, 16000)
    return [syllable for word in words for syllable in word.syllables]


@pytest.fixture
def ma(shared):
    return [shared / f"corpora/isolated/chenwang/chenwang_ma{tone}.opus" for tone in (1, 2, 3, 4)]


def test_the_four_tones_of_an_unheard_voice(cli, ma):
    assert [row["predicted"] for row in table(cli("predict", *ma, "text=ma1"))] == list("1234")
    without_text = table(cli("predict", *ma))
    assert [row["predicted"] for row in without_text] == list("1234")
    assert all(row["syllable"][:-1].isalpha() and row["syllable"][-1] == row["predicted"] for row in without_text)


def test_a_folder_of_phone_recordings_and_damaged_ones(cli, shared):
    cases = shared / "cases/recordings"
    shutil.copytree(cases / "phone-formats", "clips", copy_function=shutil.copyfile)
    Path("clips").chmod(0o755)
    for name in "inverted-stereo/inverted.flac", "unfinished-wav/zero-size.wav":
        shutil.copyfile(cases / name, Path("clips", Path(name).name))
    Path("clips/broken.MOV").write_bytes(b"not a film")
    Path("clips/voice.silk").write_bytes(b"\x02#!SILK_V3")
    outcome = cli("predict", "clips")
    assert list(Counter(row["audio"] for row in table(outcome)).values()) == [7] * 6
    assert all(part in outcome.err for part in ("broken.MOV: ", "voice.silk: ", "Skipped 2 of 8 recordings"))


def test_a_choice_of_channel(cli, spoken):
    samples = soundfile.read("clip.wav")[0]
    stereo = np.stack([0 * samples, samples], 1)
    soundfile.write("stereo.wav", stereo, 16000)
    model = tonemodel.load()
    alone = model.predict("clip.wav")
    assert alone and len(table(cli("predict", "stereo.wav", "channel=1"))) == len(alone)
    assert not table(cli("predict", "stereo.wav", "channel=0"))
    for audio in "stereo.wav", stereo, stereo.T:
        assert model.predict(audio, channel=1) == alone and not model.predict(audio, channel=0)
        with pytest.raises(tonemodel.TonemodelError, match="no channel 2"):
            model.predict(audio, channel=2)
    assert model.predict(np.stack([samples, -samples], axis=1)) == alone
    with pytest.raises(tonemodel.TonemodelError, match="channel must be"):
        tonemodel.predict("stereo.wav", channel=-1)


def test_a_wrong_tone_is_marked(cli, ma):
    outcome = cli("predict", ma[2], ma[3], "text=马", "out=结果 2")
    assert [(row["syllable"], row["predicted"]) for row in table(outcome)] == [("ma3", "3"), ("ma3", "4")]
    assert outcome.err.count("was classified as tone") == 1
    assert tiers("结果 2/chenwang_ma3.TextGrid")["differences"] == []
    assert tiers("结果 2/chenwang_ma4.TextGrid")["differences"] == ["3→4"]
    assert Path("结果 2/chenwang_ma4.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("checkpoint", ["tone_encoder", "msptm", "toneme_mlp"])
def test_the_command_and_python_agree_and_the_texts_tones_sway_nothing(cli, spoken, checkpoint):
    rows = table(cli("predict", "clip.wav", f"checkpoint={checkpoint}", f"text={' '.join(s.pinyin for s in spoken)}"))
    assert [row["syllable"] for row in rows] == [s.pinyin for s in spoken]
    heard = tonemodel.load(checkpoint).predict(soundfile.read("clip.wav")[0], " ".join(f"{s.base}1" for s in spoken))
    printed = [[float(row[f"p{tone}"]) for tone in range(1, 6)] for row in rows]
    np.testing.assert_allclose([syllable.probabilities for syllable in heard], printed, atol=1e-4)


def test_an_accent_sets_the_texts_readings(cli, spoken):
    assert [row["syllable"] for row in table(cli("predict", "clip.wav", "text=星期", "accent=taiwan"))] == [
        "xing1",
        "qi2",
    ]
    assert [one.syllable for one in tonemodel.load().predict("clip.wav", "星期", accent="taiwan")] == ["xing1", "qi2"]
    assert "mainland or taiwan" in cli("predict", "clip.wav", "accent=tw", fails=True).err


def test_a_cache_is_filled_and_changes_nothing(cli, spoken):
    words = "predict", "clip.wav", f"text={' '.join(s.pinyin for s in spoken)}"
    plain, first, second = (cli(*words, *more).out for more in ([], ["cache=kept"], ["cache=kept"]))
    assert plain == first == second and list(Path("kept").rglob("*.npy"))
    assert "cannot write the feature cache" in cli(*words, "cache=clip.wav/kept", fails=True).err


def test_a_model_that_cannot_find_syllables_borrows_them(cli, spoken):
    own, borrowed = (table(cli("predict", "clip.wav", f"checkpoint={name}")) for name in ("tone_encoder", "msptm"))
    assert abs(len(own) - len(spoken)) <= 2
    assert [row["start"] for row in own] == [row["start"] for row in borrowed]


@pytest.mark.parametrize("level", [0, 0.01])
@pytest.mark.parametrize("text", ["null", "你好"])
def test_silence_gives_an_empty_table(cli, level, text):
    soundfile.write("quiet.wav", level * np.random.default_rng(0).standard_normal((88200, 2)), 44100)
    assert table(cli("predict", "quiet.wav", f"text={text}", "out=out")) == []
    assert Path("out/quiet.png").exists()


def test_a_bad_file_spoils_no_other_and_equal_names_lose_nothing(cli, spoken):
    Path("more").mkdir()
    Path("more/clip.wav").write_bytes(Path("clip.wav").read_bytes())
    Path("more/bad.wav").write_text("not audio")
    outcome = cli("predict", "clip.wav", "more", "out=out")
    assert {row["audio"] for row in table(outcome)} == {"clip.wav", "more/clip.wav"}
    assert "more/bad.wav" in outcome.err
    assert sorted(path.name for path in Path("out").glob("*.png")) == sorted(
        [f"{Path.cwd().name}-clip.png", "more-clip.png"]
    )
    assert "no recording could be used" in cli("predict", "more/bad.wav", fails=True).err
    assert "Did you mean 'clip.wav'" in cli("predict", "clipp.wav", fails=True).err


def test_predict_loads_neither_lightning_nor_matplotlib(spoken):
    script = (
        "import sys; from tonemodel.cli.main import main\n"
        "assert main(['predict', 'clip.wav']) == 0 and not {'lightning', 'matplotlib'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


def test_pictures_leave_out_what_no_font_can_draw(tmp_path, monkeypatch):
    monkeypatch.setattr(picture, "_families", lambda: ["DejaVu Sans"])
    assert picture.drawable("你好 lǚ") == " lǚ"
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of each missing glyph
        picture.draw_tones(tmp_path / "a.png", "录音 $\\x$.wav", MISPRONOUNCED)


def test_a_terminal_gets_columns_that_mark_another_tone(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "dumb")  # no colours
    print_predictions(iter([(Path("clips/a.wav"), MISPRONOUNCED)]), MANDARIN)
    row = capsys.readouterr().out.splitlines()[1]
    assert row.split() == "clips/a.wav 0.10 0.40 ni3 2 ≠ 0.00 0.90 0.10 0.00 0.00".split()
