"""What a model can do. Code outside `models/` tests for these protocols, and not for a model's class.

A protocol's members must be methods, properties or plain attributes: from Python 3.12, `isinstance` does not see a
module's buffers, parameters and submodules. T counts frames, S syllables, D feature columns and K frame labels.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import torch
from torch import Tensor, nn

from tonemodel.algorithms.statistics import Statistics
from tonemodel.algorithms.trellis import LazyScores
from tonemodel.algorithms.viterbi import Occupancy, Scores
from tonemodel.features.extractors.pretrained.networks import Layers
from tonemodel.features.recipe import Recipe
from tonemodel.languages.mandarin.units import UnitSet
from tonemodel.models.acoustics import Acoustics
from tonemodel.models.analysis import Analysis
from tonemodel.models.base import Head
from tonemodel.models.ctc.analysis import CTCAnalysis
from tonemodel.models.ctc.labels import CTCPosteriors
from tonemodel.models.encoder.bigram import SyllableBigram
from tonemodel.models.hmm.batches import Transcribed
from tonemodel.models.hmm.states import StateTable
from tonemodel.models.hmm.transcript import Slot, Transcript
from tonemodel.models.speech import Speech


@runtime_checkable
class Calibratable(Protocol):
    """A syllable model whose temperature is fitted on held-out data after training."""

    def uncalibrated(self, speech: Speech) -> Tensor:
        """(S, 5) scores before they are divided by the temperature."""

    def calibrated(self, scores: Tensor, speech: Speech) -> Tensor:
        """(S, 5) log posteriors from the scores that `forward` gave for this speech."""

    def set_temperature(self, temperature: float) -> None: ...


@runtime_checkable
class VarietyModel(Protocol):
    """A syllable model that can be trained with the `varieties` settings."""

    def set_variety_matrix(self, matrix: Tensor | None) -> None:
        """Store (6, 5, 5) P(labelled tone | previous recognised tone or none, recognised tone), or remove it."""


@runtime_checkable
class SpeakerNormalised(Protocol):
    """A syllable model whose training batches are `SpeakerSpeech` if `per_speaker` is true."""

    per_speaker: bool

    def descriptor_sums(self, speech: Speech) -> Tensor:
        """Statistics of the syllables, which can be added over batches."""


@runtime_checkable
class SyllableFinder(Protocol):
    """A model that finds syllable boundaries without a transcript."""

    def analyse(self, frames: Tensor) -> Analysis:
        """Run on one utterance's (T, D) features."""


@runtime_checkable
class BigramModel(SyllableFinder, Calibratable, Protocol):
    """A model whose `Analysis.revised` applies a bigram of tonal syllables, unless that is empty."""

    identity_weight: float  # of the loss that teaches it the initials and finals, which the bigram takes

    @property
    def device(self) -> torch.device: ...

    def syllable_bigram(self) -> SyllableBigram: ...


@runtime_checkable
class CTCModel(Protocol):
    """A model with CTC posteriors of tonal syllables. It trains on transcripts, with or without times, and aligns."""

    @property
    def device(self) -> torch.device: ...

    def analyse(self, frames: Tensor) -> CTCAnalysis: ...

    def ctc_posteriors(self, frames: Tensor) -> CTCPosteriors:
        """The `posteriors` of `analyse` alone. It can be traced for ONNX."""


@runtime_checkable
class WithOwnLosses(Protocol):
    """A model whose training loss is more than the configured loss of its `heads`."""

    def losses(self, batch: Any) -> list[Head | Tensor]:
        """The terms of the training loss: heads for the configured loss, and finished values."""


@runtime_checkable
class Augmenting(Protocol):
    """A model whose training batches are augmented on the CPU, which the data loader does ahead of the step."""

    def augmenter(self) -> Callable[[Any], Any]:
        """A function whose result `heads` or `losses` takes in place of the batch. It pickles without the weights."""


@runtime_checkable
class EncoderTuner(Protocol):
    """A model that can fine-tune the top layers of a pretrained encoder."""

    def attach_encoder(self, stream: str, layers: Layers) -> None:
        """Take over the layers, whose input the named stream holds."""

    def detach_encoder(self) -> dict[str, Layers]:
        """Give the layers back, by the name of their stream, which must hold their output from now on."""

    def encoder_parameters(self) -> list[nn.Parameter]:
        """The weights of those layers, which get their own learning rate."""


@runtime_checkable
class WordScorer(Protocol):
    """A model that scores the tones of a word jointly."""

    def word_scores(self, speech: Speech, tones: Tensor) -> Tensor:
        """(S,) each syllable's equal share of its word's log likelihood ratio, given (S,) tones from 0."""


@runtime_checkable
class ExpectedToneScorer(Protocol):
    """A model that scores a tone given the tones of the text, as `check` needs."""

    def given_expected(self, speech: Speech, expected: Tensor) -> Tensor:
        """(S, 5) log posteriors. The (S,) `expected` classes are context, and give no prior to a syllable's own."""


@runtime_checkable
class ContourModel(Protocol):
    """A model that knows the usual pitch contour of a tone in its context."""

    def expected_contours(self, speech: Speech, tones: Tensor) -> np.ndarray:
        """(S, points) the first feature column over each syllable, if the syllables have these (S,) classes."""


@runtime_checkable
class LeftToneScorer(Protocol):
    """A model that scores a tone given the previous one. Rescoring does so if `ditones` is true."""

    ditones: bool

    def given_left_tone(self, speech: Speech) -> Tensor:
        """(S, 6, 5) log P(tone | left tone), for left tones 1 to 5 and then a pause."""


class TrajectoryTables(NamedTuple):
    """P tone patterns of Q polynomial curves of order R, as arrays for the compiled search."""

    temperature: float
    margins: tuple[int, int]  # frames added before and after a syllable
    curves: np.ndarray  # (P × Q, F) float32 weights of a syllable's F moments
    constants: np.ndarray  # (LONGEST + 1, P, Q) float64 log mixture weight plus duration score, by duration
    regions: np.ndarray  # (length, position) int64 variance region of a frame
    powers: np.ndarray  # (length, position, 2R + 1) float32 powers of its normalised time
    patterns: np.ndarray  # the pattern of each context, with the axes of `languages.mandarin.questions.AXES`
    tone_priors: np.ndarray  # (7, 5) P(tone | left neighbour)


@runtime_checkable
class SearchToneScorer(Protocol):
    """A model that can score tones inside the decoder's search, as `tone_model`."""

    def trajectory_tables(self) -> TrajectoryTables: ...


@runtime_checkable
class FrameModel(Protocol):
    """A model with posteriors for each frame. `Model` supplies the columns "no tone" and tones 1 to 5 by default."""

    frame_labels: tuple[str, ...]  # the name of each column
    column_tones: tuple[int, ...]  # the tone of each column, or 0 for none

    def frame_posteriors(self, frames: Tensor) -> Tensor:
        """One utterance, (T, D) → (T, K) log posteriors."""


@runtime_checkable
class FrameClassifier(FrameModel, Protocol):
    """A model that is trained on `FrameWindows`, with one target per frame. `FrameScorer` describes the members."""

    targets: str
    unit_set: UnitSet | None
    reach: int
    stride: int
    run: int


@runtime_checkable
class Traceable(FrameModel, Protocol):
    """A frame model that can be exported to ONNX."""

    def score_rows(self, frames: Tensor, start: int, stop: int) -> Tensor:
        """Rows `start` to `stop` of `frame_posteriors`, with no control flow that depends on the input."""


@runtime_checkable
class SpanTraceable(FrameModel, Calibratable, Protocol):
    """A frame model that also scores spans, and can be exported to ONNX with both."""

    def score_frames_and_spans(self, frames: Tensor, spans: Tensor) -> tuple[Tensor, Tensor]:
        """`frame_posteriors`, and the (S, 5) scores of the (S, 2) spans before calibration."""


@runtime_checkable
class TandemModel(FrameModel, Protocol):
    """A frame model that gives tandem features."""

    def fit_tandem(self, posteriors: Tensor) -> None:
        """Fit the projection on (N, K) log posteriors of training frames."""

    def tandem(self, posteriors: Tensor, dimensions: int) -> Tensor:
        """(T, K) log posteriors → (T, dimensions) features."""


@runtime_checkable
class Decodable(Protocol):
    """A model that can be the decoder's acoustic model."""

    def acoustics(self) -> Acoustics | None:
        """Its states and their scores, or None if its settings leave it unable to tell base syllables apart."""


@runtime_checkable
class Alignable(Protocol):
    """A model that aligns frames with the state graph of a transcript."""

    table: StateTable
    skip: float  # the probability of skipping a state

    @property
    def device(self) -> torch.device:
        """Where the parameters are."""

    def transcript(self, slots: Sequence[Slot]) -> Transcript:
        """The state graph of an utterance."""

    def columns(self, transcript: Transcript) -> np.ndarray:
        """(N,) the model's state for each node of the graph."""

    def compensate(self, frames: np.ndarray) -> np.ndarray:
        """One utterance's (T, D) features after any channel compensation. The next method takes these."""

    def lazy_scores(self, frames: np.ndarray) -> LazyScores:
        """The log likelihoods of each frame in each state, which are computed on demand."""

    def best_scores(self, scores: LazyScores) -> np.ndarray:
        """(T,) each frame's highest score in any state, or an estimate of it from below."""

    def align(self, transcript: Transcript, scores: Scores, beam: float) -> Occupancy:
        """The best path through the graph."""


Estimator = Callable[[np.ndarray, np.ndarray], Any]
"""Estimates a speaker transform from (T, D) compensated frames and their (T,) states, which are -1 where unknown."""


@runtime_checkable
class Adaptable(Alignable, Protocol):
    """An acoustic model that can be adapted to a speaker before decoding."""

    @property
    def default_adaptation(self) -> str | None:
        """The name of the method that it was trained for, if any."""

    def adaptation_methods(self, recipe: Recipe) -> Mapping[str, Callable[..., Estimator]]:
        """For each value of `adaptation.name`, a function from the other settings to an estimator."""

    def adapted_scores(self, frames: np.ndarray, transform: Any) -> np.ndarray:
        """(T, states) log likelihoods of compensated frames under an estimator's transform, or under None."""


@runtime_checkable
class TranscriptTrainable(Alignable, Protocol):
    """A model that can train without alignments (flat start). Its training batches are `TranscribedBatch`es."""

    speaker_transform: Any  # if set, a batch keeps a speaker's utterances together

    def start_training(self, recipe: Recipe) -> None:
        """Set whatever depends on the feature recipe."""


@runtime_checkable
class SequenceTrainable(TranscriptTrainable, Protocol):
    """A model whose gradient epochs compare each transcript with the decoder's hypotheses: MCE, MMI or MPE."""

    streams: dict[str, int]

    def acoustics(self) -> Acoustics: ...

    def origins(self) -> np.ndarray:
        """(states,) the context-independent state of `table` that each state derives from."""

    def scores(self, frames: np.ndarray) -> np.ndarray:
        """(T, states) log likelihoods of compensated frames."""

    def aligned(self, utterances: Iterable[Transcribed], adapted: bool) -> Iterator[tuple[Transcribed, Occupancy]]:
        """Each utterance that can be aligned, with its best path."""

    def path_scores(self, frames: Tensor, states: Tensor) -> Tensor:
        """(T,) the differentiable log likelihood of each frame in the given state."""

    def start_mce(self, bound: float = ...) -> None:
        """Let only the Gaussians learn, with gradients that are scaled for each, and clipped at `bound`."""

    def start_feature_training(self, gaussians: int) -> None:
        """Let only the offsets of the features learn (fMPE). A model without any gets them, for so many Gaussians."""

    def offset_features(self, frames: np.ndarray) -> Tensor:
        """What `compensate` gives, with the gradient to those offsets."""


@runtime_checkable
class GenderDependent(Protocol):
    """An acoustic model that has a set of means for each gender if `has_genders` is true."""

    @property
    def has_genders(self) -> bool: ...

    def summarize(self, batch: Any, stage: str) -> Statistics: ...

    def update_genders(self, statistics: Sequence[Statistics]) -> None:
        """Set those means from the statistics of an EM pass over the male speakers, and of one over the female."""
