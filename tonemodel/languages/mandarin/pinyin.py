"""The syllables of Mandarin, their initials and finals, and the ways people spell them.

A *base* is a toneless syllable in ordinary spelling, with v for ü ("lv", "ju", "yue") and a closing r for erhua
("zher"). A *final* has its underlying spelling, the same after every initial: "you" and "liu" both end in "iou".
"""

import re
import unicodedata
from functools import lru_cache

from tonemodel.languages.words import TonalSyllable

TONES = (1, 2, 3, 4, 5)

INITIALS: tuple[str, ...] = ("", *"b p m f d t n l g k h j q x zh ch sh r z c s".split())
FINALS: tuple[str, ...] = (
    *"a o e ai ei ao ou an en ang eng ong er".split(),
    *"i ia ie iao iou ian in iang ing iong".split(),
    *"u ua uo uai uei uan uen uang ueng".split(),
    *"v ve van vn".split(),
    *"ii iii".split(),  # the apical vowels of zi and zhi
    *"io iai ê m n ng".split(),  # interjections and rare readings
)

_WITHOUT_INITIAL = {
    **{final: final for final in "a o e ê ai ei ao ou an en ang eng er m n ng".split()},
    **{"yi": "i", "ya": "ia", "yo": "io", "ye": "ie", "yai": "iai", "yao": "iao", "you": "iou", "yan": "ian"},
    **{"yin": "in", "yang": "iang", "ying": "ing", "yong": "iong"},
    **{"wu": "u", "wa": "ua", "wo": "uo", "wai": "uai", "wei": "uei", "wan": "uan", "wen": "uen", "wang": "uang"},
    **{"weng": "ueng", "yu": "v", "yue": "ve", "yuan": "van", "yun": "vn"},
}
_ENDINGS = {
    "b": "a o ai ei ao an en ang eng i ie iao ian in iang ing u",
    "p": "a o ai ei ao ou an en ang eng i ie iao ian in ing u",
    "m": "a o e ai ei ao ou an en ang eng i ie iao iu ian in ing u",
    "f": "a o ei ou an en ang eng iao u",
    "d": "a e ai ei ao ou an en ang eng ong i ia ie iao iu ian in ing u uo ui uan un",
    "t": "a e ai ei ao ou an ang eng ong i ie iao ian ing u uo ui uan un",
    "n": "a e ai ei ao ou an en ang eng ong i ia ie iao iu ian in iang ing u uo uan un v ve",
    "l": "a o e ai ei ao ou an en ang eng ong i ia ie iao iu ian in iang ing u uo uan un v ve",
    "g": "a e ai ei ao ou an en ang eng ong u ua uo uai ui uan un uang",
    "k": "a e ai ei ao ou an en ang eng ong u ua uo uai ui uan un uang",
    "h": "a e ai ei ao ou an en ang eng ong u ua uo uai ui uan un uang m ng",
    "j": "i ia ie iao iu ian in iang ing iong u ue uan un",
    "q": "i ia ie iao iu ian in iang ing iong u ue uan un",
    "x": "i ia ie iao iu ian in iang ing iong u ue uan un",
    "zh": "a e ai ei ao ou an en ang eng ong i u ua uo uai ui uan un uang",
    "ch": "a e ai ao ou an en ang eng ong i u ua uo uai ui uan un uang",
    "sh": "a e ai ei ao ou an en ang eng i u ua uo uai ui uan un uang",
    "r": "e ao ou an en ang eng ong i u ua uo ui uan un",
    "z": "a e ai ei ao ou an en ang eng ong i u uo ui uan un",
    "c": "a e ai ei ao ou an en ang eng ong i u uo ui uan un",
    "s": "a e ai ao ou an en ang eng ong i u uo ui uan un",
}
BASES: tuple[str, ...] = (
    *_WITHOUT_INITIAL,
    *(initial + ending for initial, endings in _ENDINGS.items() for ending in endings.split()),
)
OFTEN_NEUTRAL = frozenset(
    """a ba bai bian bo bu chu de di dian fa fang fu ge guo hou hu huan huo ji jia jie la lai le li liang luo ma me mei
    men mian na nai ne niang qi qing qu ren shang sheng shi si tou wa xi xia xie ya yi you zhe zi""".split()
)

_PALATALS = ("j", "q", "x")
_APICAL_VOWEL = dict.fromkeys(("z", "c", "s"), "ii") | dict.fromkeys(("zh", "ch", "sh", "r"), "iii")
_SHORTENED = {"iou": "iu", "uei": "ui", "uen": "un", "ueng": "ong", "ii": "i", "iii": "i"}
_SPELLING_ALONE = {final: base for base, final in _WITHOUT_INITIAL.items()} | {"ong": "weng"}


def join_syllable(initial: str, final: str) -> str:
    """The ordinary spelling of an initial and a final: ("j", "van") gives "juan" and ("", "uei") gives "wei"."""
    if not initial:
        return _SPELLING_ALONE.get(final, "")
    ending = _SHORTENED.get(final, final)
    return initial + (ending.replace("v", "u") if initial in _PALATALS else ending)


def _all_parts() -> dict[str, tuple[str, str]]:
    """The (initial, final) of each base, including non-standard pairs that occur in accents ("fong")."""
    parts = {base: ("", final) for base, final in _WITHOUT_INITIAL.items()}
    parts |= {"hm": ("h", "m"), "hng": ("h", "ng"), "wong": ("", "ueng")}
    common = [final for final in FINALS[: FINALS.index("ii")] if final not in ("er", "ueng")]
    for initial in INITIALS[1:]:
        for final in common:  # the ü finals come last, so they get the spellings "ju", "juan" and "jun"
            final = _APICAL_VOWEL.get(initial, "i") if final == "i" else final
            parts[join_syllable(initial, final)] = (initial, final)
    return parts


PARTS = _all_parts()
_STANDARD = frozenset(BASES)


def is_erhua(base: str) -> bool:
    """Whether the base is a syllable with the suffix 儿 merged into it. "er" itself is not."""
    return base not in PARTS and base.endswith("r") and base[:-1] in PARTS


def is_standard(base: str) -> bool:
    """Whether the base, less any erhua, is a syllable of the standard language and not only of an accent."""
    return (base[:-1] if is_erhua(base) else base) in _STANDARD


_TONE_MARKS = {"\u0304": 1, "\u0301": 2, "\u030c": 3, "\u0306": 3, "\u0300": 4}  # a breve often stands for the caron
_ZHUYIN_TONES = {"": 1, "ˉ": 1, "ˊ": 2, "ˇ": 3, "ˋ": 4, "˙": 5}
_ZHUYIN_INITIALS = dict(zip("ㄅㄆㄇㄈㄉㄊㄋㄌㄍㄎㄏㄐㄑㄒㄓㄔㄕㄖㄗㄘㄙ", INITIALS[1:], strict=True))
_ZHUYIN_FINALS = dict(
    zip(
        "ㄚ ㄛ ㄜ ㄞ ㄟ ㄠ ㄡ ㄢ ㄣ ㄤ ㄥ ㄨㄥ ㄦ ㄧ ㄧㄚ ㄧㄝ ㄧㄠ ㄧㄡ ㄧㄢ ㄧㄣ ㄧㄤ ㄧㄥ ㄩㄥ "
        "ㄨ ㄨㄚ ㄨㄛ ㄨㄞ ㄨㄟ ㄨㄢ ㄨㄣ ㄨㄤ ㄩ ㄩㄝ ㄩㄢ ㄩㄣ ㄧㄛ ㄧㄞ ㄝ".split(),
        "a o e ai ei ao ou an en ang eng ong er i ia ie iao iou ian in iang ing iong "
        "u ua uo uai uei uan uen uang v ve van vn io iai ê".split(),
        strict=True,
    )
)
_ZHUYIN = re.compile("(˙?)([ㄅ-ㄙ]?)([ㄧ-ㄩ]?[ㄚ-ㄦ]??)(ㄦ?)([ˉˊˇˋ˙0-5]?)(ㄦ?)")


def parse_base(letters: str) -> str | None:
    """The base for lower-case toneless letters in any usual spelling ("lü", "lue", "jv", "liou"), or None."""
    letters = letters.replace("ü", "v").replace("u:", "v").replace("ɡ", "g").replace("ɑ", "a").replace("ı", "i")
    letters = re.sub("^([nl])u[eu]", lambda match: match[1] + ("ve" if match[0][-1] == "e" else "v"), letters)
    letters = re.sub("^([jqxy])v", r"\1u", letters)
    letters = re.sub("(?<=.)(iou|uei|uen)(?=r?$)", lambda match: _SHORTENED[match[1]], letters)
    return letters if letters in PARTS or is_erhua(letters) else None


@lru_cache(maxsize=16384)
def parse_syllable(token: str) -> tuple[str, int] | None:
    """The base and the tone (5 for neutral) of one tonal syllable, or None if the token is anything else.

    Reads tone digits (0 or 5 for neutral), tone marks, ü as v or u:, either case, full-width letters and zhuyin.
    Pinyin with neither a digit nor a mark is not tonal; zhuyin without a mark has tone 1.
    """
    token = token.strip()
    if any("ㄅ" <= letter <= "ㄩ" for letter in token):
        return _parse_zhuyin(token)
    letters = unicodedata.normalize("NFKD", token).lower()
    tones = [_TONE_MARKS[letter] for letter in letters if letter in _TONE_MARKS]
    letters = unicodedata.normalize("NFC", "".join(letter for letter in letters if letter not in _TONE_MARKS))
    if match := re.fullmatch("(.+)([0-5])(r?)", letters):
        letters = match[1] + match[3]
        tones.append(int(match[2]) or 5)
    elif letters.startswith("·"):  # dictionaries put a dot before a neutral syllable
        letters = letters[1:]
        tones.append(5)
    base = parse_base(letters)
    return (base, tones[0]) if base and len(tones) == 1 else None


@lru_cache(maxsize=16384)
def parse_any_syllable(text: str) -> TonalSyllable | None:
    """A syllable with or without its tone, or None if the text is anything else."""
    base = parse_base(text.lower())
    return parse_syllable(text) or ((base, 0) if base else None)


def _parse_zhuyin(token: str) -> tuple[str, int] | None:
    match = _ZHUYIN.fullmatch(token)
    if not match:
        return None
    dot, first, rhyme, suffix, mark, late_suffix = match.groups()
    if not first and not rhyme:
        rhyme, suffix = suffix, ""
    initial = _ZHUYIN_INITIALS.get(first, "")
    final = _ZHUYIN_FINALS.get(rhyme) if rhyme else _APICAL_VOWEL.get(initial)
    if final is None or (dot and mark) or (suffix and late_suffix):
        return None
    base = parse_base(join_syllable(initial, final) + ("r" if suffix or late_suffix else ""))
    tone = (int(mark) or 5) if mark.isdigit() else _ZHUYIN_TONES[dot or mark]
    return (base, tone) if base else None
