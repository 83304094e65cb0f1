import numpy as np
import pytest

from tonemodel.languages.mandarin.g2pm import network
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.languages.registry import pronounce

# Model-labelled. None of these texts is among the model's training examples.
IN_CONTEXT = """
我得去开会 得dei3; 你得快点 得dei3; 他走得太慢 得de5; 她得了亚军 得de2; 现在买得着吗 着zhao2; 我可找不着 着zhao2
他抱着孩子 着zhe5; 为您推荐一首歌 为wei4; 我们为他高兴 为wei4; 面积为五十平方米 为wei2; 第六行 行hang2
招商银行总行 行hang2; 这样做行吗 行xing2; 我想把钱还了 还huan2; 他还没来 还hai2; 这根绳子很长 长chang2
他又长高了 长zhang3; 请重写一遍 重chong2; 这个包太重 重zhong4; 他认真地看书 地de5; 这块地很肥 地di4
奶奶在种花 种zhong4; 这种花很香 种zhong3; 帮我调一下音量 调tiao2; 我今天有空 空kong4; 我看电视剧 看kan4
衣服還沒乾 乾gan1; 擦乾 乾gan1; 乾隆 乾qian2; 樹幹 幹gan4; 白髮 髮fa4; 他的髮很長 髮fa4; 出發 發fa1; 隻身 隻zhi1
儘快 儘jin3; 噁心 噁e3; 心臟 臟zang4; 髒了 髒zang1
"""


@pytest.mark.parametrize("case", IN_CONTEXT.strip().replace("\n", "; ").split("; "))
def test_a_polyphone_is_read_by_its_context_and_script(case):
    text, expected = case.split()
    reading = [reading for word in Pronouncer().words(text) for reading in word.readings][text.index(expected[0])]
    assert f"{reading.base}{reading.dictionary_tone}" == expected[1:]


def test_a_traditional_character_offers_no_reading_of_its_simplified_twin():
    assert Pronouncer().words("髮")[0].readings[0].alternatives == ()


def test_a_users_reading_beats_the_model():
    assert pronounce("第六行", {"行": ["xing2"]})[-1] == "xing2"


@pytest.mark.parametrize("word", ["喜欢", "朋友", "东西", "衣服", "便宜", "谢谢"])
def test_a_neutral_tone_does_not_depend_on_the_length_of_the_text(word):
    assert pronounce(f"这篇课文里出现次数最多的词语是{word}")[-1][-1] == "5"


def test_the_network_agrees_with_its_own_package():
    from g2pM import G2pM

    text = "他在银行工作了3年，还没有得到重用，却为此背着行李去了长沙。"
    ours, theirs = network(), G2pM()(text, char_split=True)
    hidden = ours.encode(text)
    compared = [(ours.logits(hidden[at], one), theirs[at]) for at, one in enumerate(text) if one in ours.readings]
    assert len(compared) > 10 and np.isfinite(hidden).all()
    assert [max(logits, key=logits.get) for logits, _ in compared] == [reading for _, reading in compared]
