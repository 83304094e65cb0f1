"""Syllables from the phones of other aligners: the Montreal Forced Aligner's IPA, or pieces of pinyin.

Every syllable has one nucleus, which carries the tone. Phones are respelt as pinyin letters, and the consonants
between two nuclei are divided so that both sides are valid syllables.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from tonemodel.errors import TonemodelError
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.pinyin import FINALS, INITIALS, is_erhua, is_standard, join_syllable, parse_base
from tonemodel.languages.mandarin.pronunciation import Pronouncer

_TONE_LETTERS = {"˥": 1, "˥˥": 1, "˧˥": 2, "˨˩˦": 3, "˨˩": 3, "˥˩": 4}  # a lower level tone, or none, is neutral
_IPA_INITIALS = dict(
    zip("p pʰ m f t tʰ n l k kʰ x tɕ tɕʰ ɕ ʈʂ ʈʂʰ ʂ ʐ ts tsʰ s".split(), INITIALS[1:], strict=True),
    **{"ɻ": "R", "ŋ": "ng", "ʔ": "'", "j": "i", "w": "u", "ɥ": "v", "ɲ": "ni", "ʎ": "li"},
)
_IPA_NUCLEI = {
    **{"a": "a", "ai": "ai", "aj": "ai", "au": "ao", "aw": "ao", "e": "ê", "ei": "ei", "ej": "ei", "ou": "ou"},
    **{"ow": "ou", "o": "e", "ə": "e", "ɤ": "e", "i": "i", "u": "u", "y": "v", "z̩": "i", "ʐ̩": "ri"},
    **{"m̩": "m", "n̩": "n", "ŋ̍": "ng"},
}
# Finals whose letter-by-letter conversion from IPA differs from pinyin's underlying spelling.
_IPA_FINALS = {
    "ue": "uo",
    "ung": "ong",
    "iung": "iong",
    "vung": "iong",
    "iên": "ian",
    "vên": "van",
    "iê": "ie",
    "vê": "ve",
    "ie": "io",
}
_PINYIN_FINALS = {"iu": "iou", "ui": "uei", "un": "uen", **dict.fromkeys(("ii", "iii", "ix", "iy", "iz"), "i")}
_UNASPIRATED = {"p": "b", "t": "d", "k": "g", "q": "j"}
_EMPTY_INITIALS = ("aa", "ee", "ii", "oo", "uu", "vv")  # THCHS-30 and AISHELL lexicons
_IPA_ONLY = re.compile("[˥-˩ʰʲʷɕʂʐɻŋʔɥɲʎəɤ\u0329\u030d]")


class _ParsedPhone(NamedTuple):
    letters: str  # pinyin, with ' for an empty initial and R for the ending of erhua
    tone: int  # 0 for all but a nucleus


def syllables_from_phones(phones: Sequence[str], word: str = "") -> list[tuple[int, int, str, int]]:
    """The syllables of one word as (first phone, one past the last phone, base, tone).

    Phones alone cannot tell qu-nian from qun-yan, and MFA 3 writes both tong and dong with tʷ. The `word` as
    written, if given, resolves such ambiguities. Tones always come from the phones.
    """
    labels = [unicodedata.normalize("NFC", phone.strip()) for phone in phones]
    is_ipa = any(map(_IPA_ONLY.search, labels)) or not any(label[-1:].isdigit() for label in labels)
    parsed = [_ipa_phone(label) if is_ipa else _pinyin_phone(label) for label in labels]
    nuclei = [index for index, phone in enumerate(parsed) if phone.tone]
    expected = _bases_of(word) if len(_bases_of(word)) == len(nuclei) else ("",) * len(nuclei)

    # For each phone at which the next syllable could start, the cheapest reading of the phones before it.
    best: dict[int, tuple[int, list[tuple[int, int, str, int]]]] = {0: (0, [])}
    for nucleus, following, hint in zip(nuclei, [*nuclei[1:], None], expected, strict=False):
        earlier, best = best, {}
        for end in [len(parsed)] if following is None else range(nucleus + 1, following + 1):
            for start, (cost, syllables) in earlier.items():
                if base := _base(parsed[start:end], is_ipa):
                    total = cost + _cost(base, hint)
                    if end not in best or total < best[end][0]:
                        best[end] = (total, [*syllables, (start, end, base, parsed[nucleus].tone)])
    if not nuclei or not best:
        raise TonemodelError(
            f"the phones '{' '.join(phones)}' make no Mandarin syllables. "
            "Expected IPA with tone letters (n i˨˩˦) or pinyin with tone digits (n i3)."
        )
    _, syllables = best[len(parsed)]
    if is_ipa and all(expected) and _outline(expected) == _outline([base for _, _, base, _ in syllables]):
        return [(start, end, base, tone) for (start, end, _, tone), base in zip(syllables, expected, strict=True)]
    return syllables


@lru_cache(maxsize=65536)
def _bases_of(word: str) -> tuple[str, ...]:
    return tuple(reading.base for spoken in Pronouncer().words(word) for reading in spoken.readings)


def _outline(bases: Sequence[str]) -> str:
    """A string for comparing syllables. It ignores aspiration and other distinctions that MFA's phones may lose."""
    text = ""
    for base in bases:
        initial, final = MANDARIN.split(base)
        text += _UNASPIRATED.get(initial, initial) + ("r" if is_erhua(base) else final)
    return re.sub("n+", "n", re.sub("(?<=[iv])an", "en", text))


def _cost(base: str, hint: str) -> int:
    """A penalty for reading phones as `base`: 4 if `hint` differs, 2 if non-standard, 1 for an n before w or yu."""
    initial, final = MANDARIN.split(base)
    is_unexpected = bool(hint) and _outline([base]) != _outline([hint])
    return 4 * is_unexpected + 2 * (not is_standard(base)) + (initial == "n" and final[0] in "uv")


def _ipa_phone(label: str) -> _ParsedPhone:
    sound = label.rstrip("˥˦˧˨˩")
    if sound in _IPA_NUCLEI:
        return _ParsedPhone(_IPA_NUCLEI[sound], _TONE_LETTERS.get(label[len(sound) :], 5))
    consonant = sound.rstrip("ʲʷ")  # newer models merge a glide into the consonant before it
    glide = {"": "", "ʲ": "i", "ʷ": "v" if "ɕ" in consonant else "u"}.get(sound[len(consonant) :], "?")
    return _ParsedPhone(_IPA_INITIALS.get(consonant, "?") + glide, 0)


def _pinyin_phone(label: str) -> _ParsedPhone:
    label = label.lower().replace("ü", "v")
    if match := re.fullmatch("(.+?)_?([0-5])", label):
        return _ParsedPhone(match[1], int(match[2]) or 5)
    return _ParsedPhone("'" if label in _EMPTY_INITIALS else label or "?", 0)


def _base(phones: list[_ParsedPhone], is_ipa: bool) -> str | None:
    """The syllable that these phones spell, if any."""
    letters = "".join(phone.letters for phone in phones).removeprefix("'")
    if not is_ipa and (whole := parse_base(letters)) and is_standard(whole):
        return whole
    letters = re.sub("(?<=[hr])ri", "i", letters) if is_ipa else re.sub("^y(?=[iv])|^w(?=u)", "", letters)
    match = re.fullmatch("([zcs]h|[bpmfdtnlgkhjqxrzcs](?=[aeiouvê]))?(.+?)([rR]?)", letters)
    if not match:
        return None
    initial, final, suffix = match[1] or "", match[2], match[3].lower()
    if is_ipa:
        final = re.sub(r"^([iuv])(?=\1)|^i(?=v)", "", final)
        if initial in ("j", "q", "x") and final[0] not in "iv":
            final = "i" + final
        final = _IPA_FINALS.get(final, final)
        final = "o" if final == "uo" and initial in ("b", "p", "m", "f") else final
    else:
        final = _PINYIN_FINALS.get(final, final)
    return parse_base(join_syllable(initial, final) + suffix) if final in FINALS else None
