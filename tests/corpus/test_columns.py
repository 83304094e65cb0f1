import json

import pytest

from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.config.plain import as_yaml
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError


@pytest.fixture
def read(tmp_path):
    for name in "abcdef":
        (tmp_path / f"{name}.wav").touch()

    def read(table, skipped=None, **columns):
        (tmp_path / "list").write_text(table, "utf-8")
        options = {"columns": columns} if columns else {}
        return read_corpus("table", Skipped() if skipped is None else skipped, tmp_path / "list", **options)

    return read


def spans(utterances):
    return [(u.audio.start, u.audio.end) for u in utterances]


def with_column(name, values):
    rows = (
        f"{file}.wav\t{text}\t{value}"
        for file, text, value in zip("abcdef", "一二三四五六", values.split(), strict=True)
    )
    return "\n".join([f"audio\ttext\t{name}", *rows])


@pytest.mark.parametrize("separator", ["\t", ",", ";"])
@pytest.mark.parametrize("speaker", ["Participant ID", "client_id", "Subject", "Speaker Name", "被试编号"])
def test_a_heading_may_have_spaces(read, separator, speaker):
    (found,) = read(f"audio|{speaker}|text|my start notes\na.wav|P1|你好|fine".replace("|", separator))
    assert (found.id, found.speaker, found.text) == ("a", "P1", "你好")


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("开始时间;结束时间", "0;1.5", "1.5;62"),
        ("Begin Time (s);End Time (s)", "0;1,5", "1,5;62"),
        ("Begin Time - hh:mm:ss.ms;End Time - hh:mm:ss.ms", "00:00:00.000;00:00:01.500", "00:00:01.500;00:01:02.000"),
        ("Begin Time - ss.msec;End Time - msec", "0;1500", "1.5;62000"),
        ("start_ms;end_ms", "0;1,500", "1,500;62,000"),
        ("起始（毫秒）;时长（毫秒）", "0;1500", "1500;60500"),
        ("start;duration", "0;1.5", "1.5;60.5"),
        ("start;end", "0s;1500 ms", "1.5秒;1:02"),
        ("offset;duration", "0;1.5", "1.5;60.5"),
        ("onset;offset", "0;1.5", "1.5;62"),
        ("tmin;tmax", "0;1.5", "1.5;62"),
    ],
)
def test_the_usual_names_and_units_of_times(read, header, first, second):
    assert spans(read(f"音频;文本;{header}\na.wav;一;{first}\na.wav;二;{second}")) == [(0, 1.5), (1.5, 62)]


def test_an_empty_time_is_listed(read):
    skipped = Skipped()
    rows = ["a,1,,2", "a,2,,", "a,3,3,", "a,4,5,6", "a,5,7,", "b,6,NA,4", "c,7,,"]
    assert spans(read("\n".join(["audio,id,start,end", *rows]), skipped)) == [(5, 6), (7, None), (0, None)]
    reasons = {skip.utterance: skip.reason.split()[1] for skip in skipped}
    assert reasons == {"1": "start", "2": "start", "3": "end", "6": "start"}


@pytest.mark.parametrize(
    ("table", "column", "role"),
    [
        ("audio,text,von,bis\na,一,0,1\na,二,1,2", "von", "start"),
        ("audio,text,时间\na,一,00:00-00:01\na,二,00:01-00:02", "时间", "start"),
        ("audio,start_sample,end_sample\na,0,16000", "start_sample", "start"),
        ("audio,text,start,length\na,一,0,1\na,二,1,2", "length", "end"),
        ("audio,text,von,bis\na,一,0.5,1\nb,二,1,2.25", "von", "start"),
        ("audio,end\na,2", "NAME", "start"),
        ("audio,start\na,0\na,2", "NAME", "end"),
        (json.dumps({"wav": "a", "vad_begin": 1.5}), "vad_begin", "start"),
        (with_column("speeker", "a b c d e f"), "speeker", "speaker"),
        (with_column("user_no", "1 2 3 4 5 6"), "user_no", "speaker"),
        (with_column("Sprecher", "anna anna bo bo cy cy"), "Sprecher", "speaker"),
        (with_column("name", "anna anna anna bo bo bo"), "name", "speaker"),
        (with_column("代号", "K1 K1 K1 K2 K2 K2"), "代号", "speaker"),
        (with_column("ID", "7 7 8 8 9 9"), "ID", "speaker"),
    ],
)
def test_a_column_that_may_hold_times_or_speakers_is_not_ignored(read, table, column, role):
    with pytest.raises(TonemodelError, match=rf"data\.columns\.{role}={column} .*data\.columns\.{role}=none"):
        read(table)
    assert read(table, **{role: "none"})


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("up_votes", "2 2 3 3 4 4"),
        ("age", "teens teens twenties twenties fifties fifties"),
        ("speaker_gender", "f f f m m m"),
        ("duration", "1.5 2.5 1.2 3.1 2.2 1.9"),
        ("length (s)", "1.5 2.5 1.2 3.1 2.2 1.9"),
        ("f0_start", "210.5 190 200 180.2 170 220"),
        ("onset", "m m n n l l"),
        ("tone", "T1 T1 T2 T2 T3 T3"),
        ("recorded at", "10:01 10:02 10:03 10:04 10:05 10:06"),
        ("sentence_id", "s1 s1 s2 s2 s3 s3"),
        ("gender", "1 1 1 2 2 2"),
        ("stop", "p t k p t k"),
        ("is_stop", "0 1 1 0 0 1"),
        ("最终得分", "80 91 75 66 80 93"),
        ("原始编号", "101 102 103 104 105 106"),
        ("hsk", "HSK1 HSK1 HSK2 HSK2 HSK3 HSK3"),
        ("difficulty", "easy easy medium medium hard hard"),
    ],
)
def test_ordinary_columns_are_ignored(read, name, values):
    assert spans(read(with_column(name, values))) == [(0, None)] * 6


@pytest.mark.parametrize("header", ["F1,F2", "rms,peak", "cer,wer", "accuracy,fluency"])
def test_two_measurements_are_no_segment(read, header):
    assert spans(read(f"audio,text,{header}\na,一,0.2,0.5\nb,二,0.1,0.75")) == [(0, None)] * 2


def test_columns_can_be_named(read):
    table = "Ton,Wer,Subject,Von (ms),Bis,Satz\na.wav,anna,maths,500,2,你好, 世界"
    (found,) = read(table, audio="Ton", speaker="wer", start="Von (ms)", end="Bis", text="Satz", id=None)
    assert (found.speaker, found.text, *spans([found])) == ("anna", "你好, 世界", (0.5, 2))
    for columns, message in [
        ({}, r"data\.columns\.audio"),
        ({"audio": "Ton", "speaker": "Weer"}, "no column 'Weer'.*Did you mean 'Wer'"),
        ({"speeker": "Wer"}, "Did you mean 'speaker'"),
    ]:
        with pytest.raises(TonemodelError, match=message):
            read(table, **columns)


def test_columns_are_settings_of_every_table_and_of_earlier_runs(tmp_path):
    def configured(*words):
        return compose(Arguments.parse("train", words)).settings

    words = "data=table", "data.root=.", "data.columns.start=开始 (ms)", "data.columns.text=句 子"
    config = configured(*words, "+data@mix.more=table", "mix.more.root=.", "mix.more.columns.speaker=Subject")
    assert (config["data"]["columns"]["start"], config["data"]["columns"]["text"]) == ("开始 (ms)", "句 子")
    assert config["mix"]["more"]["columns"]["speaker"] == "Subject"
    del config["data"]["columns"], config["data"]["speaker_level"]
    (tmp_path / "config.yaml").write_text(as_yaml(config), "utf-8")
    assert not any(configured(f"resume={tmp_path}")["data"].get("columns", {}).values())
    resumed = configured(f"resume={tmp_path}", "data.columns.speaker=none", "data.speaker_level=1")["data"]
    assert (resumed["columns"]["speaker"], resumed["speaker_level"]) == ("none", 1)
