"""The contexts that affect a tone, and the yes-or-no questions that the tone-context tree may ask about them.

For Mandarin, these are the 40 questions of Cao et al. (2004), section 4.2, and one about a pause on either side.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from tonemodel.languages.inventory import Inventory

TOPICS = ("tones", "position", "phones")


class Question(NamedTuple):
    """Whether the context's coordinate on `axis` is among `values`."""

    topic: str
    axis: str
    values: Collection[int]
    text: str


class ContextGrid:
    """A context is a cell of the grid with these `axes`, and its index counts the cells in row-major order.

    A neighbour is the class of a tone, or `pause` inside the utterance, or the utterance's `edge`.
    """

    def __init__(self, inventory: Inventory) -> None:
        self.inventory, self.tones = inventory, len(inventory.tones)
        self.pause, self.edge, self.neighbours = self.tones, self.tones + 1, self.tones + 2
        self.onset_types = _types(inventory.onsets, inventory.onset_types)
        self.rime_types = _types(inventory.rimes, inventory.rime_types)
        self.axes = {
            "consonant": len(inventory.onset_types) or 1,
            "vowel": len(inventory.rime_types) or 1,
            "place": 4,  # 2 × (begins its word) + (ends its word)
            "left": self.neighbours,
            "tone": self.tones,
            "right": self.neighbours,
        }
        self.questions = (  # checkpoints store positions in this tuple: append only
            *self._about_neighbour("left", inventory.end_alike),
            *self._about_neighbour("right", inventory.begin_alike),
            Question("position", "place", {3}, "is a whole word"),
            Question("position", "place", {2, 3}, "begins a word"),
            Question("position", "place", {0}, "is inside a word"),
            Question("position", "place", {1, 3}, "ends a word"),
            Question("position", "left", {self.edge}, "begins the utterance"),
            Question("position", "right", {self.edge}, "ends the utterance"),
            *_about_phones("consonant", "initial", inventory.onset_types),
            *_about_phones("vowel", "final", inventory.rime_types),
        )

    def __len__(self) -> int:
        return math.prod(self.axes.values())

    def phone_types(self, base: str) -> tuple[int, int]:
        """A toneless syllable's coordinates on the axes `consonant` and `vowel`."""
        onset, rime = self.inventory.indices(base)
        return self.onset_types[onset], self.rime_types[rime]

    def answers(self) -> np.ndarray:
        """(N, Q) the answers of all N contexts to all Q questions."""
        cells = dict(zip(self.axes, np.indices(tuple(self.axes.values())).reshape(len(self.axes), -1), strict=True))
        return np.stack([np.isin(cells[question.axis], list(question.values)) for question in self.questions], axis=1)

    def _about_neighbour(self, side: str, alike: Sequence[tuple[int, ...]]) -> list[Question]:
        groups = [*((tone,) for tone in self.inventory.tones), *alike]
        index = self.inventory.tone_index
        questions = [
            Question("tones", side, set(map(index, group)), f"{side} is tone {' or '.join(map(str, group))}")
            for group in groups
        ]
        return [*questions, Question("tones", side, {self.pause, self.edge}, f"{side} is silence")]


def _types(names: Sequence[str], types: Sequence[tuple[str, ...]]) -> list[int]:
    return [next((i for i, members in enumerate(types) if name in members), 0) for name in names]


def _about_phones(axis: str, part: str, types: Sequence[tuple[str, ...]]) -> list[Question]:
    return [
        Question("phones", axis, {i}, f"{part} is {', '.join(filter(None, members))}{' or none' * ('' in members)}")
        for i, members in enumerate(types)
    ]
