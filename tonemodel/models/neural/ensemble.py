"""The model behind `tone_encoder`, `tone_ctc` and `tone_stream`: it builds networks, and gives their mean."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal, Self, cast

import numpy as np
import torch
from torch import Tensor, nn

from tonemodel.algorithms.statistics import Statistics
from tonemodel.errors import require
from tonemodel.features.augmentation.batch import require_log_pitch
from tonemodel.features.augmentation.citation_forms import WORD_SYLLABLES
from tonemodel.features.augmentation.random import chance
from tonemodel.features.augmentation.utterances import Augmentation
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
from tonemodel.models.neural.causal import CausalInputs, CausalTrunk
from tonemodel.models.neural.encoding import Encoding, Member, encode
from tonemodel.models.neural.inputs import REGISTER, AcousticInputs
from tonemodel.models.neural.isolation import isolation
from tonemodel.models.neural.network import LossWeights, Network
from tonemodel.models.neural.pretrained_input import PRETRAINED, through_layers
from tonemodel.models.neural.recognition import JointAnalysis
from tonemodel.models.neural.segmentation import without_parts
from tonemodel.models.neural.targets import padded, time_masks
from tonemodel.models.neural.trunk import STRIDE, DilatedTrunk, Trunk
from tonemodel.models.neural.unet import UNet
from tonemodel.models.neural.whisper import EncoderSettings
from tonemodel.models.speech import LabelledSpeech, Speech
from tonemodel.settings import bind, build
from tonemodel.transfers import sent


class Ensemble(SyllableScorer):
    """One `Network` or several, which find and classify syllables with or without their times.

    A score depends on the audio within about three seconds of its span, or twelve with an encoder, and on the
    speaker's mean pitch. It does not depend on the other spans, which may overlap it.
    A `Predictor` then applies the `bigram`, if the model has one.

    Args:
        streams: log_mel, log_pitch and confidence, and optionally register and pretrained.
        inventory: it gives each head its size.
        encoder: the `EncoderSettings` of a Whisper encoder inside each network, which reads the stream log_mel.
        inputs: how the streams are normalised. A name never changes its arithmetic, since stored weights depend on it.
        stride: the frames in a step of the trunk.
        width: the size of the trunk's states.
        hidden: the width inside each block.
        dilations: one block each, which looks so many steps back and ahead.
        unet: for a U-Net as the trunk, its numbers of blocks at 40, 80 and 40 ms. `dilations` must then be empty.
        causal: for a network that can stream, the steps that each block looks ahead, in place of those two.
        dropout: of the pretrained states, inside the blocks and in the span head.
        span_weight: of the span head's loss.
        frame_weight: of the frame head's loss.
        identity_weight: of the losses for the onset and for the rime. With 0, there is no such head.
        ctc_weight: of the CTC loss per syllable. With 0, there is no such head. With one, training needs no times.
        tone_frames: whether a model with a CTC head still gives the frame head's tones as its `frame_posteriors`.
        other_reading_weight: of an admissible reading in the losses, where the label has 1.
        augment: whether to simulate excerpts, tempos, voices and channels on cached features. A run's `augment=`
            takes its place, and a network with an encoder has only that.
        citation_share: the share of Mandarin's isolated words that then get a synthetic contour.
        time_mask: the share of steps whose pretrained states, or input to the encoder, are masked in training.
        stream_dropout: the share of excerpts that are trained without either.
        frame_share: of the frame head in a span's scores at inference.
        ctc_share: of the CTC head. The rest is the span head's.
        networks: how many are trained and averaged. Each gets its own augmentation.
        phases: the offsets between frames and steps over which inference averages.
        both_phases: whether each network makes a pass at every phase. If not, the networks take them in turn.
        isolated_bias: a number for each tone that inference adds to its logit in an isolated word, or none.
        isolated_frames: the most voiced frames of such a word, and the fewest of a phrase.
        bigram_smoothing: the pseudo-counts of a pair and of a syllable, and the power of a syllable's own prior.
        companion: the settings of a frozen `tone_encoder` that joins a CTC model in the tone scores of spans.
            `pack_checkpoint.py` adds one, with its weights, to a trained model.
        companion_shares: its share in the log posteriors of running speech, and in those of one word.
    """

    has_times: Tensor  # whether a model with a CTC head has been trained on syllable times

    def __init__(
        self,
        streams: Streams,
        inventory: Inventory | None = None,
        encoder: Mapping[str, Any] | None = None,
        inputs: Literal["relative"] = "relative",
        stride: int = STRIDE,
        width: int = 256,
        hidden: int = 384,
        dilations: Sequence[int] = (1, 2, 1, 4, 2, 1, 8, 2),
        unet: Sequence[int] = (),
        causal: Sequence[int] = (),
        dropout: float = 0.1,
        span_weight: float = 1.0,
        frame_weight: float = 1.0,
        identity_weight: float = 0.3,
        ctc_weight: float = 0.0,
        tone_frames: bool = False,
        other_reading_weight: float = 0.1,
        augment: bool = True,
        citation_share: float = 0.7,
        time_mask: float = 0.0,
        stream_dropout: float = 0.0,
        frame_share: float = 0.5,
        ctc_share: float = 0.0,
        networks: int = 1,
        phases: Sequence[int] = (0, 2),
        both_phases: bool = True,
        isolated_bias: Sequence[float] = (),
        isolated_frames: Sequence[int] = (60, 100),
        bigram_smoothing: Sequence[float] = (0.3, 0.1, 0.4),
        companion: Mapping[str, Any] | None = None,
        companion_shares: Sequence[float] = (0.3, 0.7),
    ) -> None:
        super().__init__(inventory)
        tones, weights = self.inventory.tones, LossWeights(span_weight, frame_weight, identity_weight, ctc_weight)
        require(min(width, hidden, networks, *dilations) >= 1, "model.width, hidden, dilations, networks start at 1.")
        require(not (unet and dilations), "model.unet replaces the dilated blocks, so add model.dilations=[].")
        require(
            not causal or (ctc_weight and not (dilations or unet or encoder or {PRETRAINED, REGISTER} & {*streams})),
            "model.causal needs a CTC head, and no other trunk, encoder or register. Use model=tone_stream.",
        )
        require(not (causal and (tone_frames or companion)), "model.causal takes no tone_frames or companion.")
        require(
            all(0 <= share < 1 for share in (dropout, time_mask, stream_dropout)),
            "model.dropout, time_mask and stream_dropout must be at least 0 and below 1.",
        )
        require(
            all(0 <= share <= 1 for share in (other_reading_weight, citation_share, *companion_shares)),
            "model.other_reading_weight, citation_share and companion_shares must lie between 0 and 1.",
        )
        require(min(span_weight, frame_weight) > 0, "model.span_weight and frame_weight must be positive.")
        require(min(weights) >= 0, "model.identity_weight and ctc_weight cannot be negative.")
        require(
            min(ctc_share, frame_share) >= 0 and ctc_share + frame_share <= 1,
            "model.frame_share and ctc_share cannot be negative, or add up to more than 1.",
        )
        require(stride == STRIDE, f"model.stride must be {STRIDE}, which all the trunks and heads assume.")
        require(phases and set(phases) <= set(range(stride)), f"model.phases is a list of numbers below {stride}.")
        require(
            len(isolated_bias) in (0, len(tones)) and all(map(math.isfinite, isolated_bias)),
            "model.isolated_bias is one number for each tone, such as [0,0,0.5,-0.5,0], or [].",
        )
        require(
            len(isolated_frames) == len(companion_shares) == 2 and isolated_frames[0] < isolated_frames[1],
            "model.isolated_frames is two rising numbers, and model.companion_shares is two numbers.",
        )
        if ctc_weight:
            require(
                tuple(phases) == (0,) and not isolated_bias,
                "a CTC head needs model.phases=[0] and isolated_bias=[], as model=tone_ctc has.",
            )
        else:
            require(not ctc_share and companion is None, "model.ctc_share and companion are for model=tone_ctc.")
            require(not tone_frames, "model.tone_frames is for a model with a CTC head.")
        self.encoder_settings = None
        if encoder is not None:
            require(PRETRAINED not in streams, "model.encoder replaces the stream 'pretrained'. Use features=whisper.")
            require(tuple(phases) == (0,), "model.encoder needs model.phases=[0].")
            self.encoder_settings = build("model.encoder", EncoderSettings, encoder).resolved()

        self.augment, self.tone_frames = augment, tone_frames or not ctc_weight
        self.has_ctc, self.identity_weight = bool(ctc_weight), identity_weight
        self.training_task = "sequences" if ctc_weight else "syllables"
        self.frame_share, self.ctc_share, self.phases, self.both_phases = frame_share, ctc_share, phases, both_phases
        self.isolated_bias, self.isolated_frames, self.companion_shares = (
            isolated_bias,
            isolated_frames,
            companion_shares,
        )
        self.causal = bool(causal)
        self.in_rows = self.causal or encoder is not None  # its training excerpts cannot share a row
        name = "tone_stream" if causal else "tone_ctc" if ctc_weight else "tone_encoder"
        acoustic = (CausalInputs if causal else AcousticInputs)(streams, name, others=(PRETRAINED,))
        self.columns, self.passes = acoustic.columns, ("statistics",) if PRETRAINED in streams else ()

        def trunk() -> Trunk:
            if causal:
                return CausalTrunk(acoustic.width, streams["log_mel"], width, hidden, causal, dropout)
            if not unet:
                return DilatedTrunk(acoustic.width, width, hidden, dilations, dropout)
            return UNet(acoustic.width, streams["log_mel"], width, hidden, unet, dropout)

        members = [
            Network(acoustic, trunk(), self.inventory, weights, dropout, self.encoder_settings) for _ in range(networks)
        ]
        self.networks = cast(list[Network], nn.ModuleList(members))
        self.tuned: Layers | None = None  # a pretrained encoder's top layers, which come before all the networks
        self.bigram = SyllableBigram(self.inventory, bigram_smoothing)
        self.companion: Ensemble | None = None
        if companion is not None:
            own = {name: columns for name, columns in streams.items() if name != PRETRAINED}
            settings: dict[str, Any] = bind(Ensemble, companion, "model.companion") | {"inventory": self.inventory}
            self.companion = Ensemble(own, **settings).requires_grad_(False).eval()
        if ctc_weight:
            self.register_buffer("has_times", torch.tensor(False))
        if not self.tone_frames:
            self.frame_labels, self.frame_step, _ = self.rows()
            self.column_tones = (0, *tones * len(self.inventory.bases))

        # CTC needs each excerpt in steps of its own. A U-Net's whole reach would waste much time on silence.
        gaps = 2 * STRIDE if ctc_weight else 1, members[0].trunk.reach // (2 if unet else 1)
        self._augmenter = Augmenter(
            self.columns,
            self.inventory.language,
            Augmentation(streams["log_mel"]) if augment and not self.in_rows else None,
            citation_share,
            time_mask,
            stream_dropout,
            other_reading_weight,
            gaps,
            networks,
        )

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
        for index, network in enumerate(self.networks):
            for phase in self.phases if self.both_phases else [self.phases[index % len(self.phases)]]:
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
        return None if self.in_rows else self._augmenter

    @float32_by_default()
    def heads(self, batch: LabelledSpeech | AugmentedBatch) -> list[Head]:
        if not (self.training or isinstance(batch, AugmentedBatch)):
            return super().heads(batch)
        return [term for term in self.losses(batch) if isinstance(term, Head)]

    @float32_by_default()
    def losses(self, batch: LabelledSpeech | CTCBatch | AugmentedBatch) -> list[Head | Tensor]:
        if self.in_rows and not isinstance(batch, AugmentedBatch):
            return self.losses_as_given(batch)
        speech, sequences = batch if isinstance(batch, AugmentedBatch) else self._augmenter(batch)
        if self.has_ctc and len(speech.spans):
            self.has_times.fill_(True)
        states, terms = self._pretrained_states(speech) if PRETRAINED in self.columns else None, []
        for network, sequence in zip(self.networks, sequences, strict=True):
            streams = {name: sent(values, self.device) for name, values in sequence.streams.items()}
            if states is not None:
                sources = sent(sequence.sources, states)
                streams[PRETRAINED] = states.index_select(0, sources.clamp_min(0))
                streams[PRETRAINED][:, 0].masked_fill_(sources < 0, math.nan)  # that marks the whole row as missing
            values = torch.cat([streams[name] for name in self.columns], dim=1)
            terms += network.losses(values[None], torch.full((1,), len(values), device=self.device), sequence.targets)
        return terms

    @float32_by_default()
    def losses_as_given(self, batch: LabelledSpeech | CTCBatch) -> list[Head | Tensor]:
        speech, settings = batch[0], self._augmenter
        if self.has_ctc and len(speech.spans):
            self.has_times.fill_(True)
        frames, (rows, targets) = speech.frames, padded(CTCBatch.of(batch), settings.other_reading_weight)
        if self.tuned:
            columns = self.columns[PRETRAINED]
            frames = frames.slice_scatter(self._pretrained_states(speech).to(frames), 1, columns.start, columns.stop)
        hidden = time_masks(settings.time_mask, rows.numel()).view_as(rows) | chance(
            settings.stream_dropout, len(rows), 1
        )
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
        bias = None
        if self.isolated_bias:
            shares = isolation(confidence, *self.isolated_frames)
            bias = shares[:, None] * shares.new_tensor(self.isolated_bias)
        log_mel = frames[:, self.columns["log_mel"]]
        return Encoding(
            members, confidence, log_pitch, log_mel, bias, self.frame_share, self.ctc_share, self.bigram, self.inventory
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
        if self.tone_frames or self.identity_weight:
            return JointAnalysis(*parts, encoding, voicing=voicing)
        return CTCAnalysis(*parts, voicing=voicing)

    def _with_companion(self, frames: Tensor, analysis: CTCAnalysis, companion: "Ensemble") -> CTCAnalysis:
        """The two models' calibrated scores are mixed. The companion runs only if a span is scored."""
        own, isolated = analysis, bool(analysis.spikes.likely.sum() <= WORD_SYLLABLES)
        if (
            isolated and PRETRAINED in self.columns
        ):  # the tones of such a word are classified better without that stream
            masked = frames.clone()
            masked[:, self.columns[PRETRAINED]] = math.nan
            own = self.ctc_analysis(masked)
        streams = [frames[:, self.columns[name]] for name in companion.columns]
        theirs = cache(partial(companion.analyse, torch.cat(streams, dim=1)))

        def combine(spans: Tensor, _: Tensor) -> Tensor:
            scaled = theirs().scores(spans) * (self.temperature / companion.temperature)
            return own.scores(spans).lerp(scaled, self.companion_shares[isolated])

        return replace(analysis, combine=combine)
