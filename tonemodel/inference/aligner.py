"""The forced aligner of a checkpoint."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

from numpy.typing import ArrayLike

from tonemodel.alignment.base import ForcedAligner, words_to_align
from tonemodel.alignment.ctc import CTCAligner
from tonemodel.alignment.hmm import HMMAligner
from tonemodel.alignment.result import Alignment
from tonemodel.alignment.variants import align_with_variants
from tonemodel.clock import SAMPLE_RATE
from tonemodel.errors import TonemodelError, require
from tonemodel.features.samples import as_recording
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.language import Language
from tonemodel.languages.registry import language_class
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.neural.ensemble import Ensemble

SHIPPED = "aligner"


class Aligner:
    """A forced aligner: finds the times of words, syllables and phones. Create one with `Aligner.load()`.

    Args:
        checkpoint: A loaded checkpoint whose model can align.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.checkpoint, self.model, self.backend = checkpoint, checkpoint.model, forced_aligner(checkpoint)

    @classmethod
    def load(cls, checkpoint: str | Path = "aligner") -> Self:
        """Load an aligner.

        Args:
            checkpoint: A run folder, a checkpoint file or the name of a shipped model.

        >>> Aligner.load().checkpoint.name
        'hmm'
        """
        return cls(Checkpoint.load(checkpoint))

    def align(
        self, samples: ArrayLike, text: str, sample_rate: int = SAMPLE_RATE, pronouncer: Language | None = None
    ) -> Alignment:
        """Align one recording with its text. Returns the timed words, a confidence and any mismatches.

        Args:
            samples: An array or tensor: (samples,) or (samples, channels).
            text: The transcript, in the model's language: for Mandarin, hanzi, pinyin or zhuyin.
            sample_rate: The rate of `samples`, in Hz.
            pronouncer: Converts the text to syllables. Give one to use a dictionary of your own.

        >>> import numpy as np
        >>> samples = np.random.default_rng(0).normal(0, 0.1, 16000)  # in place of a second of speech
        >>> [syllable.pinyin for syllable in Aligner.load().align(samples, "ni3hao3").words[0].syllables]
        ['ni3', 'hao3']
        """
        words = words_to_align(text, None, pronouncer or self.backend.language)
        return align_with_variants(self.backend, self.backend.recipe.compute(as_recording(samples, sample_rate)), words)


def aligner_for(source: str, inventory: Inventory, checkpoints: Sequence[Checkpoint] = ()) -> Aligner:
    """The aligner that `aligner=` names, which must be of this language.

    The default one knows only Mandarin. In another language, one of the `checkpoints` or a shipped model stands in.
    """
    fix = "Give the run folder of a model=tone_ctc that was trained with the same language= as aligner=."
    if source == SHIPPED and not (language := language_class(inventory.language)).has_aligner:
        if own := [one for one in checkpoints if one.model.has_ctc or isinstance(one.model, HMM)]:
            return Aligner(own[0])
        require(source := language.ctc_model, f"there is no aligner for {inventory.name}. {fix}")
    aligner = Aligner.load(source)
    theirs = aligner.checkpoint.inventory
    require(
        theirs.is_like(inventory),
        f"aligner={source} is for {theirs.name} with the tones {list(theirs.tones)}, and the model is for "
        f"{inventory.name} with {list(inventory.tones)}. {fix}",
    )
    return aligner


def forced_aligner(checkpoint: Checkpoint) -> ForcedAligner:
    """The kind of aligner that suits the checkpoint's model."""
    if isinstance(checkpoint.model, HMM):
        return HMMAligner(checkpoint.model, checkpoint.recipe, checkpoint.fingerprint())
    if isinstance(checkpoint.model, Ensemble) and checkpoint.model.has_ctc:
        return CTCAligner(checkpoint.model, checkpoint.recipe, checkpoint.fingerprint())
    raise TonemodelError(f"a {checkpoint.name} model cannot align. Train one that can with experiment=aligner.")
