"""Tone sandhi: 一, 不 and runs of third tones."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

from tonemodel.languages.mandarin import lexicon
from tonemodel.languages.mandarin.number_context import MEASURE_WORD
from tonemodel.languages.mandarin.numerals import SPOKEN_DIGITS as _DIGITS
from tonemodel.languages.words import Draft, Reading

# 一 keeps tone 1 after the start of a number or an ordinal, and before a digit or a word that takes an ordinal.
_YI_ENDS_NUMBER = re.compile(
    f"(?<=十)一|(?<=[第初{_DIGITS}])(?<!一一)一(?![百千万亿])|(?<=分之)一(?![百千])|(?<=星期|礼拜)一|(?<=月)一(?=日)"
)
_YI_STARTS_NUMBER = re.compile(
    f"一(?=[{_DIGITS}十]|点[{_DIGITS}](?<!一)|[比至到加减乘][{_DIGITS}十两]|除以|等于"
    "|[月号楼哥姐垒]|(?<!审一)审|汽(?!车)|年级|等[奖功舱座品兵]|季度|把手|单元|附院|战(?![成到定而即]))"
)
# 一 counts nothing before a particle, in a comparison, and in 二选一, 数一数二, 地下一层 and 图一所示.
_YI_COUNTS_NOTHING = re.compile(
    f"一(?=[的了吧吗呢啊呀嘛]|[大小]于)(?!了百了)|(?<=[{_DIGITS}十两多][选合])一|一(?=[数不]二)"
    "|(?<=地下)一(?=层)|(?<=[图表])一(?=所示)"
)
# Before these words 一 is an ordinal, unless a determiner or a verb makes it count.
_YI_RANKS = re.compile(
    "(?<![这那哪每某另上下同高低升降差])一(?:级|线(?!希望|生机|[曙阳]?光|之|天|牵)|类(?=[疫医城地车学])|环(?=[路内外以])"
    "|期(?=工程|项目|建设|投资|规划|临床|用地|厂房|已|将)|[档区](?=[的是]|$))"
)
_NUMBERED = re.compile("一[中小院厂班队组部处科区期世]")  # these are ordinals too after a name or a noun
_NUMBER = re.compile(f"[第初]?[{_DIGITS}十百千万亿两点]+|.*(?:[第初月之]|星期|礼拜|[零十点][{_DIGITS}]*)")
_LABELS = re.compile(".?[图表例]|附[件录]|公式|方案|步骤|选项|问题")
_ENDS_IN_YI = "统唯惟单专划归"  # with 一 these form a word even where 一 could start the next one
_DETERMINERS = "这那哪每某另上下前后有是又再了的"  # the segmenter joins these to a 一 that counts what follows
_NO_REDUPLICATION = f"{_DIGITS}十百千万两不"
# Neutral endings that no longer act as the third tones they once were.
_TONELESS_ENDING = re.compile(r".[子了朵虎]|([姐奶姥嫂婶宝痒])\1")


def apply_sandhi(phrase: Sequence[Draft]) -> None:
    """Change the readings of words said without a pause from their dictionary tones to their spoken ones."""
    for index, word in enumerate(phrase):
        for variant in word.variants:
            after = [replace(other, variants=[]) for other in phrase[index + 1 : index + 2]]
            apply_sandhi([variant, *after])
    hanzi = "".join(word.hanzi for word in phrase)
    readings = [reading for word in phrase for reading in word.readings]
    tones = [reading.tone for reading in readings]
    underlying = [lexicon.full_tone(char) if tone == 5 else tone for char, tone in zip(hanzi, tones, strict=True)]

    for at, character in enumerate(hanzi[:-1]):
        changing_yi = character == "一" and tones[at] == 1 and not _is_plain_yi(hanzi, at, phrase)
        if changing_yi or (character == "不" and tones[at] == 4):
            tones[at] = 5 if _is_infix(hanzi, at) else 2 if underlying[at + 1] == 4 else 4
    for at in _junctures(phrase) if (3, 3) in pairwise(underlying) else ():
        was_third = tones[at + 1] == 5 and underlying[at + 1] == 3 and not _TONELESS_ENDING.match(hanzi, at)
        if tones[at] == 3 and (tones[at + 1] == 3 or was_third):
            tones[at] = 2

    if tones == [reading.tone for reading in readings] and not any(reading.alternatives for reading in readings):
        return
    spoken = map(_as_spoken, readings, tones, [*tones[1:], 0])
    for word in phrase:
        word.readings = [next(spoken) for _ in word.readings]


def _as_spoken(reading: Reading, tone: int, next_tone: int) -> Reading:
    if tone == reading.tone and not reading.alternatives:
        return reading
    others = dict.fromkeys((base, 2 if other == next_tone == 3 else other) for base, other in reading.alternatives)
    return replace(reading, tone=tone, alternatives=tuple(other for other in others if other != (reading.base, tone)))


def _is_infix(hanzi: str, at: int) -> bool:
    """Whether 一 or 不 stands between two copies of a verb (看一看, 好不好), and not in 一个一个 or 不干不干."""
    if at == 0 or hanzi[at - 1] != hanzi[at + 1] or hanzi[at - 1] in _NO_REDUPLICATION:
        return False
    return at < 2 or hanzi[at - 2] not in "一" + hanzi[at]


def _is_plain_yi(hanzi: str, at: int, phrase: Sequence[Draft]) -> bool:
    """Whether the 一 at `hanzi[at]` keeps tone 1."""
    starts = [0, *accumulate(len(word.hanzi) for word in phrase)]
    index = bisect_right(starts, at) - 1
    place = at - starts[index]
    word, before, after = phrase[index], phrase[max(index - 1, 0) : index], phrase[index + 1 : index + 2]
    starts_afresh = place == 0 and before and not _is_number(before[0].hanzi, word.hanzi)  # 唯一 + 一个, 张三 + 一直
    if _YI_ENDS_NUMBER.match(hanzi, at) and not starts_afresh:
        return True
    if any(pattern.match(hanzi, at) for pattern in (_YI_STARTS_NUMBER, _YI_RANKS, _YI_COUNTS_NOTHING)):
        return True
    if word.text in ("1", "１") and _numbers_something(hanzi, at, before):
        return True
    if _NUMBERED.fullmatch(word.hanzi, place):
        owners = [word] if place else before
        named = any(one.tag.startswith(("n", "j")) or "年级" in one.hanzi for one in owners) and hanzi[at - 2] != "一"
        if hanzi[at + 1] == "中" or (named and not any(one.tag.startswith("n") for one in after)):
            return True
    return (
        place > 0 and hanzi[at - 1] not in _DETERMINERS and _ends_part(word.hanzi, place) and not _is_infix(hanzi, at)
    )


def _numbers_something(hanzi: str, at: int, before: Sequence[Draft]) -> bool:
    """Whether the digit 1 is a date or a label, as in 1日, 1班 and 图1, and not an amount."""
    is_labelled = any(_LABELS.fullmatch(word.hanzi) for word in before)
    return hanzi[at + 1] in "日班路栋幢" or (is_labelled and not MEASURE_WORD.match(hanzi, at + 1))


def _is_number(first: str, second: str) -> bool:
    """Whether the 一 that starts the second word can be a further digit of the first."""
    return bool(_NUMBER.fullmatch(first)) and not (first.endswith("一") and lexicon.is_word(second))


def _ends_part(word: str, place: int) -> bool:
    """Whether the 一 at `place` ends the word, or a shorter word inside it, as in 统一 + 标准."""
    if place == len(word) - 1 or (word[place - 1] in _ENDS_IN_YI and word[place + 1] not in "百千万亿"):
        return True
    if lexicon.is_word(word[place : place + 2]) or word[place + 1] in "百千万亿":
        return False
    start = 0
    for part in lexicon.parts(word):
        if place < start + len(part):
            return place > start and _ends_part(part, place - start)
        start += len(part)
    return False


def _junctures(phrase: Sequence[Draft]) -> list[int]:
    """Positions of the syllables that form a sandhi domain with the next one, the innermost domain first.

    Sandhi applies in this order: inside the parts of a word, between them, between two one-syllable words that form
    a foot, and last between other words. So 展览馆 is 2 2 3 and 小老虎 is 3 2 3.
    """
    starts = [0, *accumulate(len(word.hanzi) for word in phrase)]
    inner = [start + at for word, start in zip(phrase, starts, strict=False) for at in _inner_junctures(word.hanzi)]
    feet: list[int] = []
    for (first, second), start in zip(pairwise(phrase), starts, strict=False):
        both_third = [reading.tone for reading in first.readings + second.readings] == [3, 3]
        if both_third and start - 1 not in feet[-1:]:
            feet.append(start)
    between = zip(pairwise(phrase), starts[1:], strict=False)
    return inner + feet + [start - 1 for words, start in between if not _is_phrase_break(*words)]


def _is_phrase_break(first: Draft, second: Draft) -> bool:
    """Whether a prosodic phrase ends here: a word that fills a foot, then one that is a phrase by itself."""
    return len(first.hanzi) > 1 and len(second.hanzi) > 3 and bool(second.tag)


def _inner_junctures(word: str) -> list[int]:
    if len(word) < 3:
        return list(range(len(word) - 1))
    parts = lexicon.parts(word)
    starts = [0, *accumulate(map(len, parts))]
    inner = [start + at for part, start in zip(parts, starts, strict=False) for at in _inner_junctures(part)]
    return inner + [start - 1 for start in starts[1:-1]]
