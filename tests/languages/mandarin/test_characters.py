"""Look-alikes, symbols and readings beside their hanzi: nothing that is spoken is dropped, or counted twice."""

import csv
import random
import unicodedata
from collections import defaultdict

import pytest

from tonemodel import pronounce
from tonemodel.errors import TonemodelError
from tonemodel.languages.mandarin.markers import find_markers, marked_words
from tonemodel.languages.mandarin.pronunciation import Pronouncer

# Model-labelled: a text, and a plain one that is spoken alike.
ALIKE = """
⻢上开⻔ = 马上开门|三⻆形的⻣头 = 三角形的骨头|⼀只⻦ = 一只鸟|㊣在㆖课 = 正在上课|葛\U000e0100先生 = 葛先生
银\u202a行 = 银行|有𝟑个 = 有三个|٣个 = 三个|5﹪ = 百分之五|一九九◯年 = 一九九零年|2○1○年 = 二零一零年|一百○八 = 一百零八
ㄒㄩㄝ´ㄒㄧˊ = xue2 xi2|ㄇㄚ˘ ㄌㄨ` = ma3 lu4|ㄏㄠˇ·ㄌㄜ = hao3 le5|ㄇㄚˇㄎㄜˋ‧ㄊㄨˇㄨㄣ = ma3 ke4 tu3 wen1
ㄊㄚㄉㄜ˙ㄐㄧㄚ = ta1 de5 jia1|ㄊㄚ˙ㄉㄜㄐㄧㄚ = ta1 de5 jia1|ㄏㄞˊㄗ˙ㄕㄨㄛ = hai2 zi5 shuo1|ㄉㄨㄥ˙ㄒㄧ = dong1 xi5
ㄅㄚˋㄅㄚ˙ㄇㄚㄇㄚ˙ = ba4 ba5 ma1 ma5|宽12㎝ = 宽十二厘米|80m2 = 八十平方米|60㎞/h = 六十公里每小时|2㎥ = 两立方米
98℉ = 九十八华氏度|三十℃ = 三十摄氏度|2万£ = 两万英镑|100₩ = 一百韩元|¥5元 = 五元|2000㎏ = 两千公斤|3‱ = 万分之三
8块/个 = 八块每个|九十公里/小时 = 九十公里每小时|6€/㎏ = 六欧元每公斤|¥30/月 = 三十元每月|3月/4月 = 三月四月
7±2 = 七正负二|年龄≥18 = 年龄大于等于十八|误差<5 = 误差小于五|好~★→走 = 好走|是/否 = 是否
银行[xíng]很长（zhǎng） = yin2 xing2 hen2 zhang3|你(nǐ)好(hǎo) = 你好|重庆 (Chóngqìng) 大 = 重庆大|音乐 yīn yuè = 音乐
妈mā妈ma好hǎo = 妈妈好|東ㄉㄨㄥ西˙ㄒㄧ = 东西|去哪儿(nǎr) = 去哪儿|你ní好hǎo = 你好|𪛟(hé)水 = he2 shui3
是shi1 = shi4 shi1|他(hǎo) = ta1 hao3|我gàosu你 = wo3 gao4 su5 ni3|看kàndejiàn吗 = kan4 kan4 de5 jian4 ma5
"""


@pytest.mark.parametrize("case", ALIKE.strip().replace("\n", "|").split("|"))
def test_texts_that_are_spoken_alike(case):
    text, plain = case.split(" = ")
    assert pronounce(text) == pronounce(plain)


@pytest.mark.parametrize(
    "case",
    "王_○_明 五_%_ 9_㎩_ 9_₫_ 3_′_ 8_+_ 3_∶_4 果_™_ _㈱_ _🅱_型 第_②_条 维_e2_片 含_PO4_ 是_élite_".split(),
)
def test_what_cannot_be_read_is_named(case):
    with pytest.raises(TonemodelError, match=f"'[{case.split('_')[1]}]+'"):
        pronounce(case.replace("_", ""))


def test_a_reading_is_no_marker_and_moves_none():
    text = "银行(háng)三○五（笑）室"
    assert [text[marker.start : marker.end] for marker in find_markers(text)] == ["（笑）"]
    readings = [reading.pinyin for word in marked_words(text, Pronouncer()) for reading in word.readings]
    assert readings == ["yin2", "hang2", "san1", "ling2", "wu3", "xiao4", "shi4"]


def test_a_reading_in_the_text_overrides_the_dictionary():
    assert pronounce("单(dān)雄信", {"单雄信": ["shan4", "xiong2", "xin4"]}) == ["dan1", "xiong2", "xin4"]


def test_no_letter_digit_unit_or_radical_is_dropped():
    """A sample of each of Unicode's categories. Of symbols and punctuation, those count that decompose into letters."""
    kinds = defaultdict(list)
    for character in map(chr, range(0x20000)):
        category, name = unicodedata.category(character), unicodedata.name(character, "")
        if name.startswith(("CJK RADICAL", "KANGXI RADICAL", "CJK STROKE")):
            kinds[name[:7]].append(character)
        elif category[0] in "LN" or category in ("Sc", "Co"):
            kinds[category].append(character)
        elif any(unicodedata.category(part)[0] in "LN" for part in unicodedata.normalize("NFKD", character)):
            kinds["compatibility"].append(character)
    generator, pronouncer = random.Random(0), Pronouncer()

    def spoken(text):
        return [reading.base for word in pronouncer.words(text) for reading in word.readings] + [
            word.text for word in pronouncer.words(text) if not word.readings
        ]

    assert len(kinds) == 14
    for form in "书{}包", "共7{}", "{}7":
        without = spoken(form.format(""))
        for characters in kinds.values():
            sample = generator.sample(characters, min(len(characters), 30))
            assert [character for character in sample if spoken(form.format(character)) == without] == []


def test_the_shared_texts(shared):
    with (shared / "cases/faults/texts.tsv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            if row["expected"] == "error":
                with pytest.raises(TonemodelError, match=r"cannot pronounce '[a-z]"):
                    pronounce(row["text"])
            else:
                assert pronounce(row["text"]) == row["expected"].split()
