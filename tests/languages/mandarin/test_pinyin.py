import subprocess
import sys
import unicodedata

import pytest
from pypinyin.contrib.tone_convert import to_finals, to_initials, to_tone
from pypinyin.style.bopomofo import converter

from tonemodel.errors import TonemodelError
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.pinyin import (
    BASES,
    FINALS,
    INITIALS,
    is_erhua,
    join_syllable,
    parse_syllable,
)

WITH_VOWEL = [base for base in BASES if base not in ("m", "n", "ng", "hm", "hng", "ê")]


def test_every_base_splits_and_joins_again():
    for base in BASES:
        initial, final = MANDARIN.split(base)
        assert initial in INITIALS and final in FINALS
        assert join_syllable(initial, final) == base
    assert len(INITIALS) == 22


def test_initials_and_finals_agree_with_pypinyin():
    for base in set(WITH_VOWEL) - {"yo", "yai"}:
        initial, final = MANDARIN.split(base)
        assert (initial, "i" if final in ("ii", "iii") else final) == (to_initials(base), to_finals(base))


@pytest.mark.parametrize("tone", [1, 2, 3, 4])
def test_tone_marks_and_zhuyin_agree_with_pypinyin(tone):
    for base in WITH_VOWEL:
        marked = to_tone(f"{base}{tone}")
        for spelling in (marked, marked.upper(), unicodedata.normalize("NFD", marked), converter.to_bopomofo(marked)):
            assert parse_syllable(spelling) == (base, tone), spelling


@pytest.mark.parametrize(
    ("spellings", "syllable"),
    [
        ("lv4 LÜ4 lu:4 ｌｖ４", ("lv", 4)),
        ("lue4 lüe4 lu:e4", ("lve", 4)),
        ("ma0 ma5 ·ma ˙ㄇㄚ ㄇㄚ˙", ("ma", 5)),
        ("zher4 zhe4r zhèr ㄓㄜˋㄦ ㄓㄜㄦˋ", ("zher", 4)),
        ("jv3 jü3", ("ju", 3)),
        ("fong1", ("fong", 1)),
    ],
)
def test_other_spellings(spellings, syllable):
    assert {parse_syllable(spelling) for spelling in spellings.split()} == {syllable}


@pytest.mark.parametrize("token", ["", "ma", "ma6", "mā2", "mp3", "3", "sil", "ni3hao3", "ㄅ", "妈"])
def test_what_is_not_a_tonal_syllable(token):
    assert parse_syllable(token) is None


def test_erhua():
    assert is_erhua("wanr") and not is_erhua("er") and not is_erhua("wan")
    assert MANDARIN.split("wanr") == ("", "uan")
    with pytest.raises(TonemodelError, match="xyz"):
        MANDARIN.split("xyz")


def test_pinyin_text_loads_no_dictionary():
    code = (
        "import sys; from tonemodel.languages.registry import pronounce; pronounce('ni3 hǎo');"
        "assert not {'pypinyin', 'rjieba', 'opencc', 'torch'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
