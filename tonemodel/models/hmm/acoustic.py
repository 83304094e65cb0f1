"""The acoustic model: left-to-right GMM-HMMs over a unit set, with a separately tied mixture for each stream."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tonemodel.clock import FRAME_RATE
from tonemodel.errors import check_choice, require
from tonemodel.models.base import Statistics, Streams, SyllableScorer
from tonemodel.models.hmm.chains import Transitions, chain_scores, log_prior, parallel_chains
from tonemodel.models.hmm.emissions import Emissions
from tonemodel.models.hmm.flat_start import even_states
from tonemodel.models.hmm.states import TYINGS, StateTable
from tonemodel.models.hmm.transcript import Slot, Transcript
from tonemodel.models.speech import Speech
from tonemodel.models.trellis import LazyScores
from tonemodel.models.viterbi import Graph, Occupancy, forward_backward, viterbi
from tonemodel.phonology.pinyin import FINALS, INITIALS, TONES, join_syllable

_GARBAGE_STRIDE = 16  # the garbage state learns from one frame of speech in so many
_LEAST_SHARE = 1e-3  # smaller posteriors are left out of the statistics
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly over [0, 1)


class Transcribed(NamedTuple):
    """One training utterance."""

    number: int  # its place in the corpus
    frames: np.ndarray  # (T, D)
    transcript: Transcript


class TranscribedBatch:
    """A training batch. It is no container to Lightning, so it stays on the CPU, where the search runs."""

    def __init__(self, utterances: Sequence[Transcribed]) -> None:
        self.utterances = utterances


class HMM(SyllableScorer):
    """Trained from transcripts, with or without times. `configs/model/hmm.yaml` explains each argument.

    As a syllable scorer it compares the likelihoods of the syllable's frames under its five tonal variants.
    """

    differentiable = False
    tone_prior: Tensor
    progress: Tensor

    def __init__(
        self,
        streams: Streams,
        units: str = "right_context",
        context: Literal["none", "right"] = "none",
        states: int = 3,
        skip: float = 0.0,
        tying: Mapping[str, str | None] | None = None,
        stream_weights: Mapping[str, float] | None = None,
        components: int = 16,
        frames_per_component: int = 100,
        algorithm: Literal["viterbi", "forward_backward"] = "viterbi",
        beam: float = 150.0,
        monophone_passes: int = 8,
        em_passes: int = 3,
        warmup_hours: float = 1.5,
        acoustic_scale: float = 0.1,
    ) -> None:
        super().__init__()
        require(
            min(states, components, frames_per_component, em_passes) >= 1 and monophone_passes >= 0,
            "model.states, components, frames_per_component and em_passes start at 1, and monophone_passes at 0.",
        )
        require(
            min(beam, warmup_hours, acoustic_scale) > 0, "model.beam, warmup_hours and acoustic_scale must be positive."
        )
        require(0 <= skip < 1 and (states >= 3 or not skip), "model.skip is a probability, and needs 3 states or more.")
        chosen, weights = _by_stream("tying", tying, streams), _by_stream("stream_weights", stream_weights, streams)
        self.tyings = [chosen.get(name, "phone") for name in streams]
        for name in self.tyings:
            check_choice("tying", name, TYINGS)
        require(
            all(isinstance(weight, int | float) and weight > 0 for weight in weights.values()),
            "model.stream_weights must be positive numbers.",
        )
        self.skip, self.algorithm, self.beam, self.acoustic_scale = skip, algorithm, beam, acoustic_scale
        self.frames_per_component, self.warmup_frames = frames_per_component, warmup_hours * 3600 * FRAME_RATE
        growth = ("split", "mixtures") * math.ceil(math.log2(components))
        self.passes = ("flat start", *["monophones"] * monophone_passes, *growth, *["EM"] * em_passes)

        self.table = StateTable(units, states, set(self.tyings) != {"phone"}, context == "right")
        self.emissions = Emissions(streams, self._tie(contexts=True), components, weights)
        self.transitions = Transitions(self.table.tie("phone"))
        self.register_buffer("tone_prior", torch.zeros(len(TONES)))
        self.register_buffer("progress", torch.zeros(2, dtype=torch.long))  # passes done, and the corpus's frames

    def transcript(self, slots: Sequence[Slot]) -> Transcript:
        """The graph of an utterance in this model's states."""
        return Transcript(slots, self.table, self.skip)

    def align(self, transcript: Transcript, scores: LazyScores, beam: float, summed: bool = False) -> Occupancy:
        """The best path, or all paths if `summed`. Times that leave a syllable no room are disregarded."""
        graph = self.transitions.weigh(transcript.graph)
        for windows in (None,) if transcript.windows is None else (transcript.windows, None):
            if summed:
                occupancy = forward_backward(graph, scores, beam, windows)
            else:
                occupancy = Occupancy.of_path(*viterbi(graph, scores, beam, windows))
            if occupancy.score > -math.inf:
                break
        return occupancy

    def forward(self, speech: Speech) -> Tensor:
        likelihoods = np.zeros((len(speech.spans), len(TONES)))
        if self.table.tonal:
            scores = self.emissions.lazy(speech.frames.detach().float().cpu().numpy())
            syllables = list(zip(speech.initials.tolist(), speech.finals.tolist(), strict=True))
            graphs = {parts: self.transitions.weigh(self._tonal_variants(*parts)) for parts in set(syllables)}
            for row, parts, span in zip(likelihoods, syllables, speech.spans.tolist(), strict=True):
                row[:] = chain_scores(graphs[parts], scores, *span)
        likelihoods -= likelihoods.max(1, keepdims=True)
        return self.acoustic_scale * torch.from_numpy(likelihoods).to(self.tone_prior) + self.tone_prior

    def summarize(self, batch: TranscribedBatch, stage: str) -> Statistics:
        done, share = int(self.progress[0]), self._sampled_share(stage)
        visits = [(np.empty((0, self.emissions.columns[-1].stop), np.float32), np.empty(0, int), *np.empty((2, 0)))]
        totals, tones = np.zeros(2), np.zeros(len(TONES))
        for number, frames, transcript in batch.utterances:
            if (number * _GOLDEN + done * share) % 1 >= share:
                continue
            if stage == "flat start":
                occupancy = Occupancy.of_path(0.0, even_states(transcript.slots, self.table, frames[:, 0]))
                states = occupancy.nodes
                np.add.at(tones, [slot.readings[0][1] - 1 for slot in transcript.slots if slot.readings], 1)
            else:
                summed = self.algorithm == "forward_backward"
                occupancy = self.align(transcript, self.emissions.lazy(frames), self.beam, summed)
                states = transcript.graph.columns[occupancy.nodes]
            if len(states):
                kept = occupancy.shares > _LEAST_SHARE
                visits.append(
                    (frames[occupancy.frames[kept]], states[kept], occupancy.shares[kept], occupancy.stays[kept])
                )
                totals += occupancy.score, len(frames)

        rows, states, shares, stays = map(np.concatenate, zip(*visits, strict=True))
        statistics = self.transitions.summarize(states, shares, stays)
        speech = np.concatenate([(visit[1] < self.table.silence) & _every(len(visit[1])) for visit in visits])
        garbage = np.full(speech.sum(), self.table.garbage)
        rows, states, shares = np.r_[rows, rows[speech]], np.r_[states, garbage], np.r_[shares, shares[speech]]
        statistics |= self.emissions.summarize(*map(torch.from_numpy, (rows, states, shares)))
        return statistics | {
            "totals": torch.tensor(totals).to(self.device),
            "tones": torch.tensor(tones).to(self.device),
        }

    @torch.no_grad()
    def update(self, statistics: Statistics, stage: str) -> dict[str, float]:
        score, frames = statistics["totals"].tolist()
        if stage == "flat start":
            self.emissions.flatten(statistics)
            self.tone_prior.copy_(log_prior(statistics["tones"]))
            self.progress[1] = int(frames)
        self.emissions.update(statistics, self._monophones if stage in ("flat start", "monophones") else None)
        self.transitions.update(statistics)
        if stage == "split":
            self.emissions.split(statistics, self.frames_per_component * self._sampled_share(stage))
        self.progress[0] += 1
        return {"log_likelihood": score / frames} if frames and stage != "flat start" else {}

    def parameter_count(self) -> int:
        return self.emissions.parameter_count() + self.transitions.parameter_count()

    @cached_property
    def _monophones(self) -> np.ndarray:
        return self._tie(contexts=False)

    def _tie(self, contexts: bool) -> np.ndarray:
        return np.stack([self.table.tie(tying, contexts) for tying in self.tyings], axis=1)

    def _tonal_variants(self, initial: int, final: int) -> Graph:
        base = join_syllable(INITIALS[initial], FINALS[final])
        return parallel_chains([self.table.states(base, tone) for tone in TONES])

    def _sampled_share(self, stage: str) -> float:
        """The passes between the first and the last few each see a different part of a large corpus."""
        return 1.0 if stage in ("flat start", "EM") else min(self.warmup_frames / max(int(self.progress[1]), 1), 1.0)


def _every(length: int) -> np.ndarray:
    return np.arange(length) % _GARBAGE_STRIDE == 0


def _by_stream(key: str, settings: Mapping[str, Any] | None, streams: Streams) -> dict[str, Any]:
    """A setting that has a value for some of the streams. Null stands for none."""
    require(isinstance(settings, Mapping | None), f"model.{key} maps stream names to values, as in model.{key}.pitch=.")
    given = {name: value for name, value in (settings or {}).items() if value is not None}
    for name in given:
        require(
            name in streams,
            f"model.{key}.{name} names no feature stream; they are {', '.join(streams)}. Set it to null.",
        )
    return given
