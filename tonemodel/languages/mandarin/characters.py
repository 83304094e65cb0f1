"""The plain forms of characters, and which symbols stand for speech. Both follow Unicode's character properties."""

import re
import unicodedata
from functools import cache

from tonemodel.languages.mandarin import lexicon
from tonemodel.languages.mandarin.numerals import DIGITS
from tonemodel.languages.words import HAN, HANZI

_LETTER = f"[^\\W\\d_{HAN}ㄅ-ㄩ]"
SPELT = re.compile(
    f"˙?[ㄅ-ㄩ][ㄅ-ㄩˉˊˇˋ˙0-5]*|{_LETTER}(?:{_LETTER}|[0-9\u0300-\u036f]|(?<=[uU]):(?=[eE0-5])|['’](?={_LETTER}))*"
)
"""A word in zhuyin or in letters."""

# The property Equivalent_Unified_Ideograph from U+2E80 on, which `unicodedata` lacks. NFKC covers the other radicals.
_RADICALS = (
    "_厂乛乚乙亻冂𠘨刀刂卜㔾小小兀尣尢𡯂巳幺彑彐忄心扌攵_旡日月歺母民氵氺灬爫爫丬牛犭王𤴔目示礻𥫗糹"
    "纟罓罒㓁冗𦉫羊𦍌𦍋耂肀聿肉𦥑艹艹艹虎衤覀西见角𧢲讠贝𧾷车辶辶辶邑钅長镸长门𨸏阝雨青韦页风飞食𩙿飠"
    "饣𩠐马骨鬼鱼鸟卤麦黄黾斉齐歯齿竜龙龜亀龟"
)
_UNUSUAL = re.compile("[^ -~\u4e00-\u9fff]")
_SAME_CHARACTER = ("<wide>", "<narrow>", "<small>", "<font>")
_CIRCLE = re.compile("(?:MEDIUM |HEAVY )?(?:WHITE|LARGE) CIRCLE$")
_ZEROS = re.compile(f"(?<=[0-9{DIGITS}百千万])○+|○+(?=[0-9{DIGITS}])")
_ZHUYIN_MARKS = str.maketrans("¯´′˘`", "ˉˊˊˇˋ")
_DOT = "[·‧・•∙]"  # it also divides a foreign name, and then stands between syllables that have their tones
_ZHUYIN_DOT = re.compile(f"(?<=[ㄅ-ㄩ]){_DOT}|{_DOT}(?=[ㄅ-ㄩ])(?![ㄅ-ㄙ]?[ㄧ-ㄩ]?[ㄚ-ㄦ]?[ˉˊˇˋ])")
_SPOKEN_NAME = re.compile(
    r"(?:CAPITAL|SMALL) LETTER|DIGIT|KEYCAP TEN|^SQUARED [A-Z]{2,4}$|IDEOGRAPH\b|^CJK |BRAILLE"
    r"|PERCENT|PER (?:MILLE|TEN THOUSAND)|(?:DEGREE|OUNCE|PER) SIGN|REPLACEMENT CHARACTER|^WHITE SQUARE$"
)
_LAYOUT_NAME = re.compile("ARROW|TILDE$|VERTICAL LINE|^(?:LESS|GREATER)-THAN SIGN$")


def visible(text: str) -> str:
    """The text in NFC, without the characters that only control how it is drawn."""
    return unicodedata.normalize("NFC", _UNUSUAL.sub(lambda match: match[0] * _is_visible(match[0]), text))


def plain_form(text: str) -> str:
    """Text with look-alikes, variant forms and traditional script replaced, one character for one."""
    text = _UNUSUAL.sub(lambda match: _plain(match[0]), text)
    text = _ZEROS.sub(lambda match: _zero(match) * len(match[0]), text)
    text = _ZHUYIN_DOT.sub("˙", re.sub("(?<=[ㄅ-ㄩ])[^ㄅ-ㄩ]", lambda match: match[0].translate(_ZHUYIN_MARKS), text))
    return HANZI.sub(lambda match: lexicon.simplified(match[0]), re.sub(f"([{HAN}])々", r"\1\1", text))


def stands_for_speech(text: str, at: int) -> bool:
    """Whether a character of plain text is a letter, a digit, a unit, a sign of a number, or a lost character."""
    character, before, after = text[at], text[max(at - 2, 0) : at].rstrip()[-1:], text[at + 1 : at + 3].lstrip()[:1]
    category, name = unicodedata.category(character), unicodedata.name(character, "")
    is_by_number = before.isdigit() or after.isdigit() or (before.isnumeric() and after.isnumeric())
    return (
        any(map(str.isalnum, character + unicodedata.normalize("NFKC", character)))
        or category in ("Sc", "Co", "Cn")
        or character == "○"
        or (category == "Sm" and is_by_number and not _LAYOUT_NAME.search(name))
        or (name.endswith("PRIME") and before.isnumeric())
        or (category[0] != "C" and bool(_SPOKEN_NAME.search(name)))
    )


@cache
def _is_visible(character: str) -> bool:
    return unicodedata.category(character) != "Cf" and "VARIATION SELECTOR" not in unicodedata.name(character, "")


@cache
def _plain(character: str) -> str:
    folded, place = unicodedata.normalize("NFKC", character), ord(character) - 0x2E80
    if 0 <= place < len(_RADICALS) and _RADICALS[place] != "_":
        return _RADICALS[place]
    if character.isdecimal():
        return str(int(character))
    if _CIRCLE.match(unicodedata.name(character, "")):
        return "○"
    is_same = HANZI.match(folded) or unicodedata.decomposition(character).startswith(_SAME_CHARACTER)
    return (
        folded.replace("〇", "零") if is_same and len(folded) == 1 and not unicodedata.combining(folded) else character
    )


def _zero(circles: re.Match[str]) -> str:
    """The zero for which circles beside a digit stand."""
    return "0" if re.search("[0-9]", circles.string[max(circles.start() - 1, 0) : circles.end() + 1]) else "零"
