"""The contexts that affect a tone, and the yes-or-no questions that the tone-context tree may ask about them.

These are the 40 questions of Cao et al. (2004), section 4.2, and one about a pause on either side.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from tonemodel.languages.mandarin.pinyin import FINALS, INITIALS, TONES

# A neighbour is one of the five tones (0 to 4), a pause inside the utterance, or the utterance's edge.
PAUSE, EDGE = 5, 6
NEIGHBOURS = 7

CONSONANT_TYPES = ("m n l r", "f s sh x h", "b d g", "p t k", "j zh z", "c ch q")
VOWEL_TYPES = (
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


def _types(names: tuple[str, ...], types: tuple[str, ...]) -> list[int]:
    return [next((i for i, members in enumerate(types) if name in members.split()), 0) for name in names]


CONSONANT_TYPE = _types(INITIALS, CONSONANT_TYPES)
"""The type of each of INITIALS. A syllable without an initial counts as a sonorant."""
VOWEL_TYPE = _types(FINALS, VOWEL_TYPES)
"""The type of each of FINALS."""

AXES = {
    "consonant": len(CONSONANT_TYPES),
    "vowel": len(VOWEL_TYPES),
    "place": 4,  # 2 × (begins its word) + (ends its word)
    "left": NEIGHBOURS,
    "tone": len(TONES),
    "right": NEIGHBOURS,
}
"""A context is a cell of the grid with these axes."""


class Question(NamedTuple):
    """Whether the context's coordinate on `axis` is among `values`."""

    topic: str
    axis: str
    values: Collection[int]
    text: str


def _neighbour_questions(side: str, pairs: list[tuple[int, int]]) -> list[Question]:
    return [
        *(Question("tones", side, {tone - 1}, f"{side} is tone {tone}") for tone in TONES),
        *(Question("tones", side, {a - 1, b - 1}, f"{side} is tone {a} or {b}") for a, b in pairs),
        Question("tones", side, {PAUSE, EDGE}, f"{side} is silence"),
    ]


def _listed(members: str) -> str:
    return ", ".join(members.split())


# Checkpoints store positions in this tuple: append only.
QUESTIONS = (
    *_neighbour_questions("left", [(1, 2), (3, 4)]),  # tones that end alike
    *_neighbour_questions("right", [(1, 4), (2, 3)]),  # tones that begin alike
    Question("position", "place", {3}, "is a whole word"),
    Question("position", "place", {2, 3}, "begins a word"),
    Question("position", "place", {0}, "is inside a word"),
    Question("position", "place", {1, 3}, "ends a word"),
    Question("position", "left", {EDGE}, "begins the utterance"),
    Question("position", "right", {EDGE}, "ends the utterance"),
    Question("phones", "consonant", {0}, f"initial is {_listed(CONSONANT_TYPES[0])} or none"),
    *(Question("phones", "consonant", {i}, f"initial is {_listed(c)}") for i, c in enumerate(CONSONANT_TYPES) if i),
    *(Question("phones", "vowel", {i}, f"final is {_listed(v)}") for i, v in enumerate(VOWEL_TYPES)),
)


def context_grid() -> dict[str, np.ndarray]:
    """Each axis's coordinate for all N contexts, in row-major order."""
    return dict(zip(AXES, np.indices(tuple(AXES.values())).reshape(len(AXES), -1), strict=True))


def answers() -> np.ndarray:
    """(N, Q) the answers of all N contexts to all Q questions."""
    grid = context_grid()
    return np.stack([np.isin(grid[question.axis], list(question.values)) for question in QUESTIONS], axis=1)
