"""All that differs between the three kinds of training: on syllables, on frame windows and on transcripts."""

from collections.abc import Callable, Sequence
from typing import Any

from torch import Tensor

from tonemodel.config.records import TrainConfig
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import require
from tonemodel.features.storage.store import Pack
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.losses.lattice import LatticeLoss
from tonemodel.models.base import Head, Model, SyllableScorer
from tonemodel.models.frame.scorer import FrameScorer
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.interfaces import SyllableFinder
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.models.syllable.word_prosody import WordProsody
from tonemodel.training.batches import Batches
from tonemodel.training.ctc_examples import CTCExamples
from tonemodel.training.examples import Examples, FrameExamples, SpeakerExamples, SyllableExamples
from tonemodel.training.hmm_lattices import CompetingLattices
from tonemodel.training.hmm_mce import CompetingHypotheses
from tonemodel.training.tandem import fit_tandem
from tonemodel.training.transcripts import TranscriptExamples
from tonemodel.training.varieties import fit_variety_matrix


def learns_from_text(model: Model) -> bool:
    """Whether the model can train without alignments (flat start)."""
    return isinstance(model, HMM) or model.has_ctc


def check_settings(checkpoint: Checkpoint, config: TrainConfig, epochs: int, loss: object) -> None:
    """Refuse training settings that do not apply to the checkpoint's kind of model."""
    model, name = checkpoint.model, checkpoint.name
    estimated = model.passes and not isinstance(model, FrameScorer | SyllableFinder)
    require(epochs or estimated, f"trainer.max_epochs=0 leaves {name} untrained.")
    require(
        model.differentiable or not (epochs or config.init),
        f"{name} is trained by EM alone, so it takes neither init= nor a trainer.max_epochs above 0.",
    )
    on_syllables = isinstance(model, SyllableScorer) and not (isinstance(model, HMM | FrameScorer) or model.has_ctc)
    require(
        on_syllables or not (config.varieties.rounds or config.varieties.matrix),
        f"varieties.* is for syllable scorers, and {name} is not trained as one.",
    )
    require(config.bigram or not config.texts, "texts= is for the bigram, so add bigram=true, or set texts=null.")
    require(
        not config.bigram or (isinstance(model, Ensemble) and model.identity_weight > 0),
        "bigram=true is for model=tone_encoder, with model.identity_weight above 0.",
    )
    require(
        not config.mce_margin or (isinstance(model, HMM) and epochs),
        "mce_margin is for the gradient epochs of model=hmm.",
    )
    on_lattices = isinstance(loss, LatticeLoss)
    require(isinstance(model, HMM) or not on_lattices, f"a lattice loss is for model=hmm, not {name}.")
    require(epochs or not on_lattices, "a lattice loss is for gradient epochs. Add trainer.max_epochs=1.")
    require(
        not (config.feature_offsets and isinstance(model, HMM) and model.speaker_transform),
        "feature_offsets cannot be trained for a model with a speaker_transform.",
    )
    require(
        not config.feature_offsets or on_lattices,
        "feature_offsets is for the gradient epochs of model=hmm, with loss=mpe or loss=mmi.",
    )
    require(
        config.length_buckets == 1 or not isinstance(model, FrameScorer),
        f"{name} trains on windows of one length, so leave out length_buckets.",
    )


def training_examples(model: Model, pack: Pack, skipped: Skipped, pronouncer: Pronouncer) -> Examples:
    if isinstance(model, HMM):
        return TranscriptExamples(model, pack, skipped, pronouncer)
    if model.has_ctc:
        return CTCExamples(pack, skipped, pronouncer, model.inventory)
    if isinstance(model, WordProsody) and model.per_speaker:
        return SpeakerExamples(model, pack, skipped)
    return held_out_examples(model, pack, skipped)


def held_out_examples(model: Model, pack: Pack, skipped: Skipped) -> Examples:
    """The examples for validation, in the form that the model's `heads` takes."""
    return (
        FrameExamples(model, pack, skipped)
        if isinstance(model, FrameScorer)
        else SyllableExamples(pack, skipped, model.inventory)
    )


def batch_augmenter(model: Model) -> Callable[[Any], Any] | None:
    """What the loader applies to the batches of gradient epochs, if anything."""
    return model.augmenter()


def training_heads(
    model: Model, loss: object, config: TrainConfig, ranks: int
) -> Callable[[Any], Sequence[Head | Tensor]]:
    """The function that turns a batch from the training loader into scores and targets for the loss."""
    if isinstance(loss, LatticeLoss):
        return CompetingLattices(model, loss, config.mce_margin, ranks, config.feature_offsets).losses
    if isinstance(model, HMM):
        return CompetingHypotheses(model, config.mce_margin, ranks).heads
    return (lambda batch: model.losses(batch.unpacked())) if model.augmenter() else model.losses


def prepare(checkpoint: Checkpoint) -> None:
    """Initialise the model's state, other than its weights, before training."""
    model = checkpoint.model
    if isinstance(model, SyllableScorer):
        model.set_variety_matrix(None)  # that of a model being fine-tuned would be stale
    if isinstance(model, HMM):
        model.start_training(checkpoint.recipe)


def finish(model: Model, train: Examples, config: TrainConfig) -> None:
    """Fit what is estimated on the training set once the weights are final."""
    if isinstance(model, FrameScorer) and isinstance(model, FrameScorer):
        fit_tandem(model, train)
    if config.varieties.matrix:
        fit_variety_matrix(model, Batches(train, config.batch_size))
