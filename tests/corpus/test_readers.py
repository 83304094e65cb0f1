import gzip
import json
import os
from collections import Counter
from pathlib import Path

import openpyxl
import pytest
import soundfile
import yaml

from tonemodel.corpus.readers import READERS, read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.intervals import Interval
from tonemodel.formats.textgrid import Tier, write_textgrid


@pytest.fixture
def read(tmp_path):
    """Write files and read them as a corpus. Audio can be empty, since readers do not decode it."""

    def read(layout, files, root="", **options):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        skipped = Skipped()
        utterances = read_corpus(layout, skipped, tmp_path / root, **options)
        return {u.id: u for u in utterances}, {skip.utterance: skip.reason for skip in skipped}

    return read


def fields(found, *names):
    return {key: tuple(getattr(utterance, name) for name in names) for key, utterance in found.items()}


def test_folder(read, tmp_path):
    files = {"anna/1.wav": "", "anna/1.lab": "你好\r\n世界".encode("utf-16"), "anna/._1.wav": "", "anna/1.m4a": ""}
    files |= {"bo/1.WAV": "", "bo/1.txt": "再见", "bo/2.flac": "", "bo/3.lab": "没有", "README.txt": "", "top.mp3": ""}
    files |= {"bo/4.wav": "", "bo/4.TextGrid": "junk"}
    found, skipped = read("folder", files)
    assert fields(found, "speaker", "text") == {
        "top": (tmp_path.name, None),
        "anna-1": ("anna", "你好\n世界"),
        "bo-1": ("bo", "再见"),
        "2": ("bo", None),
    }
    assert skipped.keys() == {"3", "4", "anna/1.m4a"}
    assert "no audio" in skipped["3"] and "not a TextGrid" in skipped["4"]


def test_folder_with_splits_links_and_a_gbk_name(read, tmp_path):
    (tmp_path / "train").mkdir()
    (tmp_path / "train/loop").symlink_to(tmp_path)
    found, _ = read("folder", {"train/anna/a.wav": "", os.fsdecode("test/anna/录音.wav".encode("gbk")): ""}, channel=1)
    assert fields(found, "speaker", "split") == {"a": ("anna", "train"), "录音": ("anna", "test")}
    assert found["a"].audio.channel == 1


@pytest.mark.parametrize(
    ("content", "text"),
    [
        ("0 1000000 sil\n1000000 3000000 ni2 -71.5\n3000000 6000000 hao3 -80.25\n", "ni2 hao3"),
        ("0.500000\t1.250000\t你好\n2.000000\t3.000000\t世界 OK\n", "你好 世界 OK"),
        ("1 2 三\n", "1 2 三"),
        ("1.5 2.5 3.5\n", "1.5 2.5 3.5"),
    ],
)
def test_times_in_a_label_file_are_not_said(read, content, text):
    assert read("folder", {"a.wav": "", "a.lab": content})[0]["a"].text == text


def test_names_match_as_on_windows_and_macos(read, tmp_path):
    found, skipped = read("folder", {"Clips/Take1.WAV": "", "Clips/take1.lab": "好", "Clips/ma\u0304.wav": ""})
    assert found["Take1"].text == "好" and not skipped
    table = "audio,split,start,end\nclips\\take1.wav,NA,NA,NaN\nCLIPS/m\u0101,,,\n"
    found, _ = read("table", {"utterances.csv": table})
    assert [u.audio.path.is_file() and u.audio.end is None for u in found.values()] == [True, True]


def test_folder_with_textgrids(read, tmp_path):
    talk = [Tier("anna", [Interval(1, 2, "你好"), Interval(5, 6, "再见")]), Tier("bo", [Interval(1.5, 3, "早")])]
    write_textgrid(tmp_path / "s/talk.TextGrid", talk, 9)
    write_textgrid(tmp_path / "s/one.TextGrid", [Tier("Mary", [Interval(1, 2, "好")])], 9)
    aligned = [Tier("words", [Interval(0, 1, "妈")]), Tier("phones", [Interval(0, 0.2, "m"), Interval(0.2, 1, "a˥")])]
    write_textgrid(tmp_path / "s/aligned.TextGrid", aligned, 1)
    found, _ = read("folder", {"s/talk.wav": "", "s/one.wav": "", "s/aligned.wav": ""})
    assert fields(found, "speaker", "text", "recording") == {
        "aligned": ("s", "妈", None),
        "one": ("s", "好", "one"),
        "talk-00001000": ("anna", "你好", "talk"),
        "talk-00005000": ("anna", "再见", "talk"),
        "talk-00001500": ("bo", "早", "talk"),
    }
    assert found["talk-00001500"].audio == AudioSource(tmp_path / "s/talk.wav", 1.5, 3)
    assert [syllable.pinyin for syllable in found["aligned"].syllables] == ["ma1"]


@pytest.mark.parametrize("recognised", [[], [Interval(0, 1, "ma1"), Interval(1, 2, "ma2")]])
def test_no_file_hides_a_real_transcript(read, tmp_path, recognised):
    predicted = [Tier("words", []), Tier("syllables", recognised), Tier("phones", [])]
    for name in "ab":
        write_textgrid(tmp_path / f"{name}.TextGrid", [*predicted, Tier("tones", [Interval(0, 1, "1")])], 2)
    cue = "1\n00:00:00,000 --> 00:00:01,000\n你好\n"
    files = {"a.srt": cue, "b.zh.srt": cue, "c.lab": "\n", "c.txt": "你好", "d.TextGrid": "junk", "d.srt": cue}
    found, skipped = read("folder", files | {f"{name}.wav": "" for name in "abcd"})
    assert fields(found, "text") == dict.fromkeys("abcd", ("你好",))
    assert not skipped


def test_table(read, tmp_path):
    table = (
        "Audio;Text;Speaker;Split;Start (s);End (s)\n"
        "s\\a.wav;你好;=1+1;Train;;\n"
        "C:\\corpus\\s\\b.wav;一;;validation;0,5;1,25\n"
        "s/b;二;;test;0:02;0:03.5\n"
        "s/b.wav;三;;test;２．０;4\n"
        "s/a.wav;你好;=1+1;Train;;\n"
        "gone.wav;没有;;;;\n"
        "s/c.wav;坏;;;soon;\n"
    )
    found, skipped = read(
        "table", {"utterances.csv": table.encode("utf-16"), "s/a.wav": "", "s/b.wav": "", "s/c.wav": ""}
    )
    assert fields(found, "speaker", "text", "split") == {
        "a": ("=1+1", "你好", "train"),
        "b-00000500": ("s", "一", "dev"),
        "b-00002000": ("s", "二", "test"),
        "b-00002000-2": ("s", "三", "test"),
    }
    assert found["b-00002000"].audio == AudioSource(tmp_path / "s/b.wav", 2, 3.5)
    assert skipped == {
        "gone": "the audio file 'gone.wav' does not exist",
        "c": "'soon' is not a time in seconds, such as 1.25",
    }


@pytest.mark.parametrize(
    ("name", "record"),
    [
        ("data.list", {"key": "u", "wav": "a.wav", "txt": "你好"}),
        ("train.jsonl", {"key": "u", "source": "a.wav", "source_len": 90, "target": "你好", "target_len": 2}),
        ("manifest.json", {"audio_filepath": "/gone/a.wav", "duration": 0.9, "text": "你好", "id": "u"}),
        ("metadata.jsonl", {"file_name": "a.wav", "transcription": "你好", "id": "u", "tags": [1]}),
        ("utterances.jsonl", {"audio": {"path": "a.wav"}, "sentence": "你好", "id": "u", "start": None}),
    ],
)
def test_json_lines_of_the_toolkits(read, tmp_path, name, record):
    for root in "", name:
        found, skipped = read("table", {name: json.dumps(record) + "\n", "a.wav": ""}, root)
        assert fields(found, "audio", "text", "split") == {"u": (AudioSource(tmp_path / "a.wav"), "你好", None)}
        assert not skipped


def test_segments_and_bad_lines_in_json(read, tmp_path):
    lines = [
        '{"audio_filepath": "a.wav", "duration": 1.5, "speaker": 7}',
        '{"audio_filepath": "a.wav", "text": "cut',
        '{"audio_filepath": "a.wav", "offset": 2.1, "duration": 1.2, "speaker": 7}',
        '{"wav": "a.wav", "start": 4, "end": 5, "speaker": "07"}',
        '{"key": "k", "wav": "a.wav", "txt": ["你"]}',
        '{"key": "n", "wav": "a.wav", "offset": NaN, "duration": 1}',
    ]
    found, skipped = read("table", {"data.list": "\n".join(lines), "a.wav": ""})
    assert [(u.audio.start, u.audio.end, u.speaker) for u in found.values()] == [
        (0, 1.5, "7"),
        (2.1, 3.3, "7"),
        (4, 5, "07"),
    ]
    assert "not valid JSON" in skipped["data.list:2"] and "'text' must be" in skipped["k"]
    assert "the start is empty" in skipped["n"]


@pytest.mark.parametrize(
    "lists",
    [
        {"train/metadata.csv": "file_name\n1.wav", "test/metadata.jsonl": '{"file_name": "1.wav"}'},
        {"metadata.csv": "file_name\ntrain/1.wav\ntest/1.wav"},
        {"train/data.list": '{"wav": "train/1.wav"}', "test/data.list": '{"wav": "test/1.wav"}'},
        {"train_manifest.json": '{"audio_filepath": "train/1.wav"}', "test_manifest.json": '{"audio": "test/1.wav"}'},
    ],
)
def test_lists_keep_their_splits(read, tmp_path, lists):
    found, _ = read("table", lists | {"train/1.wav": "", "test/1.wav": ""})
    assert {u.split: u.audio.path for u in found.values()} == {s: tmp_path / s / "1.wav" for s in ("train", "test")}


def test_a_workbook_with_a_sheet_for_each_split(read, tmp_path, capsys):
    book = openpyxl.Workbook()
    book.active.append(["录音说明"])
    for name in "train", "test":
        sheet = book.create_sheet(name)
        for row in [], ["文件", "文本", "说话人", "开始"], [f"{name}.wav", '"你好', 7, 1.5], ["gone.wav"]:
            sheet.append(row)
    book.save(tmp_path / "utterances.xlsx")
    found, skipped = read("table", {"train.wav": "", "test.wav": ""})
    assert fields(found, "text", "speaker", "split") == {name: ('"你好', "7", name) for name in ("train", "test")}
    assert found["test"].audio.start == 1.5 and len(skipped) == 2
    assert "sheet Sheet: the table needs a header" in capsys.readouterr().err


def test_phone_recordings_are_found_in_every_layout(read):
    files = {"clips/a.m4a": "", "clips/b.MOV": "", "validated.tsv": "path\tsentence\na.mp3\t好\nb.mp3\t好\n"}
    files |= {"utterances.csv": "audio\nclips/a\nclips/b.MOV\n"}
    for layout in "commonvoice", "table", "folder":
        assert list(read(layout, files)[0]) == ["a", "b"]


def test_subtitles_in_a_folder(read, tmp_path):
    soundfile.write(tmp_path / "talk.wav", [0.0] * 24000, 8000)
    cues = "WEBVTT\n\n00:00.500 --> 00:01.000\n<v 安娜>你好\n\n00:01.000 --> 00:02.000\n[音乐]\n\n"
    cues += "00:02.000 --> 00:09.000\n再见"
    found, skipped = read("folder", {"talk.zh-Hans.vtt": cues, "b.wav": "", "b.srt": "你好", "c.lrc": "[00:01]好"})
    assert [(u.speaker, u.text, u.audio.start, u.audio.end) for u in found.values()] == [
        ("安娜", "你好", 0.5, 1),
        (tmp_path.name, "再见", 2, None),
    ]
    assert "no cue" in skipped["b"] and "no audio" in skipped["c"]


def test_every_reader_keeps_line_ends(read, tmp_path):
    text = " 你  好 \n 我"
    book = openpyxl.Workbook()
    for row in ["audio", "text"], ["a.wav", text]:
        book.active.append(row)
    book.save(tmp_path / "list.xlsx")
    write_textgrid(tmp_path / "b.TextGrid", [Tier("anna", [Interval(0, 1, text)])], 1)
    files = {"a.wav": "", "b.wav": "", "a.srt": f"1\n00:00:00,000 --> 00:00:01,000\n{text}\n"}
    files |= {"list.csv": f'audio,text\na.wav,"{text}"\n', "list.jsonl": json.dumps({"wav": "a.wav", "txt": text})}
    found = [read("folder", files)[0], *(read("table", {}, f"list.{kind}")[0] for kind in ("csv", "jsonl", "xlsx"))]
    assert [u.text for corpus in found for u in corpus.values()] == ["你 好\n我"] * 5


def test_speech_between_two_markers_is_kept(read, tmp_path):
    texts = ["[安娜] 你好 [笑]", "<noise> 再见 <unk>", "{breath}好{lipsmack}", "[音乐] [掌声]", "!SIL"]
    cues = [Interval(start, start + 1, text) for start, text in enumerate(texts)]
    write_textgrid(tmp_path / "a.TextGrid", [Tier("anna", cues)], 9)
    assert [u.text for u in read("folder", {"a.wav": ""})[0].values()] == texts[:3]


def test_a_tier_of_syllables_is_known_by_its_labels(read, tmp_path):
    syllables = [Interval(1, 2, "nǐ"), Interval(2, 3, "hǎo"), Interval(3, 4, "sil")]
    other = [Interval(start + 5, end + 5, label) for start, end, label in syllables]
    write_textgrid(tmp_path / "a.TextGrid", [Tier("x", [Interval(1, 3, "你好")]), Tier("y", syllables)], 9)
    write_textgrid(tmp_path / "b.TextGrid", [Tier("anna", syllables), Tier("bo", other)], 9)
    write_textgrid(tmp_path / "c.TextGrid", [Tier("anna", syllables), Tier("bo", [Interval(6, 7, "好")])], 9)
    found, _ = read("folder", {"a.wav": "", "b.wav": "", "c.wav": ""})
    assert [(word.text, word.start, word.end) for word in found["a"].words] == [("你好", 1, 3)]
    assert [found[name].syllables[0].start for name in ("b-anna", "b-bo")] == [1, 6]
    assert found["c-00006000"].text == "好"


def test_a_folder_beside_train_is_held_out_by_its_name(read):
    found, _ = read("folder", {"train/a.wav": "", "test_clean/b.wav": "", "dev2/c.wav": "", "more/d.wav": ""})
    assert fields(found, "split") == {"a": ("train",), "b": ("test",), "c": ("dev",), "d": (None,)}


def test_funasr_lists(read):
    files = {"train_wav.scp": "a a.wav", "train_text.txt": "a 你好", "val_wav.scp": "b a.wav", "val_text.txt": "b 再见"}
    assert fields(read("kaldi", files | {"a.wav": ""})[0], "text", "split") == {
        "a": ("你好", "train"),
        "b": ("再见", "dev"),
    }


def test_lhotse_splits_may_use_the_same_ids(read):
    files = {}
    for split in "train", "test":
        source = {"type": "file", "channels": [0], "source": f"{split}.wav"}
        files[f"recordings_{split}.jsonl"] = json.dumps({"id": "1", "duration": 1, "sources": [source]})
        files[f"supervisions_{split}.jsonl"] = json.dumps({"id": "1", "recording_id": "1", "start": 0, "duration": 1})
    found, _ = read("lhotse", files | {"train.wav": "", "test.wav": ""})
    assert {u.split: u.audio.path.stem for u in found.values()} == {"train": "train", "test": "test"}


def test_table_mistakes(read, capsys):
    with pytest.raises(TonemodelError, match=r"line 2: unknown split 'tset'\. Did you mean 'test'"):
        read("table", {"list.csv": "audio,split\na.wav,tset\n", "a.wav": ""}, "list.csv")
    with pytest.raises(TonemodelError, match=r"no utterances\.tsv.*list\.csv"):
        read("table", {})
    read("table", {"utterances.csv": "audio,pinyn\na.wav,ma1\n"})
    assert "'pinyn' is not read. Did you mean 'pinyin'?" in capsys.readouterr().err


def test_commonvoice_release(read):
    header = "client_id\tpath\tsentence_id\tsentence\tup_votes\tlocale\n"
    files = {
        "cv/zh-CN/train.tsv": header
        + 's1\ta.mp3\t9\t"你好\t2\tzh\ns1\tb.mp3\t9\t再见"\t2\tzh\ns1\tx.mp3\t9\t无\t2\tzh\n',
        "cv/zh-CN/test.tsv": header + "s2\tc.mp3\t9\t早\t2\tzh\n",
        **dict.fromkeys(("cv/zh-CN/clips/a.mp3", "cv/zh-CN/clips/b.mp3", "cv/zh-CN/clips/c.wav"), ""),
    }
    found, skipped = read("commonvoice", files)
    assert fields(found, "speaker", "text", "split") == {
        "a": ("s1", '"你好', "train"),
        "b": ("s1", '再见"', "train"),
        "c": ("s2", "早", "test"),
    }
    assert list(skipped) == ["x"]


def test_commonvoice_without_splits_or_extensions(read):
    found, _ = read("commonvoice", {"validated.tsv": "client_id\tpath\tsentence\ns\t0f3a\t好\n", "clips/0f3a.mp3": ""})
    assert fields(found, "text", "split") == {"0f3a": ("好", None)}


def test_commonvoice_spontaneous_speech(read):
    table = "client_id\taudio_file\tprompt\ttranscription\tsplit\ns\ta.mp3\t吗\t好\tdev\ns\tb.mp3\t吗\t对\tunassigned\n"
    files = {"sps/ss-corpus-zh.tsv": table, "sps/audios/a.mp3": "", "sps/audios/b.mp3": ""}
    found, skipped = read("commonvoice", files)
    assert list(skipped) == ["b"] and "no split" in skipped["b"]
    assert fields(found, "speaker", "text", "split") == {"a": ("s", "好", "dev")}


def test_aishell1(read):
    files = {"data_aishell/transcript/aishell_transcript_v0.8.txt": "A1  你好  世界 \nA3 没有\nBS9W1 早\n"}
    with pytest.raises(TonemodelError, match="still packed"):
        read("aishell1", files | {"data_aishell/wav/S9.tar.gz": ""})
    found, skipped = read("aishell1", {"data_aishell/wav/train/S1/A1.wav": "", "data_aishell/wav/dev/S2/A2.wav": ""})
    assert fields(found, "speaker", "text", "split") == {"A1": ("S1", "你好 世界", "train"), "A2": ("S2", None, "dev")}
    assert list(skipped) == ["A3", "BS9W1"]
    assert "no audio" in skipped["A3"] and "still packed" in skipped["BS9W1"]


def test_aishell3(read):
    files = {"train/content.txt": "A1.wav\t去 qu4 哪儿 nar3\nA2.wav\t你 好 hao3\nA3.wav\t无 wu2\n"}
    found, skipped = read("aishell3", files | {"train/wav/S1/A1.wav": "", "train/wav/S1/A2.wav": ""})
    assert fields(found, "speaker", "text", "pinyin", "split") == {"A1": ("S1", "去哪儿", "qu4 nar3", "train")}
    assert list(skipped) == ["A2", "A3"]


def test_thchs30_follows_links_and_pointers(read, tmp_path):
    (tmp_path / "train").mkdir()
    (tmp_path / "train/A2_1.wav.trn").symlink_to("../data/A2_1.wav.trn")
    files = {"data/A2_1.wav.trn": "你 好\nni2 hao3\nn i2 h ao3\n", "train/A2_1.wav": ""}
    files |= {"test/D4_1.wav.trn": "../train/A2_1.wav.trn\n", "test/D4_1.wav": ""}
    files |= {"test/D4_2.wav.trn": "D4_2.wav.trn", "test/D4_2.wav": ""}
    found, skipped = read("thchs30", files)
    assert fields(found, "speaker", "text", "pinyin", "split") == {
        "A2_1": ("A2", "你 好", "ni2 hao3", "train"),
        "D4_1": ("D4", "你 好", "ni2 hao3", "test"),
    }
    assert list(skipped) == ["D4_2"]


def test_kaldi(read, tmp_path):
    files = {
        "data/train/wav.scp": "r1 audio/a b.wav\nr2 cat b.wav |\n",
        "data/train/segments": "u1 r1 0.5 2\nu2 r1 2 -1\nu3 r2 0 1\nu4 r9 0 1\n",
        "data/train/text": "u1 你好\nu3 早\nu5 没有\n",
        "data/train/utt2spk": "u1 anna\n",
        "audio/a b.wav": "",
    }
    found, skipped = read("kaldi", files, "data")
    assert fields(found, "audio", "speaker", "text", "split", "recording") == {
        "u1": (AudioSource(tmp_path / "audio/a b.wav", 0.5, 2), "anna", "你好", "train", "r1"),
        "u2": (AudioSource(tmp_path / "audio/a b.wav", 2), "r1", None, "train", "r1"),
    }
    assert list(skipped) == ["u3", "u4", "u5"]
    assert "data.allow_pipes=true" in skipped["u3"]
    found, _ = read("kaldi", {}, "data/train", allow_pipes=True)
    assert (found["u3"].audio.command, found["u3"].split) == ("cat b.wav", None)


def test_lhotse(read, tmp_path):
    recording = {"id": "r", "duration": 9, "sources": [{"type": "file", "channels": [0, 1], "source": "a.wav"}]}
    supervision = {"id": "s", "recording_id": "r", "start": 1, "duration": 2, "channel": 1, "text": "好"}
    supervision |= {"speaker": "anna", "custom": {"pinyin": "hao3"}}
    files = {
        "m/x_recordings_dev.jsonl.gz": gzip.compress(json.dumps(recording).encode()),
        "m/x_supervisions_dev.json": json.dumps([supervision, supervision | {"id": "lost", "recording_id": "q"}]),
        "cuts.jsonl": json.dumps({"id": "c", "start": 3, "recording": recording, "supervisions": [supervision]}),
        "a.wav": "",
    }
    found, skipped = read("lhotse", files, "m")
    assert fields(found, "audio", "speaker", "pinyin", "split") == {
        "s": (AudioSource(tmp_path / "a.wav", 1, 3, 1), "anna", "hao3", "dev")
    }
    assert list(skipped) == ["lost"]
    assert read("lhotse", {}, "cuts.jsonl")[0]["s"].audio == AudioSource(tmp_path / "a.wav", 4, 6, 1)


@pytest.mark.parametrize("layout", READERS)
def test_each_config_fits_its_reader_and_a_wrong_folder_is_explained(layout, tmp_path):
    config = yaml.safe_load((Path(__file__).parents[2] / f"configs/data/{layout}.yaml").read_text("utf-8"))
    common = ("accent", "alignments", "segment", "split", "split_from", "dictionary", "encoding")
    options = {key: value for key, value in config.items() if key not in common}
    with pytest.raises(TonemodelError, match=f"^{tmp_path}: "):
        read_corpus(skipped=Skipped(), **options | {"root": tmp_path})
    with pytest.raises(TonemodelError, match="unknown option"):
        read_corpus(layout, Skipped(), tmp_path, colour=1)


@pytest.mark.parametrize(
    ("layout", "root", "splits", "left_out"),
    [
        ("commonvoice", "corpora/commonvoice", {"train": 4946, "dev": 190, "test": 485}, 0),
        ("table", "corpora/isolated", {"train": 1612, "test": 1660}, 0),
        ("aishell3", "corpora/aishell3", {"test": 40}, 160),
        ("thchs30", "corpora/thchs30", {"test": 6}, 0),
    ],
)
def test_shared_corpora(shared, layout, root, splits, left_out):
    skipped = Skipped()
    utterances = read_corpus(layout, skipped, shared / root)
    assert Counter(utterance.split for utterance in utterances if utterance.text) == splits
    assert len(skipped) == left_out


def test_shared_corpora_hold_what_their_files_say(shared):
    def described(layout, root, *names):
        return fields({u.id: u for u in read_corpus(layout, Skipped(), shared / "corpora" / root)}, *names)

    def lines(pattern):
        return [(path, path.read_text("utf-8").splitlines()) for path in (shared / "corpora").glob(pattern)]

    clips = [(path.stem, *line.split("\t")) for path, rows in lines("commonvoice/*.tsv") for line in rows[1:]]
    assert described("commonvoice", "commonvoice", "speaker", "text", "split") == {
        Path(name).stem: (speaker, text, split) for split, speaker, name, text, *_ in clips
    }
    words = [line.split("\t") for line in lines("isolated/utterances.tsv")[0][1][1:]]
    assert described("table", "isolated", "speaker", "text", "split") == {Path(w[0]).stem: tuple(w[1:]) for w in words}
    assert described("thchs30", "thchs30", "text", "pinyin") == {
        path.name.partition(".")[0]: tuple(rows[:2]) for path, rows in lines("thchs30/data/*.trn")
    }
    pairs = [line.split() for line in lines("aishell3/test/content.txt")[0][1][:40]]
    assert described("aishell3", "aishell3", "speaker", "text", "pinyin") == {
        name[:-4]: (name[:7], "".join(rest[::2]), " ".join(rest[1::2])) for name, *rest in pairs
    }


def test_shared_kaldi_and_lhotse_describe_the_same_corpus(shared):
    def described(layout, root):
        with pytest.raises(TonemodelError, match="allow_pipes=true"):
            read_corpus(layout, Skipped(), root)
        return [
            (u.id, u.speaker, u.text, u.audio.command) for u in read_corpus(layout, Skipped(), root, allow_pipes=True)
        ]

    kaldi = described("kaldi", shared / "formats/kaldi_data/mini_librispeech")
    assert len(kaldi) == 38
    assert kaldi == described("lhotse", shared / "formats/lhotse/mini_librispeech")
    with pytest.raises(TonemodelError, match=r"libri-1088-134315-0000\.wav' does not exist"):
        read_corpus("lhotse", Skipped(), shared / "formats/lhotse/libri_cuts.json")


def listing(layout, paths):
    """The name and the text of a list of these paths, each under its stem."""
    rows = {Path(path).stem: path for path in paths}
    if layout == "table":
        return "utterances.tsv", "id\taudio\n" + "".join(f"{key}\t{path}\n" for key, path in rows.items())
    if layout == "kaldi":
        return "wav.scp", "".join(f"{key} {path}\n" for key, path in rows.items())
    sources = {key: [{"type": "file", "channels": [0], "source": path}] for key, path in rows.items()}
    lines = (json.dumps({"id": key, "duration": 1, "sources": own}) + "\n" for key, own in sources.items())
    return "recordings.jsonl", "".join(lines)


@pytest.mark.parametrize("layout", ["table", "kaldi", "lhotse"])
@pytest.mark.parametrize(
    ("folder", "present", "namesake"),
    [
        ("", "data/set/a.wav", "data/b.wav"),
        ("wav/", "data/wav/a.wav", "wav/b.wav"),
        ("/old/set/anna/", "data/set/anna/a.wav", "data/set/b.wav"),
        ("{}/audio/", "audio/a.wav", "data/set/b.wav"),
    ],
)
def test_a_missing_file_is_not_replaced_by_a_namesake(read, tmp_path, layout, folder, present, namesake):
    name, text = listing(layout, [folder.format(tmp_path) + file for file in ("b.wav", "a.wav")])
    found, skipped = read(layout, {f"data/set/{name}": text, present: "", namesake: ""}, "data/set")
    assert {key: utterance.audio.path for key, utterance in found.items()} == {"a": tmp_path / present}
    assert list(skipped) == ["b"] and f"{tmp_path / namesake} is not taken" in skipped["b"]


@pytest.mark.parametrize("layout", ["table", "kaldi", "lhotse"])
@pytest.mark.parametrize("fence", ["```", "~~~"])
def test_a_markdown_fence_is_no_row(read, layout, fence):
    name, text = listing(layout, ["a.wav"])
    found, skipped = read(layout, {name: f"{fence}text\n{text}{fence}\n", "a.wav": ""})
    assert (list(found), skipped) == (["a"], {})
