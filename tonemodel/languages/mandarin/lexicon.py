"""The dictionaries: readings of characters and words, simplified script, and the parts of a compound.

Characters come from pypinyin. Words come from CC-CEDICT, which marks neutral tones and erhua, and from pypinyin,
which lists more idioms. Each library loads on first use, so text in pinyin needs none of them.
"""

import re
from functools import cache, lru_cache
from typing import Any

from tonemodel.languages.mandarin.pinyin import parse_base, parse_syllable
from tonemodel.languages.words import Reading, citation
from tonemodel.memory import collection_paused

_Phrases = dict[str, list[list[str]]]  # word -> the possible tone-marked readings of each of its characters
_LONGEST_PART = 6
_CITATION_FORMS = {"一": ("yi", 1), "不": ("bu", 4)}  # dictionaries write some of their sandhi; we derive all of it

# Words that CC-CEDICT also lists with a neutral ending, in a sense that is the rarer one.
_SELDOM_NEUTRAL = frozenset(
    """
    下场 下水 不了 不是 世故 仁义 公道 冷战 分子 利害 卵子 受用 口音 咚咚 哗啦 土地 大意
    大王 女人 好处 字号 小儿 开通 当头 德行 执事 拉手 标致 款式 活路 温和 灌肠 眉目 私房
    端详 粒子 精神 老公 花儿 言语 说法 说道 调头 过去 针眼
    """.split()
)
# Endings and words that CC-CEDICT has as neutral, but that careful speech as often gives a full tone.
_OFTEN_FULL = re.compile(
    "[^早晚][个是上来去]|别人|态度|值得|力量|位置|聪明|报酬|情形|父亲|母亲|照顾|困难|任务|味道|妥当|应付|费用|势力|夫人|客人"
    "|价钱|分量|好处|用处|长处|毛病|太阳|小心|愿意|道理|机会|已经|使得|刚刚|.[见面]"
)
# Traditional characters for which pypinyin also lists readings that belong to others with the same simplified form.
_SETTLED = {"幹": "gan4", "儘": "jin3", "噁": "e3", "縴": "qian4", "鬍": "hu2", "麯": "qu1", "麴": "qu1", "併": "bing4"}
# Words whose everyday reading the dictionaries lack or put second.
_EVERYDAY = {
    **{"大夫": "dai4 fu5", "美的": "mei3 de5", "端的": "duan1 de5", "中的": "zhong1 de5", "中意": "zhong4 yi4"},
    **{"一行": "yi1 hang2", "逐行": "zhu2 hang2", "背着": "bei1 zhe5", "穿着": "chuan1 zhe5", "得了": "de2 le5"},
}


@cache
def _dictionaries() -> tuple[dict[int, str], _Phrases, _Phrases]:
    with collection_paused():  # garbage collection of these half a million lists would take longer than loading them
        from pypinyin.phrases_dict import phrases_dict
        from pypinyin.pinyin_dict import pinyin_dict
        from pypinyin_dict.phrase_pinyin_data import cc_cedict
    return pinyin_dict, cc_cedict.phrases_dict, phrases_dict


@cache
def _converter() -> Any:
    import opencc

    return opencc.OpenCC("t2s")


@cache
def syllable(spelling: str) -> tuple[str, int]:
    """A dictionary's spelling as (base, tone). One without a tone is neutral."""
    return parse_syllable(spelling) or (parse_base(spelling) or "", 5)


def _syllables(spellings: list[str]) -> list[tuple[str, int]]:
    return [one for one in map(syllable, spellings) if one[0]]


@cache
def character_readings(character: str) -> tuple[tuple[str, int], ...]:
    """Every (base, tone) of a character, the commonest first; none if it is unknown."""
    return tuple(_syllables(_dictionaries()[0].get(ord(character), "").split(",")))


def traditional_readings(character: str) -> tuple[tuple[str, int], ...]:
    """The readings of a traditional character, which may be fewer than those of its simplified form."""
    return (syllable(_SETTLED[character]),) if character in _SETTLED else character_readings(character)


def full_tone(character: str) -> int:
    """The tone that a character has where it is not neutral; 5 if it has no other."""
    return next((tone for _, tone in character_readings(character) if tone != 5), 5)


def is_word(hanzi: str) -> bool:
    """Whether the dictionaries list these two or more characters."""
    _, cedict, phrases = _dictionaries()
    return hanzi in cedict or hanzi in phrases


def may_be_neutral(word: str, place: int) -> bool:
    """Whether CC-CEDICT lists a neutral tone for a character of a word, or of the part of the word that holds it."""
    for start in 0, place - 1:
        entry = _dictionaries()[1].get(word[start : place + 1] if start else word, [])
        if place - start < len(entry) and any(tone == 5 for _, tone in _syllables(entry[place - start])):
            return True
    return False


def sources(word: str) -> str:
    """Which dictionaries list a word: "cedict", "pypinyin" or "both"."""
    _, cedict, phrases = _dictionaries()
    return "pypinyin" if word not in cedict else "both" if word in phrases else "cedict"


def unreduced(word: str, place: int) -> list[tuple[str, int]]:
    """pypinyin's readings of one character of a word. It often has the full tone where CC-CEDICT has a neutral one."""
    entry = _dictionaries()[2].get(word, [])
    return _syllables(entry[place]) if place < len(entry) else []


@lru_cache(maxsize=65536)
def word_readings(word: str) -> tuple[Reading, ...] | None:
    """One reading per character of a listed word, before sandhi. The suffix 儿 of erhua is a neutral "er"."""
    if word in _EVERYDAY:
        return tuple(map(citation, _syllables(_EVERYDAY[word].split())))
    _, cedict, phrases = _dictionaries()
    if word.endswith("儿") and word not in cedict and len(word) < 4:
        return None  # pypinyin does not mark erhua
    entry = cedict.get(word) or phrases.get(word)
    if not entry or len(entry) != len(word):
        return None
    readings = []
    for index, character in enumerate(word):
        options = _syllables(entry[index])
        if not options:
            return None
        if len(options) == 1 and options[0][1] != 5 and character not in _CITATION_FORMS:
            readings.append(citation(options[0]))
            continue
        pypinyin_reading = _syllables(phrases[word][index][:1]) if word in phrases else []
        ranking = [*pypinyin_reading, *character_readings(character), *options]
        best = min(options, key=ranking.index)
        if index and word not in _SELDOM_NEUTRAL:
            best = next((option for option in options if option[1] == 5), best)
        if best[1] == 5 and index and _OFTEN_FULL.match(word, index - 1):
            best = next((option for option in ranking if option[0] == best[0] and option[1] != 5), best)
        if character in _CITATION_FORMS and best[1] != 5:
            readings.append(citation(_CITATION_FORMS[character]))
        else:
            alternatives = (option for option in options if option[0] != best[0] or 5 not in (option[1], best[1]))
            readings.append(citation(best, *alternatives))
    return tuple(readings)


@lru_cache(maxsize=65536)
def parts(word: str) -> tuple[str, ...]:
    """A word as the fewest shorter listed words and single characters: 小老虎 gives 小 and 老虎.

    Of equally short splits, the one with the fewest single characters wins, and then the one with a longer start.
    """
    best: list[tuple[str, ...]] = [()]
    for end in range(1, len(word) + 1):
        splits = [
            (*best[start], word[start:end])
            for start in range(end - 1, max(end - _LONGEST_PART, 0) - 1, -1)
            if end - start == 1 or (end - start < len(word) and is_word(word[start:end]))
        ]
        best.append(min(splits, key=lambda split: (len(split), sum(len(part) == 1 for part in split))))
    return best[-1]


def simplified(hanzi: str) -> str:
    """The same characters in simplified script, one for one."""
    converted = _converter().convert(hanzi)
    if len(converted) != len(hanzi) or (converted == hanzi and "著" not in hanzi):
        return hanzi
    text = "".join(
        new if new == old or character_readings(new) else old for old, new in zip(hanzi, converted, strict=True)
    )

    def particle(match: re.Match[str]) -> str:
        """Choose 著 or 着. Taiwan writes 著 for the particle 着 as well as in words such as 著名."""
        at = match.start()
        return "著" if is_word(text[at : at + 2]) or is_word(text[max(at - 1, 0) : at + 1]) else "着"

    return re.sub("著", particle, text)
