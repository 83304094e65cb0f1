"""The section `model` of the neural models, and its checks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from tonemodel.errors import require
from tonemodel.features.columns import Streams
from tonemodel.models.neural.inputs import REGISTER
from tonemodel.models.neural.pretrained_input import PRETRAINED
from tonemodel.models.neural.trunk import STRIDE


@dataclass(frozen=True)
class Settings:
    """What an `Ensemble` builds, how it trains, and how it mixes its scores.

    Args:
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

    encoder: Mapping[str, Any] | None = None
    inputs: Literal["relative"] = "relative"
    stride: int = STRIDE
    width: int = 256
    hidden: int = 384
    dilations: Sequence[int] = (1, 2, 1, 4, 2, 1, 8, 2)
    unet: Sequence[int] = ()
    causal: Sequence[int] = ()
    dropout: float = 0.1
    span_weight: float = 1.0
    frame_weight: float = 1.0
    identity_weight: float = 0.3
    ctc_weight: float = 0.0
    tone_frames: bool = False
    other_reading_weight: float = 0.1
    augment: bool = True
    citation_share: float = 0.7
    time_mask: float = 0.0
    stream_dropout: float = 0.0
    frame_share: float = 0.5
    ctc_share: float = 0.0
    networks: int = 1
    phases: Sequence[int] = (0, 2)
    both_phases: bool = True
    isolated_bias: Sequence[float] = ()
    isolated_frames: Sequence[int] = (60, 100)
    bigram_smoothing: Sequence[float] = (0.3, 0.1, 0.4)
    companion: Mapping[str, Any] | None = None
    companion_shares: Sequence[float] = (0.3, 0.7)

    @property
    def in_rows(self) -> bool:
        """Whether each training excerpt needs a row of its own."""
        return bool(self.causal) or self.encoder is not None

    def check(self, streams: Streams, tones: int) -> None:
        """Refuse values that are out of range, or that do not suit each other, the streams or the number of tones."""
        self._check_ranges(tones)
        require(
            not (self.unet and self.dilations), "model.unet replaces the dilated blocks, so add model.dilations=[]."
        )
        if self.causal:
            others = self.dilations or self.unet or self.encoder or {PRETRAINED, REGISTER} & {*streams}
            require(
                self.ctc_weight and not others,
                "model.causal needs a CTC head, and no other trunk, encoder or register. Use model=tone_stream.",
            )
            require(not (self.tone_frames or self.companion), "model.causal takes no tone_frames or companion.")
        if self.ctc_weight:
            require(
                tuple(self.phases) == (0,) and not self.isolated_bias,
                "a CTC head needs model.phases=[0] and isolated_bias=[], as model=tone_ctc has.",
            )
        else:
            require(
                not self.ctc_share and self.companion is None, "model.ctc_share and companion are for model=tone_ctc."
            )
            require(not self.tone_frames, "model.tone_frames is for a model with a CTC head.")
        if self.encoder is not None:
            require(PRETRAINED not in streams, "model.encoder replaces the stream 'pretrained'. Use features=whisper.")
            require(tuple(self.phases) == (0,), "model.encoder needs model.phases=[0].")

    def _check_ranges(self, tones: int) -> None:
        require(
            min(self.width, self.hidden, self.networks, *self.dilations) >= 1,
            "model.width, hidden, dilations, networks start at 1.",
        )
        require(
            all(0 <= share < 1 for share in (self.dropout, self.time_mask, self.stream_dropout)),
            "model.dropout, time_mask and stream_dropout must be at least 0 and below 1.",
        )
        require(
            all(0 <= share <= 1 for share in (self.other_reading_weight, self.citation_share, *self.companion_shares)),
            "model.other_reading_weight, citation_share and companion_shares must lie between 0 and 1.",
        )
        require(min(self.span_weight, self.frame_weight) > 0, "model.span_weight and frame_weight must be positive.")
        require(
            min(self.identity_weight, self.ctc_weight) >= 0, "model.identity_weight and ctc_weight cannot be negative."
        )
        require(
            min(self.ctc_share, self.frame_share) >= 0 and self.ctc_share + self.frame_share <= 1,
            "model.frame_share and ctc_share cannot be negative, or add up to more than 1.",
        )
        require(self.stride == STRIDE, f"model.stride must be {STRIDE}, which all the trunks and heads assume.")
        require(
            self.phases and {*self.phases} <= {*range(STRIDE)}, f"model.phases is a list of numbers below {STRIDE}."
        )
        require(
            len(self.isolated_bias) in (0, tones) and all(map(math.isfinite, self.isolated_bias)),
            "model.isolated_bias is one number for each tone, such as [0,0,0.5,-0.5,0], or [].",
        )
        frames = self.isolated_frames
        require(
            len(frames) == len(self.companion_shares) == 2 and frames[0] < frames[1],
            "model.isolated_frames is two rising numbers, and model.companion_shares is two numbers.",
        )
