"""Subtitles, ELAN, binary TextGrids, workbooks and JSON lines, against other programs' writers where they exist."""

import datetime
import json
import math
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
    return [row for rows in workbook.read_workbook(path).values() for row in rows]


def json_cells(path):
    return [
        row.cells.values()
        for row in json_rows(read_text(path), path, dict.fromkeys(("start", "end", "text"), ()), "text")
    ]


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
