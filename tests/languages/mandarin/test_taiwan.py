from importlib import resources

import pytest

from tonemodel.errors import TonemodelError
from tonemodel.languages.mandarin import lexicon
from tonemodel.languages.mandarin.pinyin import BASES, parse_syllable
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.languages.registry import pronounce

# Model-labelled.
CASES = """
星期 = xing1 qi2; 研究 = yan2 jiu4; 危險 = wei2 xian3; 法國 = fa4 guo2; 企業 = qi4 ye4; 垃圾 = le4 se4
期待 = qi2 dai4; 法國人 = fa4 guo2 ren2; 方法 = fang1 fa3; 品质 = pin3 zhi2; 攻擊 = gong1 ji2; 休息 = xiu1 xi2
我和你 = wo3 han4 ni3; 和平 = he2 ping2; 頭髮 = tou2 fa3; 出發 = chu1 fa1; 很擁擠 = hen3 yong2 ji3
一期工程 = yi1 qi2 gong1 cheng2
喜歡 = xi3 huan1; 朋友 = peng2 you3; 小姐 = xiao2 jie3; 看看 = kan4 kan4; 便宜 = pian2 yi2; 媽媽 = ma1 ma5
桌子 = zhuo1 zi5; 我們的 = wo3 men5 de5; 打110 = da3 yi1 yi1 ling2; xing1 qi1 = xing1 qi1
"""


@pytest.mark.parametrize("case", CASES.strip().replace("\n", "; ").split("; "))
def test_spoken_pinyin(case):
    text, spoken = case.split(" = ")
    assert pronounce(text, accent="taiwan") == spoken.split()


def test_the_mainland_is_the_default_and_stays_an_alternative():
    assert pronounce("垃圾") == ["la1", "ji1"]
    (word,) = Pronouncer(accent="taiwan").words("垃圾")
    assert [reading.alternatives for reading in word.readings] == [(("la", 1),), (("ji", 1),)]


def test_a_users_dictionary_comes_first():
    assert pronounce("星期和", {"星期": ["xing1", "qi1"], "和": ["he2"]}, "taiwan") == ["xing1", "qi1", "he2"]


def test_an_unknown_accent_is_named():
    with pytest.raises(TonemodelError, match=r"'tw'.*mainland or taiwan"):
        pronounce("你", accent="tw")


def test_every_row_of_the_table_can_apply():
    lines = (resources.files("tonemodel.languages.mandarin") / "taiwan.tsv").read_text(encoding="utf-8").splitlines()
    for hanzi, *columns in (line.split("\t") for line in lines if not line.startswith("#")):
        syllables = [parse_syllable(one) for one in columns[-1].split()]
        assert len(syllables) == len(hanzi) and all(base in BASES for base, _ in syllables), hanzi
        assert lexicon.simplified(hanzi) == hanzi
        assert len(columns) == 1 or parse_syllable(columns[0]) in lexicon.character_readings(hanzi), hanzi
