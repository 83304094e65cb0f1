"""An HMM as the decoder's acoustic model."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tonemodel.languages.words import TonalSyllable
from tonemodel.models.acoustics import PAUSE_CONTEXT, Acoustics
from tonemodel.models.hmm.states import SILENCE_STATES
from tonemodel.models.hmm.transcript import NOISE_FRAME

if TYPE_CHECKING:
    from tonemodel.models.hmm.acoustic import HMM


class HMMAcoustics(Acoustics):
    """The HMM's states and transitions, with two kinds of pause: silence and noise."""

    scale = 0.1

    def __init__(self, model: "HMM") -> None:
        table, logits = model.table, model.transitions.stay_logits.detach().double().cpu().numpy()
        self.model, self.tonal, self.columns = model, table.tonal, np.arange(model.state_count)
        self.stay, self.leave = -np.logaddexp(0, [-logits, logits])
        self.stay[table.garbage] += NOISE_FRAME
        silence = range(table.silence, table.silence + SILENCE_STATES)
        self.pauses = {"sil": (silence, -0.7), "noise": ((silence[1], table.garbage, silence[1]), -2.0)}
        self.skip = math.log(model.skip) if model.skip else -math.inf
        self._phones = (PAUSE_CONTEXT, *table.phones[1:])
        self._numbers = {phone: number for number, phone in enumerate(self._phones)}
        # A graph asks for 100,000 syllables in context, so the table is copied from the device only once.
        self._unit_states = model.contexts.unit_states() if model.contexts else None

    def edges(self, syllable: TonalSyllable) -> tuple[str, str]:
        onset, ending = self.model.table.edges(syllable[0], syllable[1] or 1)
        return self._phones[onset], self._phones[ending]

    def jumps(self, count: int) -> Sequence[int]:
        return [place for place in range(count) if place % self.model.table.length >= 2] if self.model.skip else ()

    def states(self, syllable: TonalSyllable, left: str, right: str) -> Sequence[int]:
        table, base, tone = self.model.table, syllable[0], syllable[1] or 1
        if self._unit_states is None:
            return table.states(base, tone)
        phones = [self._numbers[left], *table.phones_of(base, tone), self._numbers[right]]
        states: list[int] = []
        for place in zip(table.spell(base, tone), phones, phones[2:], strict=False):
            states += self._unit_states[place].tolist()
        return states

    def scores(self, frames: np.ndarray) -> np.ndarray:
        return self.model.scores(self.model.compensate(frames))
