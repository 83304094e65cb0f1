"""Mandarin's inventory. The types of initials and finals are those of Cao et al. (2004), section 4.2."""

from tonemodel.languages.inventory import Inventory
from tonemodel.languages.mandarin.pinyin import BASES, FINALS, INITIALS, OFTEN_NEUTRAL, PARTS, TONES

_INITIAL_TYPES = ("f s sh x h", "b d g", "p t k", "j zh z", "c ch q")
_FINAL_TYPES = (
    "a ia ua",
    "o uo io",
    "e ie ve ê",
    "i ii iii",
    "u v",  # the paper's table omits u
    "er",
    "ai uai iai",
    "ei uei",
    "ao iao",
    "ou iou",
    "an ian uan van",
    "ang iang uang",
    "eng ong ing iong ueng ng",
    "en in uen vn m n",
)
_INTERJECTIONS = frozenset("ê m n ng hm hng yo yai".split())  # no unit set has finals of their own for these

MANDARIN = Inventory(
    "mandarin",
    TONES,
    INITIALS,
    FINALS,
    BASES,
    PARTS,
    suffix="r",
    neutral_tone=5,
    onset_types=(("m", "n", "l", "r", ""), *(tuple(group.split()) for group in _INITIAL_TYPES)),
    rime_types=tuple(tuple(group.split()) for group in _FINAL_TYPES),
    end_alike=((1, 2), (3, 4)),
    begin_alike=((1, 4), (2, 3)),
)


def is_usual(base: str, tone: int) -> bool:
    """Whether a decoder without a lexicon may choose this syllable."""
    return base not in _INTERJECTIONS and (tone != MANDARIN.neutral_tone or base in OFTEN_NEUTRAL)
