"""Proposes a reading for a character outside any listed word, by its neighbours. The polyphone model weighs it."""

from tonemodel.languages.mandarin.lexicon import character_readings, syllable
from tonemodel.languages.mandarin.sentence import Neighbours, Tagged
from tonemodel.languages.words import Reading, citation

# The readings that a polyphone is likely to have as a word of its own, the usual one first.
_LIKELY = {
    entry[0]: list(map(syllable, entry[1:].split(",")))
    for entry in """
    长chang2,zhang3 地di4,de5 得de5,dei3,de2 还hai2,huan2 为wei2,wei4 只zhi3,zhi1 行xing2,hang2 重zhong4,chong2
    种zhong3,zhong4 调tiao2,diao4 干gan4,gan1 教jiao1,jiao4 数shu4,shu3 倒dao4,dao3 弹tan2,dan4 传chuan2,zhuan4
    转zhuan3,zhuan4 曾ceng2,zeng1 朝chao2 薄bao2,bo2 背bei4,bei1 藏cang2,zang4 盛sheng4,cheng2 空kong1,kong4
    量liang4,liang2 率lv4,shuai4 乐le4,yue4 觉jue2,jiao4 处chu4,chu3 曲qu3,qu1 切qie1,qie4 系xi4,ji4 假jia3,jia4
    差cha4,cha1 应ying1,ying4 血xue4,xie3 谁shei2,shui2 熟shu2,shou2 着zhe5,zhao2 了le5,liao3 都dou1,du1
    过guo4,guo5 子zi3,zi5 脏zang1,zang4 挑tiao1,tiao3 卷juan4,juan3 散san4,san3 缝feng4,feng2 铺pu1,pu4
    尽jin4,jin3 供gong1,gong4 冠guan4,guan1 划hua4,hua2 扇shan4,shan1 担dan1,dan4 露lu4,lou4 削xiao1,xue1
    剥bao1,bo1 壳ke2,qiao4 闷men1,men4 喂wei4,wei2 啊a5,a1 哦o4,o2 嗯en4,en2 呗bei5 哟yo5 咯lo5,ge1 佛fo2
    似si4,shi4 仔zai3,zi3 勒le4,lei1 什shi2 卜bu3 朴pu3,piao2 单dan1,shan4 解jie3,xie4 查cha2,zha1 挣zheng4
    累lei4,lei3 嚼jiao2,jue2 塞sai1,sai4 逮dai3,dai4 粘zhan1,nian2 钻zuan1,zuan4 攒zan3,cuan2 咽yan4,yan1 劲jin4,jing4
    """.split()
}
_NUMERALS = tuple("0123456789零一二两三四五六七八九十百千万几半")
_DEGREE = ("很", "太", "真", "更", "最", "较", "挺", "不", "越", "多", "非常", "这么", "那么", "比较")
_ADVERBS = ("还", "就", "也", "都", "总", "可", "非", "必须", "一定", "可能")
_PRONOUNS = ("我", "你", "您", "他", "她", "它", "咱", "们")
_ASPECT = ("了", "着", "过", "得")


def read_character(character: str, around: Neighbours, ends_word: bool) -> tuple[Reading | None, str]:
    """The reading, or None for an unknown character, and whether a "rule" gave it or it is the "usual" one.

    `ends_word` says that the character is the last part of a longer word, as in 董事会 + 长.
    """
    likely = _LIKELY.get(character) or character_readings(character)[:1]
    if character in _LIKELY and (ruled := _by_context(character, around, ends_word)):
        return citation(ruled, *likely), "rule"
    return citation(*likely) if likely else None, "usual"


def _by_context(character: str, around: Neighbours, ends_word: bool) -> tuple[str, int] | None:
    before, after, next_but_one = around
    after_verb = before.tag.startswith("v")
    before_predicate = after.tag.startswith(("v", "p", "d", "a", "i", "l"))
    counted = before.text.endswith(_NUMERALS) or before.text in ("这", "那", "哪", "每")
    match character:
        case "地" if before_predicate and _is_manner(before) and not (ends_word and before.tag.startswith("n")):
            return "de", 5
        case "得" if not before.text or before.text.endswith(_PRONOUNS) or before.text in _ADVERBS:
            return ("dei", 3) if before_predicate else ("de", 2)
        case "得" if after.text == "了" or after.tag == "m" or not after.text or before.tag.startswith("n"):
            return None if after.tag.startswith(("a", "d")) else ("de", 2)
        case "长" if before.text in _DEGREE or counted or after.tag == "m":
            return "chang", 2
        case "长" if after.text.startswith((*_ASPECT, *"出满在成高胖")) or (ends_word and before.tag[:1] == "n"):
            return "zhang", 3
        case "还" if not after.text or after.text.startswith(("了", "给", "清", "回")) or after.tag == "n":
            return "huan", 2
        case "为" if not after_verb and not ends_word and (after.tag == "r" or before.text.endswith(_PRONOUNS)):
            return "wei", 4
        case "为" if not after_verb and after.tag.startswith("n") and next_but_one.tag in ("v", "vn"):
            return "wei", 4
        case "只" if counted and not after.text.startswith(("是", "有", "能", "会")):
            return "zhi", 1
        case "行" if counted:
            return "hang", 2
        case "种" if not counted and not ends_word and (after.text in _ASPECT or before.text.endswith(_PRONOUNS)):
            return "zhong", 4
        case "重" if after.tag == "v" and before.text not in _DEGREE and len(after.text) == 1:
            return "chong", 2
        case "干" if before.text in ("很", "太", "非常") or (ends_word and before.tag[:1] in ("n", "v")):
            return "gan", 1
        case "数" if after.text.startswith((*_ASPECT, "一")) or before.text.endswith((*_PRONOUNS, "一")):
            return "shu", 3
        case "倒" if after_verb or after.text in ("了", "在"):
            return "dao", 3
        case "了" if before.text == "不":
            return "liao", 3
        case "着" if before.text in ("不", "睡", "得"):
            return "zhao", 2
        case "过" if after_verb and before.text not in ("要", "想", "能", "会", "是", "去") and after.text != "了":
            return "guo", 5
        case "子" if ends_word and not before.tag.startswith("nr"):
            return "zi", 5
        case "教" | "弹" | "调" | "传" if ends_word and before.tag.startswith("n"):
            return _LIKELY[character][1]
        case "都" if ends_word and before.tag.startswith("n"):
            return "du", 1
    return None


def _is_manner(word: Tagged) -> bool:
    """Whether 地 after this word is the adverb marker. After a determiner or a place it means "ground"."""
    if len(word.text) < 2:
        return word.tag == "a"
    return not word.tag.startswith(("m", "q", "r", "p", "f", "s", "ns", "nr", "u"))
