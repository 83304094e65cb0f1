"""Converting an aligner's phones to a unit label per frame, such as the targets of a toneme network."""

from collections.abc import Iterable

import numpy as np

from tonemodel.clock import to_frame
from tonemodel.corpus.records import Syllable
from tonemodel.errors import require
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.units import UnitSet

SILENCE = -1


def frame_units(syllables: Iterable[Syllable], frames: int, unit_set: UnitSet) -> np.ndarray:
    """(frames,) each frame's place in `unit_set.inventory`, or SILENCE outside the syllables.

    The phones may be of any set. An initial takes the first. The final's units take one each where their numbers
    agree, as they do for `toneme_bn` and the shipped aligner, and otherwise divide them evenly.
    """
    numbers = {unit: number for number, unit in enumerate(unit_set.inventory)}
    labels = np.full(frames, SILENCE)
    for syllable in syllables:
        units = unit_set.spell(syllable.base, syllable.tone)
        edges = _edges(syllable, len(units), not units[0].in_final, unit_set.language)
        for unit, start, stop in zip(units, edges, edges[1:], strict=False):
            labels[start:stop] = numbers[unit]
    return labels


def _edges(syllable: Syllable, count: int, onset: bool, inventory: Inventory) -> list[int]:
    """The boundary frames of a syllable's `count` units. With `onset`, the first unit is the initial."""
    require(syllable.phones, f"'{syllable.pinyin}' has no phones. Find them with the aligner's add_phones.")
    edges = [*(to_frame(phone.start) for phone in syllable.phones), to_frame(syllable.end)]
    has_suffix = inventory.stem(syllable.base) != syllable.base
    if has_suffix and syllable.phones[-1].label in ("er", "r", "R") and len(edges) > 2:
        del edges[-2]  # no unit set spells the suffix, so the last unit takes its frames
    has_initial = bool(inventory.split(syllable.base)[0]) or syllable.phones[0].label == "#"
    final = edges[1:] if has_initial and len(edges) > 2 else edges
    inner = np.interp(np.linspace(0, len(final) - 1, count - onset + 1), np.arange(len(final)), final)
    return [edges[0], *inner.round().astype(int).tolist()[1 - onset :]]
