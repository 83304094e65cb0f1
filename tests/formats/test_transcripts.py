"""Subtitles, ELAN, binary TextGrids, workbooks and JSON lines, against other programs' writers where they exist."""

import datetime
import json
import math
import re
import zipfile
from contextlib import suppress

import openpyxl
import parselmouth
import pympi
import pysubs2
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tonemodel.errors import TonemodelError
from tonemodel.formats import workbook
from tonemodel.formats.elan import read_elan
from tonemodel.formats.intervals import Interval
from tonemodel.formats.json_lines import json_rows
from tonemodel.formats.mfa import read_mfa_csv
from tonemodel.formats.subtitles import read_subtitles
from tonemodel.formats.text import read_text
from tonemodel.formats.textgrid import Tier, read_textgrid, write_textgrid

seeded = settings(max_examples=15, derandomize=True, database=None, deadline=None)
TEXTS = st.text('你好马𠮷，"1', max_size=4).map(lambda text: f"妈{text}")


@st.composite
def cues(draw):
    """(start, end, text) in order, with times in hundredths of a second."""
    times = sorted(draw(st.sets(st.integers(1, 500_000), min_size=2, max_size=8)))
    return [(start / 100, end / 100, draw(TEXTS)) for start, end in zip(times[::2], times[1::2], strict=False)]


def write_subtitles(path, items):
    file = pysubs2.SSAFile()
    file.events = [pysubs2.SSAEvent(round(1000 * start), round(1000 * end), text) for start, end, text in items]
    file.save(str(path))


def write_lrc(path, items):
    stamps = [(time, words) for start, end, text in items for time, words in ((start, text), (end, ""))]
    path.write_text("".join(f"[{time // 60:02.0f}:{time % 60:05.2f}]{text}\n" for time, text in stamps), "utf-8")


def write_elan(path, items):
    file = pympi.Eaf()
    for start, end, text in items:
        file.add_annotation("default", round(1000 * start), round(1000 * end), text)
    file.to_file(str(path))


def write_binary_textgrid(path, items):
    write_textgrid(path, [Tier("anna", items)], 0)
    grid = parselmouth.read(str(path))
    parselmouth.praat.call(grid, "Insert point tier", 1, "bell")
    parselmouth.praat.call(grid, "Insert point", 1, 0.01, "ding")
    grid.save_as_binary_file(str(path))


def write_workbook(path, items):
    book = openpyxl.Workbook()
    for start, end, text in items:
        book.active.append([datetime.timedelta(seconds=start), end, text])
    book.save(path)


def write_json(path, items):
    path.write_text("\n".join(json.dumps({"start": a, "end": b, "text": text}) for a, b, text in items))


def write_csv(path, items):
    path.write_text("Begin,End,Label,Type\n" + "".join(f"{a},{b},{text},words\n" for a, b, text in items), "utf-8")


def labels(read):
    return lambda path: [interval for tier in read(path) for interval in tier.intervals]


def workbook_rows(path):
    return [row for rows in workbook.read_workbook(path.read_bytes(), path).values() for row in rows]


def json_cells(path):
    return [row.cells.values() for row, _ in json_rows(read_text(path), path)]


FORMATS = {
    **dict.fromkeys(("srt", "vtt", "ass"), (write_subtitles, labels(read_subtitles))),
    "lrc": (write_lrc, labels(read_subtitles)),
    "eaf": (write_elan, labels(read_elan)),
    "TextGrid": (write_binary_textgrid, labels(read_textgrid)),
    "xlsx": (write_workbook, workbook_rows),
    "jsonl": (write_json, json_cells),
    "csv": (write_csv, labels(read_mfa_csv)),
}


@pytest.mark.parametrize("suffix", FORMATS)
def test_what_is_written_is_read(tmp_path, suffix):
    (write, read), path = FORMATS[suffix], tmp_path / f"a.{suffix}"

    @seeded
    @given(cues())
    def check(items):
        write(path, [Interval(*item) for item in items])
        assert [(float(start), float(end), text) for start, end, text in read(path)] == items

    check()


@pytest.mark.parametrize("suffix", FORMATS)
def test_damage_gives_records_or_our_own_error(tmp_path, suffix):
    (write, read), path = FORMATS[suffix], tmp_path / f"a.{suffix}"
    write(path, [Interval(1, 2.5, "你好"), Interval(3, 4, "再见")])
    original = path.read_bytes()
    inserts = st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b"-", b":", b"<", b"[", b"9" * 400])

    @settings(seeded, max_examples=40)
    @given(st.integers(0, len(original)), st.sampled_from([0, 1, 4, 9999]), inserts)
    def damage(start, removed, inserted):
        path.write_bytes(original[:start] + inserted + original[start + removed :])
        with suppress(TonemodelError):
            assert len(read(path)) <= 4

    damage()


def subtitles(folder, name, text):
    (folder / name).write_text(text, "utf-8")
    return {tier.name: tier.intervals for tier in read_subtitles(folder / name)}


def test_only_spoken_text_is_read_from_webvtt(tmp_path):
    text = """WEBVTT - 标题

STYLE
::cue { color: red }

开场
00:01.000 --> 00:02.000 align:start position:0%
<v.loud 安娜><ruby>你<rt>nǐ</rt></ruby><00:01.500><b>好</b>&nbsp;啊

NOTE 这里
听不清

第二句
1:00:03.000 --> 1:00:04.000
2024
"""
    assert subtitles(tmp_path, "a.vtt", text) == {"安娜": [(1, 2, "你好 啊")], "": [(3603, 3604, "2024")]}


def test_rolling_captions_are_not_repeated(tmp_path):
    text = "WEBVTT\n\n00:01.000 --> 00:02.000\n \n你<00:01.500><c>好</c>\n\n00:02.000 --> 00:02.010\n你好\n \n\n"
    text += "00:02.010 --> 00:03.000\n你好\n再<00:02.500><c>见</c>\n"
    assert subtitles(tmp_path, "a.vtt", text) == {"": [(1, 2, "你好"), (2.01, 3, "再见")]}


def test_srt_with_a_translation_a_number_and_no_blank_lines(tmp_path):
    text = "1\n0:00:01.5 --> 0:00:02,000\n{\\an8}你好\nHello\n2\n00:00:03,000 --> 00:00:04,000\n<i>再见</i>\n110\nBye\n"
    assert subtitles(tmp_path, "a.srt", text) == {"": [(1.5, 2, "你好"), (3, 4, "再见\n110")]}
    with pytest.raises(TonemodelError, match=r"a\.srt, line 6: "):
        subtitles(tmp_path, "a.srt", text.replace("00:00:04,000", "00:00:O4,000"))


def test_lrc_with_an_offset_repeats_and_word_times(tmp_path):
    text = "[ti:歌]\n[offset:+500]\n[00:01.00][01:00:50]你<00:01.50>好\n[00:03]再见\n[00:04.500]\n"
    assert subtitles(tmp_path, "a.lrc", text) == {"": [(0.5, 2.5, "你好"), (2.5, 4, "再见"), (60, math.inf, "你好")]}
    with pytest.raises(TonemodelError, match="line 6"):
        subtitles(tmp_path, "a.lrc", text + "00:05.00]漏了\n")


@pytest.mark.parametrize(
    "ruby",
    [
        "<ruby>汉<rp>(</rp><rt>han4</rt><rp>)</rp></ruby><ruby>字<rt.x.y>zi4</rt></ruby>",
        "<ruby.a>汉<rt lang='x'><i>han4</i></rt>字<rt>zi4</ruby>",
        "<RUBY>汉字<RP>（<RT>han4\nzi4<RP>）</RUBY>",
        "<c.黄><lang zh>汉</lang></c><ruby>字<rt>zi4",
    ],
)
def test_ruby_is_not_spoken(tmp_path, ruby):
    assert subtitles(tmp_path, "a.vtt", f"WEBVTT\n\n00:01.000 --> 00:02.000\n{ruby}\n") == {"": [(1, 2, "汉字")]}


@pytest.mark.parametrize("settings", ["", " vertical: rl", " align", "\tline:0 区域:甲 :", "align:end"])
@pytest.mark.parametrize(
    "block",
    [
        "NOTE\n00:00:01.000 checked",
        "NOTE 1 --> 2 改过\n\n还有一段",
        "STYLE\n/*\n00:00:00.000 -- > 00:00:01.000\n*/\n\n.a { color: red }",
        "REGION\nid:a\nwidth:40%",
    ],
)
def test_webvtt_blocks_and_malformed_settings_are_ignored(tmp_path, block, settings):
    text = (
        f"WEBVTT\n\n{block}\n\n1\n00:01.000 --> 00:02.000{settings}\n12\n\n{block}\n\n2\n00:03.000 --> 00:04.000\n好\n"
    )
    assert subtitles(tmp_path, "a.vtt", f"{text}\n{block}\n") == {"": [(1, 2, "12"), (3, 4, "好")]}
    with pytest.raises(TonemodelError, match="is not like"):
        subtitles(tmp_path, "a.vtt", text.replace("00:04.000", "00:O4.000"))


@pytest.mark.parametrize(
    "credit",
    [
        *(
            "作词 : 某人",
            "作詞：某人",
            "词/曲：某人",
            "曲 Composer：某人",
            "编曲 某人",
            "【作曲】某人",
            "混音工程师：某人",
        ),
        *("Lyrics by Someone", "Mixing Engineer: 某人", "OP：某公司", "작곡 : 某人", "[歌手:某人]", "歌名 - 某人"),
        *("（未经著作权人许可，不得翻唱）", '{"t":0,"c":[{"tx":"作词: "},{"tx":"某人"}]}'),
    ],
)
@pytest.mark.parametrize("stamp", ["", "[00:00.00]", "[00:00.00-1] ", "[-00:01.00]"])
def test_lrc_credits_are_not_sung(tmp_path, credit, stamp):
    assert subtitles(tmp_path, "a.lrc", f"{stamp}{credit}\n[00:01.00]你好\n[00:02.00]\n") == {"": [(1, 2, "你好")]}


def test_lrc_lyrics_that_resemble_credits_are_kept(tmp_path, capsys):
    sung = ["他说：你好", "我为你作曲", "唱一首歌", "他说：再见"]
    lines = ["作词：甲", "唢呐：乙", "制作人：丙", *sung, "女：再见", "监制：丁"]
    text = "".join(f"[00:{second:02}]{line}\n" for second, line in enumerate(lines))
    assert subtitles(tmp_path, "a.lrc", text) == {"": [(at, at + 1, one) for at, one in enumerate([*sung, "再见"], 3)]}
    assert "credits are left out: 4" in capsys.readouterr().err


def test_the_shared_subtitles_and_elan_file(shared):
    cases = {path.name: labels(read_subtitles)(path) for path in (shared / "cases/faults/subtitles").iterdir()}
    assert {name: [label for _, _, label in found] for name, found in cases.items()} == {
        **{name: ["你好"] for name in ("netease.lrc", "netease_minus.lrc", "note_time.vtt")},
        "ruby.vtt": ["你好\n再见", "漢字"],
    }
    counts = {"settings-vertical": 8, "settings-align": 13, "ids": 5, "newlines": 4, "stylesheets": 2, "header-tab": 1}
    for name, count in counts.items():
        found = [label for _, _, label in labels(read_subtitles)(shared / f"formats/vtt/{name}.vtt")]
        assert len(found) == count and all(re.fullmatch(r"(text|invalid)\d*", label) for label in found), name
    assert [tier.name for tier in read_elan(shared / "formats/elan/poio_example.eaf")] == ["K-Spch", "W-Spch"]


def elan(folder, *tiers):
    """A file of independent tiers: each a name, a participant, a type and its labels."""
    file = pympi.Eaf()
    for index, (name, participant, kind, texts) in enumerate(tiers):
        file.add_linguistic_type(kind)
        file.add_tier(name, kind, part=participant)
        for second, text in enumerate(texts.split()):
            file.add_annotation(name, 1000 * second + index + 1, 1000 * second + 500, text)
    (folder / "a.eaf").unlink(missing_ok=True)
    file.to_file(str(folder / "a.eaf"))
    return folder / "a.eaf"


@pytest.mark.parametrize(
    "other", [("R", "", "gestures", "指向"), ("甲-右手", "", "t", "指向"), ("RGU", "甲", "t", "stroke g1")]
)
def test_elan_tiers_that_are_not_speech_are_named_and_left_out(tmp_path, capsys, other):
    path = elan(tmp_path, ("甲", "甲", "t", "你好"), other, ("Chandler", "", "t", "ni3hao3"))
    assert [tier.name for tier in read_elan(path)] == ["甲", "Chandler"]
    assert f"not read as speech: {other[0]}." in capsys.readouterr().err


@pytest.mark.parametrize(
    "other", [("B", "甲", "t", "指向"), ("B", "", "other", "指向"), ("B", "", "t", "指向 停 指向 停 指向 停 指向")]
)
def test_elan_asks_which_tiers_are_speech(tmp_path, other):
    path = elan(tmp_path, ("A@A", "甲", "t", "你好"), other)
    with pytest.raises(TonemodelError, match=r"which of these tiers hold speech: \w+@A, B\? .*data\.tiers="):
        read_elan(path)
    assert read_elan(path, ["*@A"]) == [("甲", [(0.001, 0.5, "你好")])]
    with pytest.raises(TonemodelError, match=r"no tier is among data\.tiers.*@A, B"):
        read_elan(path, ["C"])


def test_elan_participants_dependent_tiers_and_the_medias_origin(tmp_path):
    file, path = pympi.Eaf(), tmp_path / "a.eaf"
    file.add_linked_file("a.wav", time_origin="500")
    file.add_linguistic_type("child", "Symbolic_Association", timealignable=False)
    for name, participant, text in ("ref@A", "anna", "001"), ("bo", None, "再见"), ("Translation", None, "Bye"):
        file.add_tier(name, part=participant)
        file.add_annotation(name, 1000, 2000, text)
    for name, text in ("en@A", "Hello"), ("tx@A", "你好"):
        file.add_tier(name, "child", "ref@A")
        file.add_ref_annotation(name, "ref@A", 1500, text)
    file.to_file(str(path))
    assert {name: found for name, found in read_elan(path) if found} == {
        "anna": [(1.5, 2.5, "你好")],
        "bo": [(1.5, 2.5, "再见")],
    }
    assert read_elan(path, ["en@A"]) == [("en@A", [(1.5, 2.5, "Hello")])]
    path.write_text('<!DOCTYPE a [<!ENTITY b "c">]><ANNOTATION_DOCUMENT/>')
    with pytest.raises(TonemodelError, match="entities"):
        read_elan(path)


def test_a_workbooks_merged_cells_and_limits(tmp_path, monkeypatch):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for row in ["anna", 1.0], [None, datetime.time(0, 1, 2)], ["bo", "#N/A"]:
        book.active.append(row)
    book.active.merge_cells("A1:A2")
    book.save(path)
    assert workbook_rows(path) == [["anna", "1"], ["anna", "62"], ["bo", "#N/A"]]
    for cell, value, cause in ("C1", "=1+1", "C1 has no value"), ("XFD99999", 1, "spans 99999 rows and 16384"):
        book.active[cell] = value
        book.save(path)
        with pytest.raises(TonemodelError, match=cause):
            workbook_rows(path)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 1 << 20)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/large.xml", bytes(1 << 20))
    with pytest.raises(TonemodelError, match="unpacks to more than 1 MiB"):
        workbook_rows(path)
