"""What `check` and `predict` tell an app or a learner about each syllable, as plain data."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from tonemodel.corpus.records import Word
from tonemodel.inference.checker import CheckedRecording, CheckedSyllable, Verdict
from tonemodel.inference.contours import contours, said_pitch
from tonemodel.inference.recording import HeardSyllable, Prediction
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.registry import language_class

SHAPES = {1: "level", 2: "rising", 3: "low", 4: "falling", 5: "neutral"}
"""Mandarin's tones in words."""

Pitch = list[float | None]  # Hz for each 10 ms of a syllable, None where it is unvoiced


@dataclass(frozen=True)
class SyllableFeedback:
    """A row of `check`'s table, with the syllable's character, its verdict in words, and its pitch."""

    start: float
    end: float
    syllable: str
    heard: int | None
    score: float | None
    verdict: Verdict
    hanzi: str | None  # None if the text does not have a character for each syllable of the word
    message: str
    contour: Pitch = field(repr=False)
    expected_contour: Pitch = field(repr=False)


@dataclass(frozen=True)
class Feedback(Sequence[SyllableFeedback]):
    """The check of one recording. It is also the sequence of its `syllables`."""

    syllables: list[SyllableFeedback]
    notes: list[str]  # what concerns the recording or the text as a whole

    def __getitem__(self, index: Any) -> Any:
        return self.syllables[index]

    def __len__(self) -> int:
        return len(self.syllables)

    def to_dict(self) -> dict[str, Any]:
        """The same as dicts and lists, ready for `json.dumps`."""
        return asdict(self)


def feedback(recording: CheckedRecording) -> Feedback:
    own = zip(recording.syllables, _hanzi(recording.words), contours(recording.words, recording.pitch), strict=True)
    syllables = [SyllableFeedback(*s, hanzi, _message(s), *map(_plain, contour)) for s, hanzi, contour in own]
    unknown = [f"'{word}' has no pronunciation, so it is not checked" for word in recording.unknown]
    return Feedback(syllables, [*filter(None, [recording.problem]), *map(str, recording.mismatches), *unknown])


def predicted_row(s: HeardSyllable) -> dict[str, Any]:
    probabilities = [round(p, 6) for p in s.probabilities]
    return {"start": s.start, "end": s.end, "syllable": s.syllable, "predicted": s.tone, "probabilities": probabilities}


def predicted_syllables(prediction: Prediction, inventory: Inventory) -> list[dict[str, Any]]:
    """The rows of `predict`'s table with their characters and pitch. Only a Mandarin text gives an expected contour."""
    pitch, nothing = prediction.pitch, [None] * len(prediction.syllables)
    assert pitch is not None
    expected = contours(prediction.words, pitch) if language_class(inventory.language).has_citation_forms else []
    return [
        {
            **predicted_row(s),
            "hanzi": hanzi,
            "contour": _plain(said_pitch(pitch, s.start, s.end)),
            "expected_contour": contour and _plain(contour.expected),
        }
        for s, hanzi, contour in zip(
            prediction.syllables, _hanzi(prediction.words) or nothing, expected or nothing, strict=True
        )
    ]


def _message(s: CheckedSyllable) -> str:
    if s.verdict == "missing":
        return "not said" if s.start == s.end else "this syllable was not recognised"
    if s.heard is None:
        return "no pitch to go by"
    heard, expected = SHAPES[s.heard], SHAPES[int(s.syllable[-1])]
    if s.verdict == "ok":
        return f"{heard}, as expected" if heard == expected else f"{heard}, which is also accepted here"
    if heard == expected:
        return f"perhaps {heard}, as expected, but not clearly"
    return f"{'perhaps ' * (s.verdict == 'unsure')}{heard}, where a {expected} tone is expected"


def _hanzi(words: Sequence[Word]) -> list[str | None]:
    return [character or None for word in words for character in word.characters]


def _plain(hz: np.ndarray) -> Pitch:
    return [None if np.isnan(value) else round(value, 1) for value in hz.tolist()]
