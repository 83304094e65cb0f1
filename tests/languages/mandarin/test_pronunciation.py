import csv

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tonemodel.errors import TonemodelError
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.numerals import cardinal
from tonemodel.languages.mandarin.pinyin import TONES
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.languages.registry import pronounce

# Model-labelled.
CASES = """
洗脸水 = xi2 lian2 shui3; 小老虎 = xiao3 lao2 hu3; 我也很好 = wo2 ye3 hen2 hao3; 好，走 = hao3 zou3
水果很好 = shui2 guo3 hen2 hao3; 姐姐 = jie3 jie5; 椅子 = yi3 zi5; 小姐 = xiao2 jie5; 走了 = zou3 le5
想想 = xiang2 xiang5; 朋友 = peng2 you5; 东西 = dong1 xi5; 一个一个 = yi2 ge4 yi2 ge4
看一看 = kan4 yi5 kan4; 统一思想 = tong3 yi1 si1 xiang3; 十一个 = shi2 yi1 ge4; 一直 = yi4 zhi2
一月一日 = yi1 yue4 yi1 ri4; 不一定 = bu4 yi2 ding4; 不是 = bu2 shi4; 好不好 = hao3 bu5 hao3
一九八四 = yi1 jiu3 ba1 si4; 一点儿 = yi4 dianr3; 门口儿 = men2 kour3; 胡同儿 = hu2 tongr4; 婴儿 = ying1 er2
幼儿园 = you4 er2 yuan2; 他得去 = ta1 dei3 qu4; 跑得快 = pao3 de5 kuai4; 他得了冠军 = ta1 de2 le5 guan4 jun1
这块地 = zhe4 kuai4 di4; 还钱 = huan2 qian2; 认真地学习 = ren4 zhen1 de5 xue2 xi2; 很长 = hen3 chang2
长得高 = zhang3 de5 gao1; 为人民服务 = wei4 ren2 min2 fu2 wu4; 這兒 = zher4; 看著他 = kan4 zhe5 ta1
著名 = zhu4 ming2; 乾淨 = gan1 jing4; 銀行 = yin2 hang2; 银 行 = yin2 hang2; 2个 = liang3 ge4
第2个 = di4 er4 ge4; 1个 = yi2 ge4; 3.14 = san1 dian3 yi1 si4; 1% = bai3 fen1 zhi1 yi1
007 = ling2 ling2 qi1; 1/3 = san1 fen1 zhi1 yi1; 2:05 = liang2 dian3 ling2 wu3 fen1
-3℃ = ling2 xia4 san1 she4 shi4 du4; 3-4天 = san1 dao4 si4 tian1
拨打110 = bo1 da3 yao1 yao1 ling2; ¥20万 = er4 shi2 wan4 yuan2; 1,000 = yi4 qian1
二〇〇八 = er4 ling2 ling2 ba1; 2008-01-04 = er4 ling2 ling2 ba1 nian2 yi1 yue4 si4 ri4
5000年 = wu3 qian1 nian2; nǐhǎo = ni3 hao3; xī'ān = xi1 an1; fāngàn = fan1 gan4; nǚér = nv3 er2
māma = ma1 ma5; wǒ men = wo3 men5; zhe4 r5 = zher4; ㄋㄧˇㄏㄠˇ = ni3 hao3; ㄇㄚ˙ㄇㄚ = ma1 ma5
我爱ni3 = wo3 ai4 ni3; 你★好😀 = ni2 hao3; 他#1来 = ta1 lai2; 5 % = bai3 fen1 zhi1 wu3; 3 kg = san1 gong1 jin1
唯一一次 = wei2 yi1 yi2 ci4; 张三一直 = zhang1 san1 yi4 zhi2; 统一战线 = tong3 yi1 zhan4 xian4; 单一化 = dan1 yi1 hua4
同一个 = tong2 yi2 ge4; 菜单一样 = cai4 dan1 yi2 yang4; 二十一个 = er4 shi2 yi1 ge4; 市一中 = shi4 yi1 zhong1
一线城市 = yi1 xian4 cheng2 shi4; 一线希望 = yi2 xian4 xi1 wang4; 一期项目 = yi1 qi1 xiang4 mu4; 一班人 = yi4 ban1 ren2
这一期 = zhe4 yi4 qi1; 三年级一班 = san1 nian2 ji2 yi1 ban1; 一生一世 = yi4 sheng1 yi2 shi4
电影很长 = dian4 ying2 hen3 chang2
"""


def outline(words):
    return [(word.text, " ".join(reading.pinyin for reading in word.readings)) for word in words]


@pytest.mark.parametrize("case", CASES.strip().replace("\n", "; ").split("; "))
def test_spoken_pinyin(case):
    text, spoken = case.split(" = ")
    assert pronounce(text) == spoken.split()


@pytest.mark.parametrize("table", ["pronunciation.tsv", "pronunciation-misread.tsv"])
def test_shared_cases(shared, table):
    with (shared / "cases" / table).open(encoding="utf-8") as file:
        expected = {row["text"]: row["spoken"] for row in csv.DictReader(file, delimiter="\t")}
    assert {text: " ".join(pronounce(text)) for text in expected} == expected


def test_agreement_with_aishell3_transcribers(shared):
    agreed = total = 0
    for line in (shared / "corpora/aishell3/test/content.txt").read_text(encoding="utf-8").splitlines():
        fields = line.split()[1:]
        ours, theirs = pronounce("".join(fields[::2])), fields[1::2]
        total += len(theirs)
        agreed += sum(a[-1] == b[-1] for a, b in zip(ours, theirs, strict=True))
    assert agreed / total >= 0.93


@pytest.mark.parametrize(
    ("number", "hanzi"),
    [
        (0, "零"),
        (12, "十二"),
        (110, "一百一十"),
        (2005, "两千零五"),
        (100_010, "十万零一十"),
        (300_004_000, "三亿零四千"),
    ],
)
def test_cardinals(number, hanzi):
    assert cardinal(number) == hanzi


def test_words_keep_their_spelling_pauses_and_dictionary_tones():
    words = Pronouncer().words("永遠，３５个")
    assert [(word.text, word.pause_after) for word in words] == [("永遠", True), ("３５", False), ("个", False)]
    assert [(reading.tone, reading.dictionary_tone) for reading in words[0].readings] == [(2, 3), (3, 3)]


def test_alternatives():
    def alternatives(text):
        return [reading.alternatives for word in Pronouncer().words(text) for reading in word.readings]

    assert alternatives("长") == [(("zhang", 3),)]
    assert alternatives("001") == [(), (), (("yao", 1),)]
    assert alternatives("银行") == [(), ()]


@pytest.mark.parametrize("stretch", ["man", "hello", "MP3", "A4", "café", "□", "ヤド", "\U0002a6df"])
def test_an_unpronounceable_stretch_keeps_its_place_and_blocks_sandhi(stretch):
    assert outline(Pronouncer().words(f"你{stretch}好")) == [("你", "ni3"), (stretch, ""), ("好", "hao3")]
    with pytest.raises(TonemodelError, match=stretch):
        pronounce(f"你{stretch}好")


def test_user_dictionary():
    dictionary = {"单雄信": ["shan4", "xiong2", "xin4"], "iPhone": "ài fèng", "和": ["han4"], "甲乙": ["jia3", "yi3"]}
    assert outline(Pronouncer(dictionary).words("單雄信和IPHONE和平甲乙")) == [
        ("單雄信", "shan4 xiong2 xin4"),
        ("和", "han4"),
        ("IPHONE", "ai4 feng4"),
        ("和平", "he2 ping2"),
        ("甲乙", "jia2 yi3"),
    ]


@pytest.mark.parametrize("syllables", [["hang"], [], None, [3]])
def test_a_bad_dictionary_entry_is_named(syllables):
    with pytest.raises(TonemodelError, match="行"):
        Pronouncer({"行": syllables})


@pytest.mark.parametrize(
    ("text", "pinyin", "expected"),
    [
        ("永远成功", "yong3 yuan3 cen2 gong1", [("永远", "yong3 yuan3"), ("成功", "cen2 gong1")]),
        ("这儿刮风", "zhe4 er5 gua1 fong1", [("这儿", "zhe4 er5"), ("刮风", "gua1 fong1")]),
        ("花儿开", "huar1 kai1", [("花儿", "huar1"), ("开", "kai1")]),
        ("他说OK吧", "ta1 shuo1 ou1 kei4 ba5", [("他", "ta1"), ("说", "shuo1"), ("OK", "ou1 kei4"), ("吧", "ba5")]),
        ("他来", "ta1 xxx lai2", [("他", "ta1"), ("xxx", ""), ("来", "lai2")]),
        ("", "ta1 lai2", [("ta1", "ta1"), ("lai2", "lai2")]),
    ],
)
def test_a_publishers_pinyin_is_taken_as_spoken(text, pinyin, expected):
    assert outline(Pronouncer().words(text, pinyin)) == expected


@settings(deadline=None, max_examples=300, derandomize=True)
@given(
    st.text(st.sampled_from("一不儿好著長地得了々〇第年月 0129.,:/-%¥ar'ǎüㄇㄚㄦ˙ˇ#\n") | st.characters(), max_size=12)
)
def test_any_text_gives_valid_syllables(text):
    for word in Pronouncer().words(text) + Pronouncer().words(text, text[::-1]):
        assert word.text
        for reading in word.readings:
            assert reading.tone in TONES and MANDARIN.split(reading.base)
