"""Unit sets: the ways to spell a tonal syllable in the units that acoustic models are made of."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from tonemodel.errors import require
from tonemodel.languages.mandarin.pinyin import BASES, TONES, split_syllable


@dataclass(frozen=True, slots=True)
class Unit:
    """A phone, an initial or a final. `tone` is 0 if it carries none, and `context` is the sound that follows."""

    phone: str
    tone: int = 0
    context: str = ""
    in_final: bool = False

    @property
    def label(self) -> str:
        """A name that is unique within its unit set, such as "b+a" or "ao3"."""
        return f"{self.phone}{self.tone or ''}{'+' if self.context else ''}{self.context}"


@dataclass(frozen=True)
class UnitSet:
    """A closed inventory of units, given by a rule from (initial, final, tone) to units."""

    rule: Callable[[str, str, int], tuple[Unit, ...]]

    @cached_property
    def inventory(self) -> tuple[Unit, ...]:
        """The units of all standard syllables in all tones, sorted by label, without silence."""
        units = {unit for base in BASES for tone in TONES for unit in self.rule(*_common_parts(base), tone)}
        return tuple(sorted(units, key=lambda unit: unit.label))

    @cached_property
    def _members(self) -> frozenset[Unit]:
        return frozenset(self.inventory)

    def spell(self, base: str, tone: int) -> tuple[Unit, ...]:
        """The units of a syllable. Erhua is spelt as its plain syllable."""
        require(tone in TONES, f"the tone of '{base}' must be 1 to 5, not {tone!r}")
        units = self.rule(*_common_parts(base), tone)
        return tuple(unit if unit in self._members else self._in_another_context(unit) for unit in units)

    def _in_another_context(self, unit: Unit) -> Unit:
        """The unit in the nearest known right context, for an accented syllable whose own context is not in the set."""
        candidates = (Unit(unit.phone, context=context) for context in _NEAREST_CONTEXTS[unit.context].split())
        return next(candidate for candidate in candidates if candidate in self._members)


# Finals of a few interjections, too rare to train, and the finals that replace them.
_REPLACEMENTS = {"io": "iou", "iai": "ia", "ê": "ei", "m": "en", "n": "en", "ng": "eng"}
_NEAREST_CONTEXTS = {"a": "e i", "o": "e i", "e": "a i", "i": "e", "u": "v", "v": "i u"}


def _common_parts(base: str) -> tuple[str, str]:
    initial, final = split_syllable(base)
    return initial, _REPLACEMENTS.get(final, final)


def _table(text: str) -> dict[str, list[str]]:
    return {entry.split()[0]: entry.split()[1:] for entry in text.split(",")}


def _initial_final(initial: str, final: str, tone: int) -> tuple[Unit, ...]:
    """Toneless initials and tonal finals."""
    rhyme = Unit(final, tone, in_final=True)
    return (Unit(initial), rhyme) if initial else (rhyme,)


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

UNIT_SETS: dict[str, UnitSet] = {
    "initial_final": UnitSet(_initial_final),
    "right_context": UnitSet(_right_context),
    "phone_like": UnitSet(_phone_like),
    "toneme_cts": UnitSet(_TONEME_CTS),
    "toneme_bn": UnitSet(_TONEME_BN),
}
