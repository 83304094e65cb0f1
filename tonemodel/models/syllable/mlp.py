"""MLPs on syllable descriptors: context-independent, and the supra-tone model (Lei 2006, 7.3 and 7.4)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Literal

import torch
from torch import Tensor, nn

from tonemodel.algorithms.statistics import Statistics
from tonemodel.algorithms.tone_chain import tone_marginals
from tonemodel.errors import require
from tonemodel.features.columns import Streams
from tonemodel.languages.inventory import Inventory
from tonemodel.models.base import Head, SyllableScorer
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.models.syllable.descriptors import Descriptors


class SyllableMLP(SyllableScorer):
    """Classifies a syllable by its descriptors and those of the `neighbours` named. A missing value counts as average.

    With `ditones`, the classes are pairs of the left neighbour's tone (or a pause) and the syllable's own, and the
    tones of a phrase are decoded jointly (equation 7.7).
    """

    needs_float64 = True
    passes = ("standardise",)

    def __init__(
        self,
        streams: Streams,
        descriptors: Sequence[str] = ("points", "duration"),
        points: int = 6,
        order: int = 3,
        neighbours: Sequence[Literal["left", "right"]] = (),
        hidden: Sequence[int] = (35,),
        ditones: bool = False,
        inventory: Inventory | None = None,
    ) -> None:
        super().__init__(inventory)
        require(min(hidden, default=1) >= 1, "model.hidden is a list of positive widths, such as [64,64].")
        self.descriptors = Descriptors(sum(streams.values()), descriptors, points, order, None)
        self.sides = [side for side, name in enumerate(("left", "right")) if name in neighbours]
        self.ditones, self.tones = ditones, len(self.inventory.tones)
        widths = [self.descriptors.width + len(self.sides) * (self.descriptors.width + 1), *hidden]
        layers = [layer for shape in pairwise(widths) for layer in (nn.Linear(*shape), nn.Tanh())]
        self.network = nn.Sequential(*layers, nn.Linear(widths[-1], self.tones * (self.tones + 1 if ditones else 1)))

    def forward(self, speech: Speech) -> Tensor:
        if not self.ditones:
            return self._logits(speech)
        given_left, begins = self.given_left_tone(speech), speech.pauses[:, 0]
        factors = torch.where(begins.to(self.device)[:, None, None], given_left[:, -1:], given_left[:, :-1])
        return tone_marginals(factors[..., None].expand(-1, -1, -1, self.tones), begins, best_path=True)

    def given_left_tone(self, speech: Speech) -> Tensor:
        """(S, Y + 1, Y) log P(tone | left tone) of a di-tone model, for each left tone and then a pause."""
        return self._logits(speech).unflatten(1, (self.tones + 1, self.tones)).log_softmax(-1)

    def heads(self, batch: LabelledSpeech) -> list[Head]:
        if not (self.ditones and self.training):
            return super().heads(batch)
        speech, tones = batch
        left = tones.roll(1).masked_fill(speech.pauses[:, 0].to(self.device), self.tones)
        return [Head(self._logits(speech), left * self.tones + tones)]

    @torch.no_grad()
    def summarize(self, batch: LabelledSpeech, stage: str) -> Statistics:
        return self.descriptors.summarize(LabelledSpeech.of(batch, self.inventory).speech)

    def update(self, statistics: Statistics, stage: str) -> dict[str, float]:
        self.descriptors.update(statistics)
        return {}

    def _logits(self, speech: Speech) -> Tensor:
        own = self.descriptors(speech).nan_to_num()
        adjacent = (~speech.pauses).to(own)  # a neighbour across a pause is zeroed, and so is its flag
        flagged = torch.cat([own, torch.ones_like(own[:, :1])], dim=1)
        beside = [flagged.roll(1 - 2 * side, dims=0) * adjacent[:, side, None] for side in self.sides]
        return self.network(torch.cat([own, *beside], dim=1))
