"""An HMM as the decoder's acoustic model."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from tonemodel.languages.words import TonalSyllable
from tonemodel.models.acoustics import PAUSE_CONTEXT, Acoustics
from tonemodel.models.hmm.chains import Transitions
from tonemodel.models.hmm.contexts import ContextStates
from tonemodel.models.hmm.states import SILENCE_STATES, StateTable
from tonemodel.models.hmm.transcript import NOISE_FRAME


class HMMAcoustics(Acoustics):
    """The HMM's states and transitions, with two kinds of pause: silence and noise."""

    scale = 0.1

    def __init__(
        self,
        table: StateTable,
        contexts: ContextStates | None,
        transitions: Transitions,
        skip: float,
        count: int,
        scores: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        logits = transitions.stay_logits.detach().double().cpu().numpy()
        self.table, self.tonal, self.columns, self._scores = table, table.tonal, np.arange(count), scores
        self.stay, self.leave = -np.logaddexp(0, [-logits, logits])
        self.stay[table.garbage] += NOISE_FRAME
        silence = range(table.silence, table.silence + SILENCE_STATES)
        self.pauses = {"sil": (silence, -0.7), "noise": ((silence[1], table.garbage, silence[1]), -2.0)}
        self.skip = math.log(skip) if skip else -math.inf
        self._phones = (PAUSE_CONTEXT, *table.phones[1:])
        self._numbers = {phone: number for number, phone in enumerate(self._phones)}
        # A graph asks for 100,000 syllables in context, so the table is copied from the device only once.
        self._unit_states = contexts.unit_states() if contexts else None

    def edges(self, syllable: TonalSyllable) -> tuple[str, str]:
        onset, ending = self.table.edges(syllable[0], syllable[1] or self.table.unit_set.language.tones[0])
        return self._phones[onset], self._phones[ending]

    def jumps(self, count: int) -> Sequence[int]:
        return [place for place in range(count) if place % self.table.length >= 2] if self.skip > -math.inf else ()

    def states(self, syllable: TonalSyllable, left: str, right: str) -> Sequence[int]:
        table, base, tone = self.table, syllable[0], syllable[1] or self.table.unit_set.language.tones[0]
        if self._unit_states is None:
            return table.states(base, tone)
        phones = [self._numbers[left], *table.phones_of(base, tone), self._numbers[right]]
        states: list[int] = []
        for place in zip(table.spell(base, tone), phones, phones[2:], strict=False):
            states += self._unit_states[place].tolist()
        return states

    def scores(self, frames: np.ndarray) -> np.ndarray:
        return self._scores(frames)
