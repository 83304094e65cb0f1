"""A trained model, ready to be run on utterances."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import torch

from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.features.cache import default_cache
from tonemodel.features.store import FeatureStore
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.models.speech import Speech, fits_audio
from tonemodel.progress import progress


class Predictor:
    """A checkpoint's model together with the features that it was trained on."""

    def __init__(self, checkpoint: Checkpoint, cache: Path | None = None) -> None:
        self.checkpoint, self.model, self.labels = checkpoint, checkpoint.model.eval(), checkpoint.model.labels
        self.store = FeatureStore(checkpoint.recipe, cache or default_cache())

    def features(self, utterances: Iterable[Utterance], skipped: Skipped) -> Iterator[tuple[Utterance, np.ndarray]]:
        """Each readable utterance with its (frames, D) features."""
        utterances = list(utterances)
        return progress(self.store.stream(utterances, skipped), f"Running {self.checkpoint.name}", len(utterances))

    @torch.no_grad()
    def tone_posteriors(
        self, utterances: Iterable[Utterance], skipped: Skipped
    ) -> Iterator[tuple[Utterance, np.ndarray]]:
        """Each aligned utterance with the (syllables, 5) probabilities of its tones."""
        for utterance, frames in self.features(utterances, skipped):
            if fits_audio(utterance, len(frames), skipped):
                speech = Speech.from_words([frames], [utterance.words]).to(self.model.device)
                yield utterance, self.model.tone_posteriors(speech).exp().float().cpu().numpy()


def load(
    checkpoint: str | Path, device: str = "cpu", cache: str | Path | None = None, allow_code: bool = False
) -> Predictor:
    """A predictor for a run folder, a checkpoint file or the name of a shipped model.

    `allow_code` lets a checkpoint import the user's own model class that it names.
    """
    loaded = Checkpoint.load(checkpoint, allow_code)
    try:
        loaded.model.to(device)
    except (RuntimeError, AssertionError, TypeError) as error:
        raise TonemodelError(f"cannot use device '{device}': {str(error).splitlines()[0]}") from error
    return Predictor(loaded, Path(cache) if cache else None)
