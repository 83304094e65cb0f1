"""Syllables from the phones of other aligners: the Montreal Forced Aligner's IPA, or pieces of pinyin.

Every syllable has one nucleus, which carries the tone. Phones are respelt as pinyin letters, and the consonants
between two nuclei are shared out so that both sides make syllables.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from tonemodel.errors import TonemodelError
from tonemodel.phonology.pinyin import FINALS, INITIALS, is_standard, join_syllable, parse_base, parse_syllable

_TONE_LETTERS = {"˥": 1, "˥˥": 1, "˧˥": 2, "˨˩˦": 3, "˨˩": 3, "˥˩": 4}  # a lower level tone, or none, is neutral
_IPA_INITIALS = dict(
    zip("p pʰ m f t tʰ n l k kʰ x tɕ tɕʰ ɕ ʈʂ ʈʂʰ ʂ ʐ ts tsʰ s".split(), INITIALS[1:], strict=True),
    **{"ɻ": "r", "ŋ": "ng", "ʔ": "'", "j": "i", "w": "u", "ɥ": "v", "ɲ": "ni", "ʎ": "li"},
)
_IPA_NUCLEI = {
    **{"a": "a", "ai": "ai", "aj": "ai", "au": "ao", "aw": "ao", "e": "ê", "ei": "ei", "ej": "ei", "ou": "ou"},
    **{"ow": "ou", "o": "e", "ə": "e", "ɤ": "e", "i": "i", "u": "u", "y": "v", "z̩": "i", "ʐ̩": "ri"},
    **{"m̩": "m", "n̩": "n", "ŋ̍": "ng"},
}
# Finals that come out otherwise than pinyin's underlying spelling.
_IPA_FINALS = {"ue": "uo", "ung": "ong", "iung": "iong", "iên": "ian", "vên": "van", "iê": "ie", "vê": "ve", "ie": "io"}
_PINYIN_FINALS = {"iu": "iou", "ui": "uei", "un": "uen", **dict.fromkeys(("ii", "iii", "ix", "iy", "iz"), "i")}
_EMPTY_INITIALS = ("aa", "ee", "ii", "oo", "uu", "vv")  # THCHS-30 and AISHELL lexicons
_IPA_ONLY = re.compile("[˥-˩ʰʲʷɕʂʐɻŋʔɥɲʎəɤ\u0329\u030d]")


class _Phone(NamedTuple):
    letters: str
    tone: int  # 0 for all but a nucleus


def syllables_from_phones(phones: Sequence[str]) -> list[tuple[int, int, str, int]]:
    """The syllables of one word as (first phone, one past the last phone, base, tone)."""
    labels = [unicodedata.normalize("NFC", phone.strip()) for phone in phones]
    is_ipa = any(map(_IPA_ONLY.search, labels)) or not any(label[-1:].isdigit() for label in labels)
    parsed = [_ipa_phone(label) if is_ipa else _pinyin_phone(label) for label in labels]
    nuclei = [index for index, phone in enumerate(parsed) if phone.tone]

    # For each phone at which the next syllable could start, the best reading of the phones before it.
    best: dict[int, list[tuple[int, int, str, int]]] = {0: []}
    for nucleus, following in zip(nuclei, [*nuclei[1:], None], strict=False):
        ends = [len(parsed)] if following is None else range(nucleus + 1, following + 1)
        reached = {}
        for end in ends:
            for start in sorted(best, key=lambda start: _splits_badly(parsed, start)):
                if base := _base(parsed[start:end], is_ipa):
                    reached[end] = [*best[start], (start, end, base, parsed[nucleus].tone)]
                    break
        best = reached
    if not nuclei or not best:
        raise TonemodelError(
            f"the phones '{' '.join(phones)}' make no Mandarin syllables. "
            "Expected IPA with tone letters (n i˨˩˦) or pinyin with tone digits (n i3)."
        )
    return best[len(parsed)]


def _ipa_phone(label: str) -> _Phone:
    sound = label.rstrip("˥˦˧˨˩")
    if sound in _IPA_NUCLEI:
        return _Phone(_IPA_NUCLEI[sound], _TONE_LETTERS.get(label[len(sound) :], 5))
    consonant = sound.rstrip("ʲʷ")  # newer models merge a glide into the consonant before it
    glide = {"": "", "ʲ": "i", "ʷ": "v" if "ɕ" in consonant else "u"}.get(sound[len(consonant) :], "?")
    return _Phone(_IPA_INITIALS.get(consonant, "?") + glide, 0)


def _pinyin_phone(label: str) -> _Phone:
    label = label.lower().replace("ü", "v")
    if match := re.fullmatch("(.+?)_?([0-5])", label):
        return _Phone(match[1], int(match[2]) or 5)
    return _Phone("'" if label in _EMPTY_INITIALS else label or "?", 0)


def _splits_badly(phones: list[_Phone], start: int) -> tuple[bool, int]:
    """Order the places where a syllable may start: as early as possible, but n before a glide ends a syllable."""
    letters = [phone.letters for phone in phones[start : start + 2]]
    return len(letters) == 2 and letters[0] in ("n", "r") and letters[1] in ("'", "y", "w"), start


def _base(phones: list[_Phone], is_ipa: bool) -> str | None:
    """The syllable that these phones spell, if any."""
    letters = "".join(phone.letters for phone in phones).removeprefix("'")
    if not is_ipa and (whole := parse_syllable(letters + "1")) and is_standard(whole[0]):
        return whole[0]
    letters = re.sub("(?<=[hr])ri", "i", letters) if is_ipa else re.sub("^y(?=[iv])|^w(?=u)", "", letters)
    match = re.fullmatch("([zcs]h|[bpmfdtnlgkhjqxrzcs](?=[aeiouvê]))?(.+?)(r?)", letters)
    if not match:
        return None
    initial, final, suffix = match[1] or "", match[2], match[3]
    if is_ipa:
        final = re.sub("^([iuv])\\1", r"\1", final)
        if initial in ("j", "q", "x") and final[0] not in "iv":
            final = "i" + final
        final = _IPA_FINALS.get(final, final)
        final = "o" if final == "uo" and initial in ("b", "p", "m", "f") else final
    else:
        final = _PINYIN_FINALS.get(final, final)
    return parse_base(join_syllable(initial, final) + suffix) if final in FINALS else None
