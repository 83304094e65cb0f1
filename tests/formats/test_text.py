import gzip
from concurrent.futures import ThreadPoolExecutor

import pytest

from tonemodel.errors import TonemodelError
from tonemodel.formats import text
from tonemodel.formats.text import numbered_lines, read_lines, read_text, text_encoding

UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-32", "gb18030"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.txt"


@pytest.mark.parametrize("encoding", [*UNICODE, "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(path, encoding, end):
    lines = ["a1 今天的天气真是很好。", "", "a2 nǐ hǎo ㄋㄧˇ 𠮷"]
    path.write_bytes((end.join(lines) + end).encode(encoding))
    assert read_lines(path) == lines
    assert list(numbered_lines(path)) == [(1, lines[0]), (3, lines[2])]


@pytest.mark.parametrize("encoding", UNICODE[:4])
def test_unicode_of_any_length_is_read(path, encoding):
    for sample in "", "a", "你", "奧", "è", "ā", "mā", "lǜ", "ㄋㄧˇ":
        path.write_bytes(sample.encode(encoding))
        assert read_text(path) == sample


@pytest.mark.parametrize(
    ("encoding", "samples"),
    [
        ("gbk", "你好 扁 联通 謝謝你們 nǐhǎo 今天的天气很好"),
        ("big5", "奧 你好 晦 臺灣 聲調，很難。 ㄋㄧˇ 今天的天氣很好"),
        ("cp1252", "café Müller"),
    ],
)
def test_a_text_too_short_to_tell_needs_its_encoding_named(path, encoding, samples):
    for sample in samples.split():
        path.write_bytes(f"clip_0001 {sample}".encode(encoding))
        with pytest.raises(TonemodelError, match=r"a\.txt.*data\.encoding="):
            read_text(path)
        with text_encoding(encoding):
            assert read_text(path) == f"clip_0001 {sample}"


@pytest.mark.parametrize("encoding", ["gbk", "big5"])
@pytest.mark.parametrize("before", [0, 30_000])
def test_eight_hanzi_are_enough_and_may_come_late(path, encoding, before):
    path.write_bytes(("ascii only\n" * before + "我們今天去看電影").encode(encoding))
    assert read_lines(path)[-1] == "我們今天去看電影"


@pytest.mark.parametrize("named", ["gbk", "Big5", 950, "utf-16-le"])
@pytest.mark.parametrize("encoding", UNICODE[:4])
def test_a_named_encoding_spares_marked_files_and_chinese_in_utf8(path, named, encoding):
    for sample in "银行 yin2 hang2", "nǐ hǎo":
        path.write_bytes(sample.encode(encoding))
        with text_encoding(named):
            assert read_text(path) == sample


def test_a_gbk_word_is_not_taken_for_cyrillic_in_utf8(path):
    for sample in "一", "小学\r\n", "学校", "钱", "毛":
        path.write_bytes(sample.encode("gbk"))
        with pytest.raises(TonemodelError, match=r"data\.encoding=gbk"):
            read_text(path)


def test_a_named_encoding_decides_where_the_bytes_are_also_utf8(path):
    for sample in "一", "学习", "什么", "𠮷":
        path.write_bytes(sample.encode("gb18030"))
        with text_encoding("gb2312"):
            assert read_text(path) == sample


def test_the_sign_of_a_range_in_windows_big5(path):
    path.write_bytes("我們今天去看3～5場電影".encode("cp950"))
    assert read_text(path) == "我們今天去看3～5場電影"


def test_a_wrong_or_unknown_encoding_is_an_error(path):
    path.write_bytes("a\n你好".encode("gbk"))
    with text_encoding("utf8"), pytest.raises(TonemodelError, match=r"line 2: .*not in utf-8 as encoding= says"):
        read_text(path)
    for name in "big6", "base64", "", True:
        with pytest.raises(TonemodelError, match=f"unknown encoding '{name}'"), text_encoding(name):
            read_text(path)


def test_a_named_encoding_stays_in_its_block_and_thread(path):
    path.write_bytes("奧".encode("big5"))
    with ThreadPoolExecutor(1) as pool, text_encoding("big5"):
        assert isinstance(pool.submit(read_text, path).exception(), TonemodelError)
        assert read_text(path) == "奧"
    with pytest.raises(TonemodelError, match="too short"):
        read_text(path)


def test_damaged_utf8_is_not_taken_for_another_encoding(path):
    path.write_bytes("今天天气很好\n我们去公园散步".encode()[:-1])
    with pytest.raises(TonemodelError, match=r"line 2: .*damaged"):
        read_text(path)


def test_gzip_and_its_limit(path, monkeypatch):
    path.write_bytes(gzip.compress("你好\n".encode() * 1000))
    assert read_lines(path) == ["你好"] * 1000
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    with pytest.raises(TonemodelError, match="more than"):
        read_text(path)


def test_a_workbook_is_named(path):
    path.write_bytes(b"PK\x03\x04\x14\x00")
    with pytest.raises(TonemodelError, match="Save it as plain text or CSV"):
        read_text(path)


def test_an_oversized_file_is_refused_unread(path):
    with path.open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(TonemodelError, match="more than 1024 MiB"):
        read_text(path)
