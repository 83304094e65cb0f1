"""Mandarin as a `Language`."""

from tonemodel.languages.language import Language
from tonemodel.languages.mandarin import units
from tonemodel.languages.mandarin.pinyin import parse_any_syllable
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.languages.units import UnitSet
from tonemodel.languages.words import SpokenWord, TonalSyllable

_INTERJECTIONS = frozenset("ê m n ng hm hng yo yai".split())  # no unit set has finals of their own for these
_NEUTRAL = frozenset(
    """a ba bai bian bo bu chu de di dian fa fang fu ge guo hou hu huan huo ji jia jie la lai le li liang luo ma me mei
    men mian na nai ne niang qi qing qu ren shang sheng shi si tou wa xi xia xie ya yi you zhe zi""".split()
)


class Mandarin(Language):
    """Its text is hanzi, pinyin or zhuyin. `Pronouncer` also takes an accent and a user's dictionary."""

    def parse(self, token: str) -> TonalSyllable | None:
        return parse_any_syllable(token)

    def pronounce(self, text: str) -> list[SpokenWord]:
        return Pronouncer().words(text)

    def usual_syllables(self) -> list[TonalSyllable]:
        return [
            (base, tone)
            for base, tone in super().usual_syllables()
            if base not in _INTERJECTIONS and (tone != self.inventory.neutral_tone or base in _NEUTRAL)
        ]

    def unit_sets(self) -> dict[str, UnitSet]:
        return units.unit_sets(self.inventory)
