"""The frame-level training targets of an aligned utterance."""

from collections.abc import Sequence

import numpy as np

from tonemodel.alignment.frame_units import frame_units
from tonemodel.clock import to_frame
from tonemodel.corpus.records import Syllable
from tonemodel.languages.registry import language_of
from tonemodel.models.base import Model
from tonemodel.models.frame.scorer import FrameScorer


def needs_phones(model: object) -> bool:
    """Whether the model's targets depend on the times of phones, and not only on those of syllables."""
    return isinstance(model, FrameScorer) and model.targets != "syllable_tones"


def frame_targets(model: Model, syllables: Sequence[Syllable], frames: int) -> np.ndarray:
    """(frames,) each frame's target, as a column of the model's frame posteriors."""
    if isinstance(model, FrameScorer) and model.unit_set:
        return frame_units(syllables, frames, model.unit_set) + 1
    tones = np.zeros(frames, int)
    for syllable in syllables:
        tones[to_frame(syllable.start) : to_frame(syllable.end)] = syllable.tone
    if needs_phones(model):  # only the phones that the thesis writes with a tone keep it, or else the rime
        unit_sets = language_of(model.inventory).unit_sets()
        tonemes = unit_sets.get("toneme_cts", unit_sets["initial_final"])
        tonal = np.array([False, *(unit.tone > 0 for unit in tonemes.inventory)])
        tones *= tonal[frame_units(syllables, frames, tonemes) + 1]
    return tones
