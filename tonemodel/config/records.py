"""The settings of each verb, with their types and limits. `configs/VERB.yaml` has their defaults and meanings."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Annotated, Any, ClassVar, Literal, get_args

from tonemodel.config.annotations import (
    Count,
    Folder,
    Input,
    Inputs,
    Limit,
    Model,
    Models,
    Number,
    Role,
    Scale,
    Section,
    Size,
    Text,
    Weight,
    between,
)
from tonemodel.config.verbs import defaults
from tonemodel.progress import note

STDIN = "-"
"""The file name that makes `predict` read standard input."""


@dataclass(frozen=True, kw_only=True)
class CorpusConfig:
    """The section `data`, or an entry of `mix`. `configs/corpus.yaml` has the keys that every layout takes."""

    layout: str
    root: Input | None = None  # the demo corpus has none
    alignments: Input | None
    split: str | None
    split_from: Model | None
    segment: bool
    dictionary: Input | None
    accent: str
    encoding: Text | None
    telephone: int | None
    options: Section  # the other keys, which are for the layout's reader


@dataclass(frozen=True, kw_only=True)
class VerbConfig:
    verb: ClassVar[str]
    settings: Section = field(repr=False)  # all the fields as plain data, for `--cfg`, `config.yaml` and loggers
    out: Folder | None
    overwrite: bool
    cache: Folder | None

    @property
    def text_encoding(self) -> str | None:
        """The encoding of the text files that the verb reads besides its corpora."""
        return self.settings.get("encoding") or (self.settings.get("data") or {}).get("encoding")

    def changed(self, *keys: str) -> list[str]:
        """Those of the keys that do not have their defaults. A corpus's are written as `data.split`."""
        usual = defaults(self.verb) | {f"data.{key}": value for key, value in defaults("corpus").items()}
        return [key for key in keys if self._given(key) != usual.get(key)]

    def warn_of_unused(self, cause: str, *keys: str) -> None:
        """Name those of the keys that were given. Turning off what would not have been used is no mistake."""
        if unused := list(filter(self._given, self.changed(*keys))):
            note(f"Warning: {cause}, so these settings are not used: {', '.join(unused)}.")

    def _given(self, key: str) -> Any:
        section, _, name = key.rpartition(".")
        return ((self.settings.get(section) or {}) if section else self.settings).get(name)


_Factors = Annotated[
    tuple[float, ...],
    Limit(
        lambda pair: len(pair) == 2 and 0.5 <= pair[0] <= pair[1] <= 2.5, "must be two rising numbers from 0.5 to 2.5"
    ),
]


@dataclass(frozen=True)
class Copies:
    data: Annotated[float, between(0, 100)]
    mix: Annotated[float, between(0, 100)]
    speed: _Factors = (0.85, 1.25)
    tempo: _Factors | None = None


@dataclass(frozen=True)
class LanguageConfig:
    """A built-in language has only its name."""

    name: str
    tones: tuple[int, ...] = ()
    onsets: tuple[str, ...] = ()
    rimes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Varieties:
    rounds: Annotated[int, Limit(lambda n: n >= -1, "must be 0 or more, or -1 for no limit")]
    matrix: bool


@dataclass(frozen=True, kw_only=True)
class TrainConfig(VerbConfig):
    verb = "train"
    data: CorpusConfig
    mix: dict[str, CorpusConfig]
    language: LanguageConfig | None  # None with `init`, to keep its checkpoint's
    model: Section
    features: Section | None  # None with `init`, whose checkpoint has them
    augment: Section
    loss: Section
    optimizer: Section
    trainer: Section
    callbacks: Section
    logger: Section
    resume: Folder | None
    init: Model | None
    command: str = field(default="tonemodel train --config-name=CONFIG", compare=False)  # for the model card
    aligner: Model | None
    seed: Annotated[int, between(0, 2**63 - 1)]
    batch_size: Size
    batch_seconds: Scale | None
    length_buckets: Size
    num_workers: Count
    copies: Copies
    varieties: Varieties
    bigram: bool | None
    texts: Inputs | None
    mce_margin: Weight
    feature_offsets: Count
    checkpoint_seconds: Number
    allow_code: bool


@dataclass(frozen=True, kw_only=True)
class InferenceConfig(VerbConfig):
    """Of the verbs that run a trained model."""

    checkpoint: Model
    device: str
    allow_code: bool


FOR_FILES = ("text", "channel", "dictionary", "accent", "encoding")
FOR_TEXTS = ("dictionary", "accent", "data.dictionary", "data.accent")


@dataclass(frozen=True, kw_only=True)
class FilesConfig(InferenceConfig):
    """Of the verbs that take recordings by name."""

    files: Annotated[tuple[str, ...], Role.INPUTS] = ()
    text: Text | None
    channel: Count | None
    dictionary: Input | None
    accent: str
    encoding: Text | None


@dataclass(frozen=True, kw_only=True)
class ScoringConfig(InferenceConfig):
    """Of the verbs that run a model on a corpus."""

    data: CorpusConfig
    merge: Models
    alone: bool
    bigram: bool
    aligner: Model | None


@dataclass(frozen=True, kw_only=True)
class EvaluateConfig(ScoringConfig):
    verb = "evaluate"
    baseline: Model | None


@dataclass(frozen=True, kw_only=True)
class ExportConfig(ScoringConfig, FilesConfig):
    verb = "export"
    features: Section | None = None
    format: str
    input: Literal["features", "audio", "batch", "stream"]
    kind: Literal["posteriors", "log_posteriors", "log_likelihoods", "tandem"]
    level: Literal["auto", "frame", "syllable"]
    units: str | None
    lexicon: Input | None
    framing: str
    dimensions: int | None
    precision: Literal["float32", "bfloat16", "auto", "int8"] | None


@dataclass(frozen=True, kw_only=True)
class AlignConfig(FilesConfig):
    verb = "align"
    data: CorpusConfig


@dataclass(frozen=True, kw_only=True)
class ClipsConfig(FilesConfig):
    """Of `predict` and `check`."""

    merge: Models
    aligner: Model | None
    format: Literal["table", "json"]


@dataclass(frozen=True, kw_only=True)
class PredictConfig(ClipsConfig):
    verb = "predict"
    bigram: bool
    sample_rate: Annotated[int, Limit(lambda x: 1000 <= x <= 768_000, "must lie between 1000 and 768000")] | None


@dataclass(frozen=True, kw_only=True)
class CheckConfig(ClipsConfig):
    verb = "check"
    data: CorpusConfig | None = None
    false_alarms: Annotated[float, Limit(lambda x: 0 < x < 1, "must lie between 0 and 1, as 0.05 does")]
    reference: Input | None
    word_checkpoint: Model | None


@dataclass(frozen=True, kw_only=True)
class RecognitionConfig(InferenceConfig):
    """Of the verbs that write hypotheses."""

    data: CorpusConfig
    acoustic_scale: Scale | None
    word_penalty: Number | None
    syllable_weight: Weight | None
    tune: str | None
    consensus: bool
    posterior_scale: Scale | tuple[Scale, ...] | None
    nbest: Count
    baseline: Model | None  # the folder of a result


@dataclass(frozen=True, kw_only=True)
class AdaptationConfig:
    """The defaults are for a model that adapts without being asked to, and for users' own files."""

    name: str
    per: Literal["speaker", "utterance"] = "speaker"
    enrolment: Count = 0
    rounds: Size = 1
    hypotheses: Input | None = None
    options: Section  # the other keys, which are for the method


@dataclass(frozen=True, kw_only=True)
class DecodeConfig(RecognitionConfig, FilesConfig):
    verb = "decode"
    adaptation: AdaptationConfig | None = None
    lexicon: Input | None
    lm: Input | None
    tone_model: Model | None
    tone_weight: Weight | None
    beam: Number
    max_active: int
    lattice_beam: Number
    asr: Text | None
    asr_beam: int | None
    asr_prompt: Text | None
    syllable_bonus: Number | None
    edit_weight: Weight | None


@dataclass(frozen=True, kw_only=True)
class RescoreConfig(RecognitionConfig):
    verb = "rescore"
    lattices: Annotated[tuple[str, ...], Role.INPUTS]
    words: Input | None
    word_aligned: bool
    tone_weight: Weight
    min_frames: Count
    max_entropy: Weight | None
    prune: bool
    system_weights: Scale | tuple[Scale, ...] | None
    aligner: Model | None


@dataclass(frozen=True, kw_only=True)
class LMConfig(VerbConfig):
    verb = "lm"
    data: CorpusConfig | None = None
    texts: Inputs | None
    order: Annotated[int, between(2, 6)]
    interpolate: bool | None
    held_out: Input | None
    word_list: Input | None
    vocabulary: Count
    min_count: Size
    encoding: Text | None


@dataclass(frozen=True, kw_only=True)
class AnalyzeConfig(VerbConfig):
    verb = "analyze"
    data: CorpusConfig
    tracker: str
    utterance: Text | None
    aligner: Model | None


@dataclass(frozen=True, kw_only=True)
class FeaturesConfig(VerbConfig):
    verb = "features"
    data: CorpusConfig
    features: Section
    format: str
    device: str


def _verbs(record: type[VerbConfig]) -> Iterator[tuple[str, type[VerbConfig]]]:
    if "verb" in vars(record):
        yield record.verb, record
    for subclass in record.__subclasses__():
        yield from _verbs(subclass)


def _roles(annotation: Any, name: str = "") -> Iterator[tuple[str, Role]]:
    if isinstance(annotation, Role):
        yield name, annotation
    for one in fields(annotation) if is_dataclass(annotation) else ():
        yield from _roles(one.type, one.name)
    for part in get_args(annotation):
        yield from _roles(part, name)


RECORDS = dict(_verbs(VerbConfig))
_ROLES = {name: role for record in RECORDS.values() for name, role in _roles(record)}

OPEN_SECTIONS = ("augment.", "callbacks.", "features.", "logger.", "loss.", "model.", "optimizer.", "trainer.")
"""Those of the type `Section`. Their keys are the arguments of classes, which may be a user's own."""


def role_of(key: str) -> Role | None:
    """What the text under a dotted key stands for. In the open sections, tandem streams and noise name files."""
    if key == "augment.noise.folder":
        return Role.INPUT
    role = _ROLES.get(key.rpartition(".")[2])
    is_tandem = key.startswith("features.") and role in (Role.MODEL, Role.MODELS)
    return role if is_tandem or not key.startswith(OPEN_SECTIONS) else None
