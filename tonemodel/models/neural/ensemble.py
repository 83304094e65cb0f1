"""The model behind `tone_encoder`, `tone_ctc` and `tone_stream`: it builds networks, and gives their mean."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from tonemodel.algorithms.statistics import Statistics
from tonemodel.errors import require
from tonemodel.features.augmentation.batch import require_log_pitch
from tonemodel.features.augmentation.citation_forms import WORD_SYLLABLES
from tonemodel.features.augmentation.random import chance
from tonemodel.features.columns import Streams
from tonemodel.features.extractors.module import float32_by_default
from tonemodel.features.extractors.pretrained.networks import Layers
from tonemodel.languages.inventory import Inventory
from tonemodel.models.analysis import Analysis
from tonemodel.models.base import Head, Rows, SyllableScorer
from tonemodel.models.ctc.acoustics import CTCAcoustics
from tonemodel.models.ctc.analysis import CTCAnalysis
from tonemodel.models.ctc.labels import UNITS, CTCPosteriors, unit_labels
from tonemodel.models.ctc.spikes import Spikes
from tonemodel.models.ctc.targets import CTCBatch
from tonemodel.models.neural.augmenter import AugmentedBatch, Augmenter
from tonemodel.models.neural.bigram import SyllableBigram
from tonemodel.models.neural.causal import CausalInputs
from tonemodel.models.neural.encoding import Encoding, Member, encode
from tonemodel.models.neural.inputs import AcousticInputs
from tonemodel.models.neural.isolation import isolation
from tonemodel.models.neural.network import Network
from tonemodel.models.neural.pretrained_input import PRETRAINED, through_layers
from tonemodel.models.neural.recognition import JointAnalysis
from tonemodel.models.neural.segmentation import without_parts
from tonemodel.models.neural.settings import Settings
from tonemodel.models.neural.targets import padded, time_masks
from tonemodel.models.neural.trunk import STRIDE
from tonemodel.models.neural.whisper import EncoderSettings
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.settings import bind, build, with_fields_of
from tonemodel.transfers import sent


class Ensemble(SyllableScorer):
    """One `Network` or several, which find and classify syllables with or without their times.

    A score depends on the audio within about three seconds of its span, or twelve with an encoder, and on the
    speaker's mean pitch. It does not depend on the other spans, which may overlap it.
    A `Predictor` then applies the `bigram`, if the model has one.

    Args:
        streams: log_mel, log_pitch and confidence, and optionally register and pretrained.
        inventory: it gives each head its size.
        **settings: the fields of `Settings`.
    """

    has_times: Tensor  # whether a model with a CTC head has been trained on syllable times

    @with_fields_of(Settings)
    def __init__(self, streams: Streams, inventory: Inventory | None = None, **settings: Any) -> None:
        super().__init__(inventory)
        self.settings = own = Settings(**settings)
        own.check(streams, len(self.inventory.tones))
        encoder = None if own.encoder is None else build("model.encoder", EncoderSettings, own.encoder).resolved()
        self.encoder_settings, self.has_ctc = encoder, bool(own.ctc_weight)
        self.tone_frames = own.tone_frames or not self.has_ctc
        self.training_task = "sequences" if self.has_ctc else "syllables"
        name = "tone_stream" if own.causal else "tone_ctc" if self.has_ctc else "tone_encoder"
        inputs = (CausalInputs if own.causal else AcousticInputs)(streams, name, others=(PRETRAINED,))
        self.columns, self.passes = inputs.columns, ("statistics",) if PRETRAINED in streams else ()

        members = [Network(inputs, own, self.inventory, encoder) for _ in range(own.networks)]
        self.networks = cast(list[Network], nn.ModuleList(members))
        self.tuned: Layers | None = None  # a pretrained encoder's top layers, which come before all the networks
        self.bigram = SyllableBigram(self.inventory, own.bigram_smoothing)
        self.companion: Ensemble | None = None
        if own.companion is not None:
            shared = {name: columns for name, columns in streams.items() if name != PRETRAINED}
            theirs = bind(Settings, own.companion, "model.companion")
            self.companion = Ensemble(shared, self.inventory, **theirs).requires_grad_(False).eval()
        if self.has_ctc:
            self.register_buffer("has_times", torch.tensor(False))
        if not self.tone_frames:
            self.frame_labels, self.frame_step, _ = self.rows()
            self.column_tones = (0, *self.inventory.tones * len(self.inventory.bases))
        self._augmenter = Augmenter(own, inputs, self.inventory.language, members[0].trunk.reach)

    def forward(self, speech: Speech) -> Tensor:
        recordings, spans = zip(*speech.utterances(), strict=True)
        analyses = self.analyse_many(recordings)
        return torch.cat([analysis.scores(own) for analysis, own in zip(analyses, spans, strict=True)])

    def encode(self, recordings: Sequence[Tensor]) -> list[Encoding]:
        """Run every network on some (T, D) recordings."""
        for frames in recordings:
            require_log_pitch(frames, self.columns)
        if self.tuned:
            columns = self.columns[PRETRAINED]
            tuned = through_layers(self.tuned, [frames[:, columns] for frames in recordings])
            pairs = zip(recordings, tuned, strict=True)
            recordings = [frames.slice_scatter(own.to(frames), 1, columns.start, columns.stop) for frames, own in pairs]
        members = [[Member(network, {}) for network in self.networks] for _ in recordings]
        phases = self.settings.phases
        for index, network in enumerate(self.networks):
            for phase in phases if self.settings.both_phases else [phases[index % len(phases)]]:
                for own, states in zip(members, encode(network, recordings, phase), strict=True):
                    own[index].states[phase] = states
        return list(map(self._encoding, recordings, members))

    def analyse(self, frames: Tensor) -> Analysis:
        """Run on one recording's (T, D) features."""
        return next(self.analyse_many([frames]))

    def analyse_many(self, recordings: Sequence[Tensor]) -> Iterator[Analysis]:
        return map(self.analysis, recordings, self.encode(recordings))

    def ctc_analysis(self, frames: Tensor) -> CTCAnalysis:
        """What a CTC model alone makes of one recording, without any companion."""
        return self._ctc_analysis(self.encode([frames])[0])

    def frame_posteriors(self, frames: Tensor) -> Tensor:
        """(T, D) → (T, 1 + tones) log posteriors of no tone and of each tone, or the matrix of `ctc_posteriors`."""
        return self.many_posteriors([frames])[0]

    def many_posteriors(self, recordings: Sequence[Tensor], units: str | None = None) -> list[Tensor]:
        """The `frame_posteriors` of each recording, or the CTC head's of these `units`."""
        if units := self.rows(units).units:
            return [one.ctc_posteriors().matrix(units, self.inventory) for one in self.encode(recordings)]
        return [without_parts(encoding.classes) for encoding in self.encode(recordings)]

    def rows(self, units: str | None = None) -> Rows:
        """Those of the CTC head, unless there is none, or the model has `tone_frames` and no `units` are asked for."""
        if self.tone_frames and not (units and self.has_ctc):
            return super().rows()
        units = units or UNITS[0]
        return Rows(unit_labels(self.inventory, units), STRIDE, units)

    def ctc_posteriors(self, frames: Tensor) -> CTCPosteriors:
        return self.encode([frames])[0].ctc_posteriors()

    def score_frames_and_spans(self, frames: Tensor, spans: Tensor) -> tuple[Tensor, Tensor]:
        """With `tone_frames`: `frame_posteriors`, and the scores that `forward` gives the spans, from one pass."""
        (encoding,) = self.encode([frames])
        return without_parts(encoding.classes), self.analysis(frames, encoding).scores(spans)

    def acoustics(self) -> CTCAcoustics | None:
        @torch.no_grad()
        def candidates(frames: np.ndarray) -> tuple[Spikes, np.ndarray, np.ndarray]:
            analysis = self.ctc_analysis(torch.from_numpy(frames).to(self.device))
            spikes = analysis.spikes
            return spikes, analysis.spans(spikes.anchors[spikes.likely]), analysis.spans(spikes.anchors)

        return CTCAcoustics(candidates, self.inventory) if self.has_ctc else None

    def drop_bigram(self) -> None:
        self.bigram.clear()

    def attach_encoder(self, stream: str, layers: Layers) -> None:
        """Take over a pretrained encoder's top layers, whose input the named stream holds, to train their matrices."""
        require(stream == PRETRAINED, f"only the stream '{PRETRAINED}' can be fine-tuned, not '{stream}'.")
        self.tuned = layers
        for parameter in layers.parameters():
            parameter.requires_grad_(parameter.ndim == 2)

    def detach_encoder(self) -> dict[str, Layers]:
        """Give the layers back, by the name of their stream, which must hold their output from now on."""
        layers, self.tuned = self.tuned, None
        return {PRETRAINED: layers} if layers else {}

    def encoder_parameters(self) -> list[nn.Parameter]:
        """Those that begin with pretrained values, and have their own learning rate."""
        encoders = [self.tuned, *(network.encoder.whisper for network in self.networks if network.encoder)]
        return [parameter for encoder in encoders if encoder for parameter in encoder.parameters()]

    def load_pretrained(self) -> None:
        """Give the encoders their pretrained weights, at the start of a training. With LoRA, they already have them."""
        for network in self.networks:
            if network.encoder and not network.encoder.whisper.settings.lora_rank:
                network.encoder.whisper.load_pretrained()

    def completed_settings(self) -> dict[str, Any]:
        return {"encoder": self.encoder_settings.stored()} if self.encoder_settings else {}

    def summarize(self, batch: CTCBatch | LabelledSpeech, stage: str) -> Statistics:
        sample = self._pretrained_states(batch[0])[::16].float()
        return {"moments": torch.stack([torch.ones_like(sample).sum(0), sample.sum(0), sample.square().sum(0)])}

    def update(self, statistics: Statistics, stage: str) -> dict[str, float]:
        for network in self.networks:
            assert network.pretrained
            network.pretrained.standardise(statistics["moments"])
        return {}

    def augmenter(self) -> Augmenter | None:
        return None if self.settings.in_rows else self._augmenter

    @float32_by_default()
    def heads(self, batch: LabelledSpeech | AugmentedBatch) -> list[Head]:
        if not (self.training or isinstance(batch, AugmentedBatch)):
            return super().heads(batch)
        return [term for term in self.losses(batch) if isinstance(term, Head)]

    @float32_by_default()
    def losses(self, batch: LabelledSpeech | CTCBatch | AugmentedBatch) -> list[Head | Tensor]:
        if self.settings.in_rows and not isinstance(batch, AugmentedBatch):
            return self.losses_as_given(batch)
        speech, sequences = batch if isinstance(batch, AugmentedBatch) else self._augmenter(batch)
        if self.has_ctc and len(speech.spans):
            self.has_times.fill_(True)
        states, terms = self._pretrained_states(speech) if PRETRAINED in self.columns else None, []
        for network, sequence in zip(self.networks, sequences, strict=True):
            values = sequence.frames(self.columns, states, self.device)
            terms += network.losses(values[None], torch.full((1,), len(values), device=self.device), sequence.targets)
        return terms

    @float32_by_default()
    def losses_as_given(self, batch: LabelledSpeech | CTCBatch) -> list[Head | Tensor]:
        speech, settings = batch[0], self.settings
        if self.has_ctc and len(speech.spans):
            self.has_times.fill_(True)
        frames, (rows, targets) = speech.frames, padded(CTCBatch.of(batch), settings.other_reading_weight)
        if self.tuned:
            columns = self.columns[PRETRAINED]
            frames = frames.slice_scatter(self._pretrained_states(speech).to(frames), 1, columns.start, columns.stop)
        hidden = time_masks(settings.time_mask, rows.numel()).view_as(rows)
        hidden |= chance(settings.stream_dropout, len(rows), 1)
        rows, lengths, hidden = (sent(one, self.device) for one in (rows, speech.lengths, hidden))
        values, masks = frames[rows], hidden if settings.time_mask or settings.stream_dropout else None
        return [term for network in self.networks for term in network.losses(values, lengths, targets, masks)]

    def train(self, mode: bool = True) -> Self:
        super().train(mode)
        if self.companion:
            self.companion.eval()
        return self

    def _pretrained_states(self, speech: Speech) -> Tensor:
        stream = speech.frames[:, self.columns[PRETRAINED]]
        return torch.cat(through_layers(self.tuned, stream.split(speech.lengths.tolist()))) if self.tuned else stream

    def encoding(self, frames: Tensor, states: Sequence[Tensor]) -> Encoding:
        """From the states that each network has given to these frames, at phase 0."""
        return self._encoding(frames, [Member(one, {0: own}) for one, own in zip(self.networks, states, strict=True)])

    def _encoding(self, frames: Tensor, members: list[Member]) -> Encoding:
        confidence, log_pitch = (frames[:, self.columns[name].start] for name in ("confidence", "log_pitch"))
        log_mel, own, bias = frames[:, self.columns["log_mel"]], self.settings, None
        if own.isolated_bias:
            shares = isolation(confidence, *own.isolated_frames)
            bias = shares[:, None] * shares.new_tensor(own.isolated_bias)
        return Encoding(
            members, confidence, log_pitch, log_mel, bias, own.frame_share, own.ctc_share, self.bigram, self.inventory
        )

    def analysis(self, frames: Tensor, encoding: Encoding) -> Analysis:
        if not self.has_ctc:
            return encoding
        analysis = self._ctc_analysis(encoding)
        return self._with_companion(frames, analysis, self.companion) if self.companion else analysis

    def _ctc_analysis(self, encoding: Encoding) -> CTCAnalysis:
        timed = self.tone_frames or bool(self.has_times)  # if not, the span and frame heads have learnt nothing
        classes, frames = encoding.classes if timed else None, encoding.confidence.shape[0]
        combine: Callable[[Tensor, Tensor], Tensor] = encoding.scores if timed else lambda _, by_ctc: by_ctc
        parts = frames, encoding.ctc_posteriors(), classes, combine, encoding.voiced, self.inventory
        voicing = encoding.confidence if self.networks[0].follows_voicing else None
        if self.tone_frames or self.settings.identity_weight:
            return JointAnalysis(*parts, encoding, voicing=voicing)
        return CTCAnalysis(*parts, voicing=voicing)

    def _with_companion(self, frames: Tensor, analysis: CTCAnalysis, companion: "Ensemble") -> CTCAnalysis:
        """The two models' calibrated scores are mixed. The companion runs only if a span is scored."""
        own, isolated = analysis, bool(analysis.spikes.likely.sum() <= WORD_SYLLABLES)
        if isolated and PRETRAINED in self.columns:  # such a word's tones are classified better without that stream
            masked = frames.clone()
            masked[:, self.columns[PRETRAINED]] = math.nan
            own = self.ctc_analysis(masked)
        streams = [frames[:, self.columns[name]] for name in companion.columns]
        theirs = cache(partial(companion.analyse, torch.cat(streams, dim=1)))

        def combine(spans: Tensor, _: Tensor) -> Tensor:
            scaled = theirs().scores(spans) * (self.temperature / companion.temperature)
            return own.scores(spans).lerp(scaled, self.settings.companion_shares[isolated])

        return replace(analysis, combine=combine)
