"""The acoustic model: left-to-right GMM-HMMs over a unit set, with a separately tied mixture for each stream."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, Literal
from zlib import crc32

import numpy as np
import torch
from torch import Tensor

from tonemodel.algorithms.statistics import Statistics
from tonemodel.algorithms.trellis import LazyScores
from tonemodel.algorithms.viterbi import Graph, Occupancy, Scores, forward_backward, viterbi
from tonemodel.clock import FRAME_RATE
from tonemodel.errors import check_choice, require
from tonemodel.features.columns import Streams
from tonemodel.features.recipe import Recipe
from tonemodel.features.vtln import WARPS, warp_matrices
from tonemodel.languages.inventory import Inventory
from tonemodel.models.acoustics import Acoustics
from tonemodel.models.base import SyllableScorer
from tonemodel.models.hmm.adaptation.genders import GenderMeans
from tonemodel.models.hmm.adaptation.transforms import PRIOR_FRAMES, TransformEstimator
from tonemodel.models.hmm.batches import Transcribed, TranscribedBatch, Visits
from tonemodel.models.hmm.chains import Transitions, chain_scores, log_prior, parallel_chains
from tonemodel.models.hmm.codebooks import Codebooks
from tonemodel.models.hmm.contexts import ContextStates
from tonemodel.models.hmm.decoding import HMMAcoustics
from tonemodel.models.hmm.emissions import Emissions, by_stream, single_gaussians
from tonemodel.models.hmm.flat_start import even_states
from tonemodel.models.hmm.offsets import FeatureOffsets, allocate_offsets
from tonemodel.models.hmm.states import NO_PHONE, TYINGS, StateTable
from tonemodel.models.hmm.transcript import PAUSE_BETWEEN_WORDS, PAUSE_INSIDE_WORD, Slot, Transcript
from tonemodel.models.speech import LabelledSpeech, Speech

CONTEXT_STATES, CONTEXT_FRAMES = 1000, 200

_NO_DATA = -50.0  # the log likelihood of speech in a frame that has no values
_GARBAGE_STRIDE = 16  # the garbage state is trained on every n-th frame of speech
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly over [0, 1)


class HMM(SyllableScorer):
    """A GMM-HMM acoustic model, trained on transcripts with or without times. See `configs/model/hmm.yaml`.

    To classify a syllable's tone, it compares the likelihoods of its frames under its tonal variants.
    """

    training_task = "hmm"
    needs_float64 = True
    tone_prior: Tensor
    progress: Tensor
    warps: Tensor | None  # the VTLN matrices, which `start_training` computes from the feature recipe

    def __init__(
        self,
        streams: Streams,
        units: str = "right_context",
        context: Literal["none", "left", "right", "both", "demi"] = "none",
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
        cross_syllable: bool = False,
        sharing: Literal["backoff", "tree"] | None = None,
        context_states: int = CONTEXT_STATES,
        context_frames: int = CONTEXT_FRAMES,
        codebook: Any = None,
        codewords: int = 1,
        speaker_transform: Literal["vtln", "fmllr"] | None = None,
        genders: bool = False,
        inventory: Inventory | None = None,
    ) -> None:
        super().__init__(inventory)
        require(
            min(states, components, frames_per_component, em_passes) >= 1 and monophone_passes >= 0,
            "model.states, components, frames_per_component and em_passes start at 1, and monophone_passes at 0.",
        )
        require(
            min(beam, warmup_hours, acoustic_scale) > 0, "model.beam, warmup_hours and acoustic_scale must be positive."
        )
        require(0 <= skip < 1 and (states >= 3 or not skip), "model.skip is a probability, and needs 3 states or more.")
        chosen = by_stream("model.tying", tying, streams)
        weights = by_stream("model.stream_weights", stream_weights, streams)
        self.tyings = [chosen.get(name, "phone") for name in streams]
        for name in self.tyings:
            check_choice("tying", name, TYINGS)
        require(
            all(isinstance(weight, int | float) and weight > 0 for weight in weights.values()),
            "model.stream_weights must be positive numbers.",
        )
        self.skip, self.algorithm, self.beam, self.acoustic_scale = skip, algorithm, beam, acoustic_scale
        self.frames_per_component, self.warmup_frames = frames_per_component, warmup_hours * 3600 * FRAME_RATE
        self.streams, self.speaker_transform = dict(streams), speaker_transform
        width = next(iter(streams.values()))

        learned = context != "none" and (context != "right" or cross_syllable or sharing is not None)
        resized = (context_states, context_frames) != (CONTEXT_STATES, CONTEXT_FRAMES)
        require(
            learned or not (cross_syllable or sharing or resized),
            "model.cross_syllable and sharing need a context, and context_states and context_frames need sharing.",
        )
        require(min(context_states, context_frames) >= 1, "model.context_states and context_frames start at 1.")
        require(context != "demi" or states >= 2, "model.context=demi needs 2 states or more.")
        across = cross_syllable and context != "right", cross_syllable and context != "left"
        self.table = StateTable(
            self.inventory, units, states, set(self.tyings) != {"phone"}, context == "right" and not learned, across
        )
        self.has_tones, self.contexts = self.table.tonal, None
        if learned:
            roots = self.table.tie(self.tyings[0])
            self.contexts = ContextStates(self.table, roots, context, sharing or "tree", context_states, context_frames)
        self.codebooks = Codebooks.of(codebook, codewords, width, len(self.table.phones))
        self.emissions = Emissions(streams, self.tie(self.tyings), components, weights)
        require(not (genders and speaker_transform), "choose one of model.genders and model.speaker_transform.")
        self.genders = GenderMeans(self.emissions) if genders else None
        self.offsets: FeatureOffsets | None = None  # fMPE training adds them
        self.register_load_state_dict_pre_hook(allocate_offsets)
        self.transitions = Transitions(self.tie(["phone"])[:, 0])
        self.register_buffer("tone_prior", torch.zeros(len(self.inventory.tones)))
        self.register_buffer("progress", torch.zeros(2, dtype=torch.long))  # passes done, and the corpus's frames
        self.register_buffer(
            "warps", torch.eye(width).repeat(len(WARPS), 1, 1) if speaker_transform == "vtln" else None
        )
        self.passes = (
            "flat start",
            *(self.codebooks.passes if self.codebooks else ()),
            *["monophones"] * monophone_passes,
            *["contexts"] * learned,
            *("split", "mixtures") * math.ceil(math.log2(components)),
            *["EM"] * em_passes,
        )

    @property
    def state_count(self) -> int:
        """How many states are in use. Any others come last."""
        return len(self.table) + (self.contexts.count * self.contexts.variants if self.contexts else 0)

    @property
    def default_adaptation(self) -> str | None:
        """The name of the method that it was trained for, if any."""
        return "gender" if self.genders else self.speaker_transform

    def tie(self, tyings: Sequence[str], contexts: bool = True) -> np.ndarray:
        """(states, len(tyings)) the index of each state's mixture under each of the `tyings`."""
        tying = np.stack([self.table.tie(tying, contexts) for tying in tyings], axis=1)
        return self.contexts.extended(tying) if self.contexts else tying

    def origins(self) -> np.ndarray:
        """(state_count,) the context-independent state of `table` that each state derives from."""
        return self.contexts.origins() if self.contexts else np.arange(len(self.table))

    def states(self, base: str, tone: int, left: int = NO_PHONE, right: int = NO_PHONE) -> list[int]:
        """A syllable's states, given the `table.edges` of its neighbours as contexts."""
        states = self.table.states(base, tone)
        if not self.contexts:
            return states
        phones = [left, *self.table.phones_of(base, tone), right]
        neighbours = np.array([phones[:-2], phones[2:]]).T.repeat(self.table.length, 0)
        return self.contexts.states(np.array(states), neighbours).tolist()

    def transcript(self, slots: Sequence[Slot]) -> Transcript:
        """The graph of an utterance in the table's states."""
        return Transcript(slots, self.table, self.skip)

    def columns(self, transcript: Transcript) -> np.ndarray:
        """(N,) this model's state for each node of the transcript."""
        states = transcript.graph.columns
        return self.contexts.states(states, transcript.neighbours).astype(np.int32) if self.contexts else states

    @torch.no_grad()
    def compensate(self, frames: np.ndarray) -> np.ndarray:
        """One utterance's (T, D) features after signal bias removal and fMPE's offsets, if the model has those."""
        return self.offset_features(frames).cpu().numpy() if self.offsets else self._without_bias(frames)

    def offset_features(self, frames: np.ndarray) -> Tensor:
        """What `compensate` gives, with the gradient to fMPE's offsets."""
        assert self.offsets
        return self.offsets(torch.tensor(self._without_bias(frames), dtype=torch.float32, device=self.device))

    @torch.no_grad()
    def scores(self, frames: np.ndarray, emissions: Emissions | None = None) -> np.ndarray:
        """(T, state_count) log likelihoods of compensated frames. A frame that is all NaN counts as silence."""
        present, count = ~np.isnan(frames).all(1), self.state_count
        known = (emissions or self.emissions)(torch.from_numpy(frames[present]).to(self.device), count)
        scores = np.full((len(frames), count), _NO_DATA, np.float32)
        scores[:, self.table.silence : self.table.garbage] = 0
        scores[present] = known.float().cpu().numpy()
        return scores

    def best_scores(self, scores: LazyScores) -> np.ndarray:
        """(T,) each frame's highest score in any state, or an estimate of it from below."""
        return self.emissions.best_scores(scores, self.state_count)

    def acoustics(self) -> Acoustics:
        def scores(frames: np.ndarray) -> np.ndarray:
            return self.scores(self.compensate(frames))

        return HMMAcoustics(self.table, self.contexts, self.transitions, self.skip, self.state_count, scores)

    def start_training(self, recipe: Recipe) -> None:
        """Set whatever depends on the feature recipe."""
        if self.warps is not None:
            self.warps.copy_(torch.from_numpy(warp_matrices(recipe)))

    def start_mce(self, bound: float = math.inf) -> None:
        """Let only the Gaussians learn, with gradients that are scaled for each, and clipped at `bound`."""
        self.transitions.requires_grad_(False)
        for mixtures in self.emissions.mixtures:
            mixtures.precondition(bound)

    def start_feature_training(self, gaussians: int) -> None:
        """Let only the features' offsets learn (fMPE). A model without any gets them, for so many Gaussians."""
        used = self.emissions.tying[: self.state_count, 0].unique().cpu()
        chosen = used[torch.linspace(0, len(used) - 1, min(gaussians, len(used))).round().long()]
        offsets = self.offsets or FeatureOffsets.of(single_gaussians(self.emissions.mixtures[0]), chosen)
        require(
            offsets.gaussians == len(chosen),
            f"this model has offsets already. Set feature_offsets={offsets.gaussians}.",
        )
        self.offsets = offsets.to(self.device)
        self.requires_grad_(False)
        offsets.projection.requires_grad_(True)

    def align(self, transcript: Transcript, scores: Scores, beam: float, summed: bool = False) -> Occupancy:
        """Viterbi alignment, or forward-backward if `summed`. The syllables' times are ignored if no path fits them."""
        graph = self.transitions.weigh(transcript.graph._replace(columns=self.columns(transcript)))
        for windows in (None,) if transcript.windows is None else (transcript.windows, None):
            if summed:
                occupancy = forward_backward(graph, scores, beam, windows)
            else:
                occupancy = Occupancy.of_path(*viterbi(graph, scores, beam, windows))
            if occupancy.score > -math.inf:
                break
        return occupancy

    def aligned(
        self, utterances: Iterable[Transcribed], adapted: bool, summed: bool = False
    ) -> Iterator[tuple[Transcribed, Occupancy]]:
        """Align each utterance, dropping those with no path. If `adapted`, apply a speaker transform per group."""

        def place(one: Transcribed, frames: np.ndarray, summed: bool) -> tuple[Transcribed, Occupancy]:
            occupancy = self.align(one.transcript, self.emissions.lazy(frames), self.beam, summed)
            return one._replace(frames=frames), occupancy

        estimate = None
        if adapted and self.speaker_transform:
            choices = None if self.warps is None else self.warps.double().cpu().numpy()
            estimate = TransformEstimator(self.emissions, choices, PRIOR_FRAMES)
        for _, group in groupby(utterances, lambda one: one.group):
            tried = (place(one, self.compensate(one.frames), summed and not estimate) for one in group)
            placed = [(one, occupancy) for one, occupancy in tried if len(occupancy.nodes)]
            if estimate and placed:
                states = np.concatenate([self.columns(one.transcript)[occupancy.nodes] for one, occupancy in placed])
                transform = estimate(np.concatenate([one.frames for one, _ in placed]), states)
                placed = [place(one, transform(one.frames), summed) for one, _ in placed]
            yield from ((one, occupancy) for one, occupancy in placed if len(occupancy.nodes))

    def forward(self, speech: Speech) -> Tensor:
        likelihoods = np.zeros((len(speech.spans), len(self.inventory.tones)))
        if self.table.tonal:
            utterances = speech.frames.detach().float().cpu().split(speech.lengths.tolist())
            scores = self.emissions.lazy(np.concatenate([self.compensate(frames.numpy()) for frames in utterances]))
            bases = speech.bases(self.inventory)
            onsets, endings = np.array([self.table.edges(base, 1) for base in bases]).reshape(-1, 2).T
            neighbours = np.c_[np.roll(endings, 1), np.roll(onsets, -1)] * ~speech.pauses.numpy()
            syllables = [(base, left, right) for base, (left, right) in zip(bases, neighbours.tolist(), strict=True)]
            graphs = {syllable: self._tonal_variants(*syllable) for syllable in set(syllables)}
            for row, syllable, span in zip(likelihoods, syllables, speech.spans.tolist(), strict=True):
                row[:] = chain_scores(graphs[syllable], scores, *span)
        likelihoods -= likelihoods.max(1, keepdims=True)
        return self.acoustic_scale * torch.from_numpy(likelihoods).to(self.tone_prior) + self.tone_prior

    @torch.no_grad()
    def summarize(self, batch: TranscribedBatch | LabelledSpeech, stage: str) -> Statistics:
        if not isinstance(batch, TranscribedBatch):
            batch = self._transcribed(*LabelledSpeech.of(batch, self.inventory))
        done, share = int(self.progress[0]), self._sampled_share(stage)
        sample = [one for one in batch.utterances if (one.number * _GOLDEN + done * share) % 1 < share]
        parts, totals, tones = [], np.zeros(2), np.zeros(len(self.inventory.tones))
        if stage == "flat start" or stage.startswith("codebook"):
            for _, frames, transcript, _ in sample:
                parts.append(Visits.of_states(frames, even_states(transcript.slots, self.table, frames[:, 0])))
                said = [self.inventory.tone_index(slot.readings[0][1]) for slot in transcript.slots if slot.readings]
                np.add.at(tones, said, 1)
                totals[1] += len(frames)
        else:
            summed = self.algorithm == "forward_backward"
            for (_, frames, transcript, _), occupancy in self.aligned(sample, stage == "EM", summed):
                parts.append(Visits.of(frames, occupancy, self.columns(transcript), transcript.neighbours))
                totals += occupancy.score, len(frames)

        rows, states, neighbours, shares, stays = Visits.joined(parts, sum(self.streams.values()))
        if self.codebooks and stage.startswith("codebook"):
            return self.codebooks.summarize(rows, self.table.state_phones[states])
        statistics = {"totals": torch.tensor(totals).to(self.device), "tones": torch.tensor(tones).to(self.device)}
        if self.contexts and stage == "contexts":
            return statistics | self.contexts.summarize(rows[:, self.emissions.columns[0]], states, neighbours, shares)
        statistics |= self.transitions.summarize(states, shares, stays)
        sampled = np.concatenate([np.empty(0, bool), *(part.every(_GARBAGE_STRIDE) for part in parts)])
        speech = sampled & (self.origins()[states] < self.table.silence)
        garbage = np.full(speech.sum(), self.table.garbage)
        rows, states, shares = np.r_[rows, rows[speech]], np.r_[states, garbage], np.r_[shares, shares[speech]]
        return statistics | self.emissions.summarize(*map(torch.from_numpy, (rows, states, shares)))

    @torch.no_grad()
    def update(self, statistics: Statistics, stage: str) -> dict[str, float]:
        self.progress[0] += 1
        if self.codebooks and stage.startswith("codebook"):
            self.codebooks.update(statistics, stage)
            return {}
        score, frames = statistics["totals"].tolist()
        if stage == "flat start":
            self.emissions.flatten(statistics)
            self.tone_prior.copy_(log_prior(statistics["tones"]))
            self.progress[1] = int(frames)
        if self.contexts and stage == "contexts":
            self.contexts.update(statistics, self.emissions, self.transitions)
        else:
            pooled = stage in ("flat start", "monophones")
            self.emissions.update(statistics, self.tie(self.tyings, contexts=False) if pooled else None)
            self.transitions.update(statistics)
        if stage == "split":
            self.emissions.split(statistics, self.frames_per_component * self._sampled_share(stage))
        return {"log_likelihood": score / frames} if frames and stage != "flat start" else {}

    def parameter_count(self) -> int:
        parts = self.emissions, self.transitions, self.codebooks, self.genders, self.offsets
        count = sum(part.parameter_count() for part in parts if part)
        spare = self.contexts.capacity - self.contexts.count if self.contexts else 0
        return count - spare * (2 * self.emissions.columns[0].stop + 2)  # a Gaussian and a self-loop each

    def _transcribed(self, speech: Speech, tones: Tensor) -> TranscribedBatch:
        """Convert a (speech, tones) pair to a batch with transcript graphs. Each utterance is its own speaker."""
        require(self.warps is None, "speaker_transform=vtln needs the feature recipe, so use tonemodel.train.")
        owners, bases = speech.places[0], speech.bases(self.inventory)
        spans = speech.spans - (speech.lengths.cumsum(0) - speech.lengths)[owners, None]
        slots: dict[int, list[Slot]] = defaultdict(list)
        for row, (owner, tone, span) in enumerate(zip(owners.tolist(), tones.tolist(), spans.tolist(), strict=True)):
            pause = PAUSE_BETWEEN_WORDS if speech.word_edges[row, 1] else PAUSE_INSIDE_WORD
            slots[owner].append(Slot(((bases[row], self.inventory.tones[tone]),), pause, tuple(span)))
        frames = [one.numpy() for one in speech.frames.detach().float().cpu().split(speech.lengths.tolist())]
        # The number only selects utterances for the early passes, so a checksum serves for any order of batches.
        return TranscribedBatch(
            [Transcribed(crc32(frames[i].tobytes()), frames[i], self.transcript(slots[i]), i) for i in slots]
        )

    def _sampled_share(self, stage: str) -> float:
        """The share of the corpus that a pass uses. On a large corpus, the middle passes each use another subset."""
        if stage in ("flat start", "contexts", "EM"):
            return 1.0
        return min(self.warmup_frames / max(int(self.progress[1]), 1), 1.0)

    def _without_bias(self, frames: np.ndarray) -> np.ndarray:
        return self.codebooks.remove_bias(frames) if self.codebooks else frames

    def _tonal_variants(self, base: str, left: int, right: int) -> Graph:
        return self.transitions.weigh(
            parallel_chains([self.states(base, tone, left, right) for tone in self.inventory.tones])
        )
