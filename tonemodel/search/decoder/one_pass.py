"""The one-pass decoder, which turns acoustic scores into a lattice."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from tonemodel.clock import FRAME_RATE, to_seconds
from tonemodel.errors import TonemodelError, require
from tonemodel.formats.arpa import Ngrams
from tonemodel.formats.lattice import NULL, Label, Lattice
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.registry import default_inventory
from tonemodel.models.acoustics import Acoustics
from tonemodel.models.base import Model
from tonemodel.models.trajectory.msptm import MSPTM
from tonemodel.search.decoder import beam
from tonemodel.search.decoder.beam import Pruning
from tonemodel.search.decoder.grammar import Grammar
from tonemodel.search.decoder.graph import compile_graph, in_tree_order
from tonemodel.search.decoder.tone_scores import ToneScores
from tonemodel.search.lattice.expansion import with_longer_ngrams
from tonemodel.search.lattice.paths import joined, pruned
from tonemodel.search.lattice.states import LinkAligner
from tonemodel.search.lm.lexicon import Pronunciation, spelling, syllable_loop

TONE_WEIGHT = 0.05
MAX_LINKS_PER_SECOND = 400
LONGEST_PIECE = 60 * FRAME_RATE
"""A longer recording is cut at pauses and decoded in pieces, so that the search's memory stays bounded."""


class Decoder:
    """Beam search that maximises `acoustic_scale × acoustic + language + word_penalty × words + tone score` (eq. 5.1).

    Without a `lexicon` the words are the `inventory`'s syllables, and without `ngrams` any word may follow any other.
    `ngrams` must cover every word of the lexicon. The search uses its bigrams, and any longer n-grams then rescore the
    lattice. A `tone_model` scores each word as it ends; lattices count that as acoustic.
    """

    def __init__(
        self,
        acoustics: Acoustics,
        lexicon: Sequence[Pronunciation] | None = None,
        ngrams: Ngrams | None = None,
        acoustic_scale: float | None = None,
        word_penalty: float | None = None,
        pruning: Pruning = Pruning(),  # noqa: B008 (it is immutable)
        tone_model: MSPTM | None = None,
        tone_weight: float = TONE_WEIGHT,
        inventory: Inventory | None = None,
    ) -> None:
        self.acoustics = acoustics
        self.scale = float(acoustics.scale if acoustic_scale is None else acoustic_scale)
        self.penalty = float((0 if ngrams else acoustics.syllable_penalty) if word_penalty is None else word_penalty)
        self.pruning = Pruning(float(pruning.beam), int(pruning.max_active), float(pruning.lattice_beam))
        require(0 < self.scale < math.inf and pruning.beam > 0, "acoustic_scale and beam must be positive.")
        require(1 <= pruning.max_active <= 10**7, "max_active must lie between 1 and 10,000,000.")
        require(pruning.lattice_beam >= 0 and tone_weight >= 0, "lattice_beam and tone_weight cannot be negative.")
        lexicon = lexicon or syllable_loop(inventory or default_inventory(), acoustics.tonal or bool(tone_model))
        self.lexicon = in_tree_order(lexicon, acoustics)
        self.grammar = Grammar.build([weight for _, weight in acoustics.pauses.values()], self.lexicon, ngrams)
        self._has_language_model = bool(ngrams)
        self._longer_ngrams = ngrams if ngrams and any(ngrams[2:]) else None
        self.graph = compile_graph(self.lexicon, self.grammar.priors, acoustics, self.scale)
        self.tones = ToneScores.build(tone_model, self.lexicon, tone_weight) if tone_model else ToneScores()
        self._spellings = [(NULL, [pause]) for pause in acoustics.pauses]
        self._spellings += [(entry.word, list(map(spelling, entry.syllables))) for entry in self.lexicon]

    def decode(self, scores: np.ndarray, tone_frames: np.ndarray | None = None) -> Lattice:
        """The lattice of (T, C) `acoustics.scores`. A tone model needs its own (T, D) features as `tone_frames`."""
        if scores.ndim != 2 or scores.shape[1] <= self.acoustics.columns.max():
            raise ValueError(f"scores of shape {scores.shape} lack columns that the model's states emit")
        if self.tones.weight and (tone_frames is None or len(tone_frames) != len(scores)):
            raise ValueError("the tone model needs its features for every frame of the scores")
        require(not np.isnan(scores).any(), "the model's scores for this recording are not numbers")
        scores, lattices = np.ascontiguousarray(scores, np.float32), []
        for start, stop in pairwise([0, *self._cuts(scores), len(scores)]):
            tones = self.tones if tone_frames is None else self.tones.for_utterance(tone_frames[start:stop])
            rows = self.acoustics.piece(scores, start, stop)
            rows = self.acoustics.for_language_model(rows) if self._has_language_model else rows
            boundaries, words, marks = beam.search(
                self.graph, self.grammar, rows, tones, self.scale, self.penalty, self.pruning
            )
            lattices.append(self._lattice(boundaries, words, marks, start, stop))
        return joined(lattices)

    def states(self, lattice: Lattice, path: Sequence[int], scores: np.ndarray) -> np.ndarray:
        """(T,) the model's state at each frame along a path of one of this decoder's lattices.

        It is -1 in any final frames that no complete word covers.
        """
        states = np.full(len(scores), -1)
        if parts := [part for link in path for part in lattice.labels[lattice.said[link]].parts]:
            times = np.cumsum([0.0, *(seconds for _, seconds in parts)])
            links = [(node, node + 1, Label(NULL, (part,)), 0.0, 0.0) for node, part in enumerate(parts)]
            segments = LinkAligner(self.acoustics)(Lattice.from_links(times, links), scores)
            states[segments.frames] = segments.states
        return states

    def _cuts(self, scores: np.ndarray) -> Iterator[int]:
        """The frames at which to cut a long recording: the most pause-like one in the second half of each piece."""
        silence = self.acoustics.columns[list(next(iter(self.acoustics.pauses.values()))[0])]
        cut = 0
        while len(scores) - cut > LONGEST_PIECE:
            rows = scores[cut + LONGEST_PIECE // 2 : cut + LONGEST_PIECE]
            quiet = np.convolve(rows[:, silence].max(1) - rows.max(1), np.ones(31), "valid")
            cut += LONGEST_PIECE // 2 + 15 + int(quiet.argmax())
            yield cut

    def _lattice(self, boundaries: np.ndarray, words: np.ndarray, marks: np.ndarray, start: int, stop: int) -> Lattice:
        """Build the pruned lattice of a search. If no word ends at the last frame, paths end at the latest word end."""
        frames, closing = boundaries["frame"], self.graph.closing[boundaries["junction"]]
        last = int(frames[closing].max())
        endings = np.where(closing & (frames == last), self.grammar.endings[boundaries["history"]], -math.inf)
        floor = max((boundaries["score"] + endings).max() - self.pruning.lattice_beam - 1e-6, -1e300)
        links = beam.link(self.grammar, boundaries, words, endings.copy(), self.penalty, floor)
        finals = np.flatnonzero(boundaries["score"] + endings >= floor)
        used, said = np.unique(links["word"], return_inverse=True)

        # The boundaries at the first frame all become node 0, and one more node ends the lattice.
        sources = np.r_[links["source"], finals].astype(np.int64)
        order = np.argsort(sources := np.where(frames[sources] > 0, sources, 0), kind="stable")
        lattice = Lattice(
            (np.r_[frames, stop - start] + start) / FRAME_RATE,
            sources[order],
            np.r_[words["target"][links["word"]], np.full(len(finals), len(frames))][order],
            np.r_[said, np.full(len(finals), len(used))][order],
            np.r_[words["acoustic"][links["word"]] / self.scale, np.zeros(len(finals))][order],
            np.r_[links["language"], endings[finals]][order],
            [
                *self._labels(words[used], frames, marks),
                Label(NULL, (("unexplained", to_seconds(stop - start - last)),) * (last < stop - start)),
            ],
            self.scale,
            self.penalty,
        )
        limits = self.pruning.lattice_beam, MAX_LINKS_PER_SECOND * (1 + (stop - start) // FRAME_RATE)
        lattice = pruned(lattice, *limits)
        return pruned(with_longer_ngrams(lattice, self._longer_ngrams), *limits) if self._longer_ngrams else lattice

    def _labels(self, words: np.ndarray, frames: np.ndarray, marks: np.ndarray) -> Iterator[Label]:
        columns = words["entry"], frames[words["origin"]], frames[words["target"]], words["mark"]
        for entry, start, end, mark in zip(*(column.tolist() for column in columns), strict=True):
            durations = []
            while mark >= 0:
                first, mark = marks[mark].item()
                durations.append((end - first) / FRAME_RATE)
                end = first
            word, parts = self._spellings[entry]
            yield Label(word, tuple(zip(parts, [(end - start) / FRAME_RATE, *durations[::-1]], strict=True)))


def acoustics_of(model: Model, name: str) -> Acoustics:
    """A model's states and scores for the decoder. It raises an error for a model that cannot decode."""
    if acoustics := model.acoustics():
        return acoustics
    raise TonemodelError(
        f"{name} models tones but not syllables, so it cannot decode. Decode with an HMM or a network over tonemes, "
        "such as checkpoint=toneme_mlp, and give this model to `tonemodel rescore`."
    )
