"""`tone_encoder`: a convolutional network that classifies tones from audio, with or without a transcript."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from tonemodel.algorithms.statistics import Statistics
from tonemodel.errors import require
from tonemodel.features.augmentation.utterances import Augmentation
from tonemodel.features.columns import Streams
from tonemodel.features.waveform import blocks
from tonemodel.languages.mandarin.pinyin import TONES
from tonemodel.models.analysis import Analysis, Found
from tonemodel.models.base import Head, SyllableScorer
from tonemodel.models.neural.augmenter import EncoderAugmenter, EncoderBatch, EncoderSequence
from tonemodel.models.neural.bigram import SyllableBigram
from tonemodel.models.neural.excerpts import WORD_SYLLABLES
from tonemodel.models.neural.inputs import AcousticInputs
from tonemodel.models.neural.isolation import biased_classes, isolation
from tonemodel.models.neural.network import BOUNDARY_JITTER, IdentityNetwork
from tonemodel.models.neural.pretrained_input import PRETRAINED, PretrainedInput, frame_sources
from tonemodel.models.neural.segmentation import best_spans, tone_shares, without_parts
from tonemodel.models.neural.trunk import ROUND_STEPS, STRIDE, Trunk, round_up
from tonemodel.models.neural.unet import UNet
from tonemodel.models.speech import LabelledSpeech, Speech

_PHASES = (0, 2)  # at inference, scores are averaged over these offsets between frames and steps
_BLOCK = 6000  # frames at a time, so that a long recording needs little memory
_SPANS = 1024  # and syllables at a time


class _Outputs(NamedTuple):
    phases: tuple[int, ...]
    states: Tensor  # (phases, steps, width)
    classes: Tensor  # (T, CLASSES) log posteriors
    bias: Tensor | None  # (T, 5) what `isolated_bias` adds at each frame. `classes` include it.


class ToneEncoder(SyllableScorer):
    """An ensemble of networks with heads for a span's tone, each frame's tone and position, and the base syllable.

    A score depends on the audio within about three seconds of its span and on the speaker's mean pitch. It does not
    depend on the other spans, which may overlap it. A `Predictor` then applies the `bigram`, if the model has one.

    Args:
        streams: log_mel, log_pitch and confidence, and optionally register and pretrained.
        width: the size of the trunk's hidden states.
        hidden: the width inside each block.
        dilations: the dilation of each block, in steps of 40 ms.
        dropout: the dropout rate in the blocks and the syllable head.
        augment: whether to train on random excerpts in simulated voices and channels.
        frame_weight: the weight of the frame head's loss. The syllable head's is 1.
        identity_weight: the weight of the losses for the initial and for the final.
        frame_share: the frame head's share of a span's scores at inference. The rest is the syllable head's.
        networks: the ensemble's size. Each network gets its own augmentation. Their scores are averaged.
        both_phases: whether each network makes two passes at inference, with steps 20 ms apart. If not, the networks
            take the two offsets in turn, which halves the work.
        unet: for a U-Net as the trunk, its numbers of blocks at 40, 80 and 40 ms. `dilations` must then be empty.
        isolated_bias: five numbers that inference adds to the logits of tones 1 to 5 in an isolated word, or none.
    """

    def __init__(
        self,
        streams: Streams,
        width: int = 256,
        hidden: int = 384,
        dilations: Sequence[int] = (1, 2, 1, 4, 2, 1, 8, 2),
        dropout: float = 0.1,
        augment: bool = True,
        frame_weight: float = 1.0,
        identity_weight: float = 0.3,
        frame_share: float = 0.5,
        networks: int = 1,
        both_phases: bool = True,
        unet: Sequence[int] = (),
        isolated_bias: Sequence[float] = (),
    ) -> None:
        super().__init__()
        require(min(width, hidden, networks, *dilations) >= 1, "model.width, hidden, dilations, networks start at 1.")
        if unet:
            require(len(unet) == 3 and min(unet) >= 0, "model.unet is three numbers of blocks, such as [3,8,3].")
            require(not dilations, "model.unet replaces the dilated blocks, so add model.dilations=[].")
            require(streams.get("log_mel", 4) >= 4, "model.unet needs at least 4 log-mel bands.")
        require(
            len(isolated_bias) in (0, len(TONES)) and all(map(math.isfinite, isolated_bias)),
            "model.isolated_bias is one number for each tone, such as [0,0,0.5,-0.5,0], or [].",
        )
        require(0 <= dropout < 1, "model.dropout must be at least 0 and below 1.")
        require(frame_weight > 0, "model.frame_weight must be positive, since the frame head finds the syllables.")
        require(identity_weight >= 0, "model.identity_weight cannot be negative.")
        require(0 <= frame_share <= 1, "model.frame_share must lie between 0 and 1.")
        self.acoustic = AcousticInputs(streams, "tone_encoder", others=(PRETRAINED,))
        self.frame_weight, self.identity_weight, self.frame_share = frame_weight, identity_weight, frame_share
        self.isolated_bias = list(isolated_bias)
        self.augmentation = Augmentation(streams["log_mel"]) if augment else None

        def trunk() -> Trunk | UNet:
            if unet:
                return UNet(self.acoustic.width, streams["log_mel"], width, hidden, unet, dropout)
            return Trunk(self.acoustic.width, width, hidden, dilations, dropout)

        self.networks = nn.ModuleList(IdentityNetwork(trunk(), width, dropout) for _ in range(networks))
        self.width, self.reach, self.both_phases = width, STRIDE * self._networks[0].trunk.context, both_phases
        self.gap = self.reach // 2 if unet else self.reach  # a U-Net's whole reach would waste much time on silence
        self.least_steps = 2 if unet else 1  # the trunk takes a multiple of this many steps
        self.pretrained = nn.ModuleList(  # one for each network, or none
            PretrainedInput(streams[PRETRAINED], width, dropout) for _ in range(networks * (PRETRAINED in streams))
        )
        self.passes = ("statistics",) if self.pretrained else ()
        self.bigram = SyllableBigram()

    def forward(self, speech: Speech) -> Tensor:
        return torch.cat([self.analyse(frames).scores(spans) for frames, spans in speech.utterances()])

    def frame_posteriors(self, frames: Tensor) -> Tensor:
        """One utterance, (T, D) → (T, 6) log posteriors of no tone and of tones 1 to 5."""
        return without_parts(_mean_classes(self._outputs(frames)))

    def score_frames_and_spans(self, frames: Tensor, spans: Tensor) -> tuple[Tensor, Tensor]:
        """`frame_posteriors`, and the (S, 5) scores that `forward` gives the (S, 2) spans, from one pass."""
        outputs = self._outputs(frames)
        return without_parts(_mean_classes(outputs)), _EncoderAnalysis(self, frames, outputs).scores(spans)

    def analyse(self, frames: Tensor) -> Analysis:
        return _EncoderAnalysis(self, frames, self._outputs(frames))

    def find_syllables(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """One utterance, (T, D) → (S, 2) spans on the CPU, and the (S, 5) scores that `forward` would give them."""
        analysis = self.analyse(frames)
        spans = analysis.find().spans
        return spans, analysis.scores(spans)

    def summarize(self, batch: LabelledSpeech, stage: str) -> Statistics:
        return self._pretrained[0].summarize(batch[0].frames[:, self.acoustic.columns[PRETRAINED]])

    def update(self, statistics: Statistics, stage: str) -> dict[str, float]:
        for layer in self._pretrained:
            layer.update(statistics)
        return {}

    def augmenter(self) -> EncoderAugmenter:
        return EncoderAugmenter(self.acoustic, self.augmentation, self.gap, len(self.networks))

    def heads(self, batch: LabelledSpeech | EncoderBatch) -> list[Head]:
        if not (self.training or isinstance(batch, EncoderBatch)):
            return super().heads(batch)
        return [term for term in self.losses(batch) if isinstance(term, Head)]

    def losses(self, batch: LabelledSpeech | EncoderBatch) -> list[Head | Tensor]:
        speech, _, sequences = batch if isinstance(batch, EncoderBatch) else self.augmenter()(batch)
        return [term for index, own in enumerate(sequences) for term in self._losses(index, speech, own)]

    def syllable_bigram(self) -> SyllableBigram:
        return self.bigram

    @property
    def _networks(self) -> list[IdentityNetwork]:
        return cast(list[IdentityNetwork], list(self.networks))

    def _phases(self, network: int) -> tuple[int, ...]:
        return _PHASES if self.both_phases else (_PHASES[network % len(_PHASES)],)

    @property
    def _pretrained(self) -> list[PretrainedInput]:
        return cast(list[PretrainedInput], list(self.pretrained))

    def _extra(self, index: int, frames: Tensor, sources: Tensor) -> Tensor | None:
        """What the pretrained stream adds to the input of network number `index`, if there is such a stream."""
        if not self.pretrained:
            return None
        return self._pretrained[index](frames[:, self.acoustic.columns[PRETRAINED]], sources)

    def _losses(self, index: int, speech: Speech, sequence: EncoderSequence) -> list[Head | Tensor]:
        network, spans = self._networks[index], sequence.spans
        states = network(sequence.inputs, self._extra(index, speech.frames, sequence.sources))
        syllable, initials, finals = network.identity_scores(states, spans)
        heads = [
            Head(network.span_scores(states, spans + BOUNDARY_JITTER * torch.randn(spans.shape)), sequence.tones),
            Head(network.frame_scores(states), sequence.classes, self.frame_weight),
            Head(initials, speech.initials[syllable], self.identity_weight),
            Head(finals, speech.finals[syllable], self.identity_weight),
        ]
        heads = [head._replace(targets=head.targets.to(self.device)) for head in heads[: 4 if speech.has_pinyin else 2]]
        return [*heads]

    def _encode(self, frames: Tensor) -> Tensor:
        """One utterance's (networks, phases, steps, width) states. Frame t belongs to step (t + phase) // STRIDE.

        Both ends are padded with silence.
        """
        margin, total = self.reach + STRIDE, round_up(frames.shape[0], STRIDE) + STRIDE
        shape = len(self.networks), len(self._phases(0)), total // STRIDE, self.width
        states = next(self.parameters()).new_empty(shape)
        for start, stop in blocks(total, _BLOCK):
            inputs, first = self.acoustic.around(frames, start - margin, stop + margin)
            length = round_up(
                stop - start + 2 * self.reach, STRIDE * (ROUND_STEPS if self.training else self.least_steps)
            )
            for index, network in enumerate(self._networks):
                for view, phase in enumerate(self._phases(index)):
                    before = self.reach + phase + first - start  # padding, which cuts where it is negative
                    window = F.pad(inputs, (0, 0, before, length - before - inputs.shape[0])).to(states)
                    extra = self._extra(index, frames, frame_sources(first - before, length, frames.shape[0]))
                    found = network.trunk.inner(window, extra)
                    states[index, view, start // STRIDE : stop // STRIDE] = found[: (stop - start) // STRIDE]
        return states

    def _outputs(self, frames: Tensor) -> list[_Outputs]:
        """Each network's hidden states and frame log posteriors for one utterance."""
        outputs, bias = [], self._bias(frames)
        for index, (network, encoded) in enumerate(zip(self._networks, self._encode(frames), strict=True)):
            phases = self._phases(index)
            views = zip(phases, encoded, strict=True)
            scores = [network.frame_scores(states)[phase:][: frames.shape[0]] for phase, states in views]
            classes = torch.stack(scores).float().mean(0).log_softmax(1)
            outputs.append(_Outputs(phases, encoded, classes if bias is None else biased_classes(classes, bias), bias))
        return outputs

    def _bias(self, frames: Tensor) -> Tensor | None:
        if not self.isolated_bias:
            return None
        weights = isolation(frames[:, self.acoustic.columns["confidence"].start]).to(self.device)
        return weights[:, None] * weights.new_tensor(self.isolated_bias)


@dataclass
class _EncoderAnalysis(Analysis):
    model: ToneEncoder
    frames: Tensor
    outputs: list[_Outputs]

    def find(self) -> Found:
        return Found(self.model.acoustic.voiced(self.frames, best_spans(_mean_classes(self.outputs))))

    def scores(self, spans: Tensor) -> Tensor:
        """The mean over the networks of their two heads' scores."""
        scores = []
        for network, (phases, encoded, classes, bias) in zip(self.model._networks, self.outputs, strict=True):
            own = []
            for some in (spans,) if torch.compiler.is_exporting() else spans.split(_SPANS):
                views = zip(phases, encoded, strict=True)
                own.append(
                    torch.stack([network.span_scores(states, some + phase) for phase, states in views]).float().mean(0)
                )
            logits = torch.cat(own)
            if bias is not None:
                logits = logits + bias[(spans.sum(1) // 2).clamp(0, bias.shape[0] - 1)]
            scores.append(logits.lerp(tone_shares(classes, spans), self.model.frame_share))
        return torch.stack(scores).mean(0)

    def revised(self, posteriors: Tensor, spans: Tensor) -> Tensor:
        if self.model.bigram.is_empty or len(spans) <= WORD_SYLLABLES:  # an isolated word goes by its sound
            return posteriors
        identities = [
            network.mean_identity_scores(states, spans + phase)
            for network, (phases, encoded, *_) in zip(self.model._networks, self.outputs, strict=True)
            for phase, states in zip(phases, encoded, strict=True)
        ]
        return self.model.bigram(posteriors, torch.stack(identities).mean(0), spans)


def _mean_classes(outputs: Sequence[_Outputs]) -> Tensor:
    return torch.stack([output.classes for output in outputs]).mean(0).log_softmax(1)
