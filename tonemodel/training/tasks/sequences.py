"""The task `sequences`: CTC on whole utterances, with the admissible readings of their syllables."""

from torch import Tensor

from tonemodel.errors import require
from tonemodel.features.augmentation.waveform.batch import Waveforms
from tonemodel.models.ctc.targets import CTCBatch
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.training.examples import Examples
from tonemodel.training.tasks.base import TrainingData
from tonemodel.training.tasks.bigram import BigramTask
from tonemodel.training.utterances import CTCExamples
from tonemodel.training.waveforms import as_speech


class SequenceTask(BigramTask):
    """The model's `losses` are those of CTC and, where the syllables have times, those of its other heads."""

    takes_waveforms = True

    @property
    def learns_from_text(self) -> bool:  # type: ignore[override]
        return not (isinstance(self.model, Ensemble) and self.model.tone_frames)

    def training_examples(self, data: TrainingData) -> Examples:
        require(
            len(data.pack) or self.learns_from_text or self.config.aligner,
            f"there is nothing to train on. {data.skipped.summary()} A model with tone_frames needs the syllables' "
            "times. To train a new one from the text alone, set model.tone_frames=false.",
        )
        return super().training_examples(data)

    def examples(self, data: TrainingData) -> Examples:
        return CTCExamples(data.pack, data.skipped, data.pronouncer, self.model.inventory)

    def from_waveforms(self, features: Tensor, batch: Waveforms) -> CTCBatch:
        return as_speech(features, batch)
