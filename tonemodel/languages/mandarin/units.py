"""The unit sets of the papers on Mandarin."""

from collections.abc import Callable
from dataclasses import dataclass

from tonemodel.languages.inventory import Inventory
from tonemodel.languages.units import Unit, UnitSet, initial_final

# Finals of a few interjections, too rare to train, and the finals that replace them.
_REPLACEMENTS = {"io": "iou", "iai": "ia", "ê": "ei", "m": "en", "n": "en", "ng": "eng"}
_NEAREST_CONTEXTS = {"a": "e i", "o": "e i", "e": "a i", "i": "e", "u": "v", "v": "i u"}


def _table(text: str) -> dict[str, list[str]]:
    return {entry.split()[0]: entry.split()[1:] for entry in text.split(",")}


def _right_context(initial: str, final: str, tone: int) -> tuple[Unit, ...]:
    """Tonal finals, and a separate initial for each phone that a final can begin with."""
    rhyme = Unit(final, tone, in_final=True)
    context = {"ii": "ii", "iii": "iii", "ong": "u", "iong": "v"}.get(final, final[0])
    return (Unit(initial, context=context), rhyme) if initial else (rhyme,)


# Shen, Tu, Liang and Lee's symbols: # is the empty initial, and M and N are the endings -n and -ng.
_PHONE_LIKE_INITIALS = {"": "#", "q": "<", "x": "T", "zh": "Z", "ch": "C", "sh": "S", "r": "R"}
_PHONE_LIKE_FINALS = _table(
    """a a, o o, e e, ai a i, ei E i, ao a u, ou o u, an a M, en e M, ang a N, eng e N, ong o N, er r, ii y, iii Y,
    i i, ia i a, ie i E, iao i a u, iou i o u, ian i a M, in i M, iang i a N, ing i N, iong i o N,
    u u, ua u a, uo u o, uai u a i, uei u E i, uan u a M, uen u e M, uang u a N, ueng u e N,
    v U, ve U E, van U a M, vn U M"""
)


def _phone_like(initial: str, final: str, tone: int) -> tuple[Unit, ...]:
    """The 34 toneless phone-like units of the telephone-speech recogniser."""
    rhyme = (Unit(phone, in_final=True) for phone in _PHONE_LIKE_FINALS[final])
    return (Unit(_PHONE_LIKE_INITIALS.get(initial, initial)), *rhyme)


@dataclass(frozen=True)
class _Tonemes:
    """A main-vowel phone set of Lei (2006). A star in `finals` marks each phone that carries the tone."""

    initials: dict[str, str]
    finals: dict[str, list[str]]
    neutral: int  # the tone that stands for tone 5 where a phone lacks it
    with_neutral: tuple[str, ...]
    merged: dict[tuple[str, int], tuple[str, int]]  # tonemes that the set lacks, and their replacements

    def __call__(self, initial: str, final: str, tone: int) -> tuple[Unit, ...]:
        onset = [Unit(self.initials.get(initial, initial))] if initial else []
        return (*onset, *(self._unit(phone, tone) for phone in self.finals[final]))

    def _unit(self, phone: str, tone: int) -> Unit:
        if not phone.endswith("*"):
            return Unit(phone, in_final=phone != "n")  # one model serves n as an initial and as an ending
        phone = phone.removesuffix("*")
        tone = self.neutral if tone == 5 and phone not in self.with_neutral else tone
        return Unit(*self.merged.get((phone, tone), (phone, tone)), in_final=True)


_TONEME_CTS = _Tonemes(
    initials={"zh": "Z", "ch": "C", "sh": "S"},
    finals=_table(
        """a a*, o o*, e EE*, ai a* y, ei ey*, ao a* w, ou o* w, an a* n, en EE* n, ang a* N*, eng EE* N*, ong o* N*,
        er R*, ii i*, iii i*, i i*, ia y a*, ie y E*, iao y a* w, iou y o* w, ian y a* n, in i* n, iang y a* N*,
        ing i* N*, iong y o* N*, u u*, ua w a*, uo w o*, uai w a* y, uei w ey*, uan w a* n, uen w EE* n,
        uang w a* N*, ueng o* N*, v W u*, ve W E*, van W a* n, vn W u* n"""
    ),
    neutral=3,
    with_neutral=("EE", "N", "a", "o"),
    merged={("R", 1): ("R", 2), ("R", 3): ("R", 2)},
)
_TONEME_BN = _Tonemes(
    initials={},
    finals=_table(
        """a a*, o o*, e e*, ai A* Y, ei E* Y, ao a* W, ou o* W, an A* N, en e* N, ang a* NG, eng e* NG, ong o* NG,
        er er*, ii I*, iii IH*, i i*, ia y a*, ie y E*, iao y a* W, iou y o* W, ian y A* N, in i* N, iang y a* NG,
        ing i* NG, iong y o* NG, u u*, ua w a*, uo w o*, uai w A* Y, uei w E* Y, uan w A* N, uen w e* N,
        uang w a* NG, ueng w o* NG, v v yu*, ve v E*, van v A* N, vn v e* N"""
    ),
    neutral=3,
    with_neutral=(),
    merged={("I", 2): ("IH", 2), ("er", 1): ("er", 2)},
)

_RULES: dict[str, Callable[[str, str, int], tuple[Unit, ...]]] = {
    "initial_final": initial_final,
    "right_context": _right_context,
    "phone_like": _phone_like,
    "toneme_cts": _TONEME_CTS,
    "toneme_bn": _TONEME_BN,
}


def unit_sets(inventory: Inventory) -> dict[str, UnitSet]:
    """Each set by its name, with the units that the inventory's base syllables need."""
    return {name: UnitSet(inventory, rule, _REPLACEMENTS, _NEAREST_CONTEXTS, "er") for name, rule in _RULES.items()}
