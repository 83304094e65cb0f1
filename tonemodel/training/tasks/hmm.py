"""The task `hmm`: whole utterances with the graphs of their transcripts."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from tonemodel.algorithms.statistics import Statistics, accumulate
from tonemodel.alignment.base import spoken_words
from tonemodel.alignment.hmm import check_length
from tonemodel.config.records import TrainConfig
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, require
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.pack import Pack
from tonemodel.features.storage.store import FeatureStore
from tonemodel.languages.language import Language
from tonemodel.losses.lattice import LatticeLoss
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.batches import Transcribed, TranscribedBatch
from tonemodel.models.hmm.transcript import Transcript, spoken_slots, timed_slots
from tonemodel.models.speech import fits_audio
from tonemodel.progress import note
from tonemodel.training.batches import Batches
from tonemodel.training.examples import Examples
from tonemodel.training.tasks.base import Criterion, Losses, Task, TrainingData
from tonemodel.training.tasks.competitors import CompetingHypotheses, CompetingLattices

GROUP = 30
"""At most this many of a speaker's utterances share a transform in training."""

FEMALE_HZ = 165.0
"""A speaker whose mean pitch is above this counts as female. Few corpora have reliable gender labels."""


class HMMTask(Task):
    """EM on the transcripts, and then gradient epochs of MCE, MMI or MPE against the decoder's hypotheses."""

    model: HMM
    learns_from_text = True

    @property
    def on_lattices(self) -> bool:
        return isinstance(self.loss, LatticeLoss)

    @property
    def criterion(self) -> Criterion:
        return torch.nn.CrossEntropyLoss() if self.on_lattices else self.loss  # dev has tones, and no lattices

    @staticmethod
    def own_settings(config: TrainConfig, loss: object) -> dict[str, object]:
        return {
            "mce_margin is for model=hmm": config.mce_margin,
            "a lattice loss is for model=hmm": isinstance(loss, LatticeLoss),
            "feature_offsets is for model=hmm": config.feature_offsets,
        }

    def check(self) -> None:
        super().check()
        require(self.epochs or not self.config.mce_margin, "mce_margin is for the gradient epochs of model=hmm.")
        require(self.epochs or not self.on_lattices, "a lattice loss is for gradient epochs. Add trainer.max_epochs=1.")
        if self.config.feature_offsets:
            require(
                not self.model.speaker_transform,
                "feature_offsets cannot be trained for a model with a speaker_transform.",
            )
            require(self.on_lattices, "feature_offsets is for gradient epochs with loss=mpe or loss=mmi.")

    def examples(self, data: TrainingData) -> Examples:
        return TranscriptExamples(self.model, data.pack, data.skipped, data.pronouncer)

    def start(self) -> None:
        self.model.start_training(self.checkpoint.recipe)

    def losses(self, ranks: int) -> Losses:
        margin = self.config.mce_margin
        if self.on_lattices:
            return CompetingLattices(self.model, self.loss, margin, ranks, self.config.feature_offsets).losses
        return CompetingHypotheses(self.model, margin, ranks).heads

    def finish(self, train: Examples, data: TrainingData) -> None:
        """Set the means of each gender, if the model has those, by an EM pass over its speakers."""
        if not self.model.genders:
            return
        speakers = [utterance.speaker for utterance in data.pack.utterances]
        female, count = female_speakers(data.pack.utterances, data.cache), len(set(speakers))
        note(f"By their pitch, {len(female)} of the {count} training speakers count as female.")
        if len(female) in (0, count):
            note("Warning: with speakers of one gender only, model.genders has no effect.")
        totals: list[Statistics] = [{}, {}]
        for batch in Batches(train, 64):
            for gender, total in enumerate(totals):
                own = [one for one in batch.utterances if (speakers[one.number] in female) == gender]
                accumulate(total, self.model.summarize(TranscribedBatch(own), "EM"))
        self.model.genders.update(totals)


class TranscriptExamples(Examples):
    """Utterances with their transcript graphs. Any syllable times constrain the alignment.

    For a model with speaker transforms, the first item of a group fetches the whole group, and the others nothing.
    """

    def __init__(self, model: HMM, pack: Pack, skipped: Skipped, pronouncer: Language) -> None:
        self.pack = pack
        self.transcripts: list[tuple[int, Transcript]] = []
        for index, utterance in enumerate(pack.utterances):
            frames = len(pack[index])
            if utterance.words and not fits_audio(utterance, frames, skipped):
                continue
            try:
                if utterance.words:
                    slots = timed_slots(utterance.words)
                else:
                    slots = spoken_slots(spoken_words(utterance.text, utterance.pinyin, pronouncer), alternatives=False)
                check_length(model, slots, frames)
            except TonemodelError as error:
                skipped.add(utterance.id, utterance.audio.path, str(error))
            else:
                self.transcripts.append((index, model.transcript(slots)))
        voices = defaultdict(list)
        for item, (index, _) in enumerate(self.transcripts):
            voices[pack.utterances[index].voice].append(item)
        size = GROUP if model.speaker_transform else 1
        groups = (group for items in voices.values() for group in np.array_split(items, -(-len(items) // size)))
        self.groups = {int(group[0]): group for group in groups}

    def __len__(self) -> int:
        return len(self.transcripts)

    def lengths(self) -> np.ndarray:
        return self.pack.lengths[[index for index, _ in self.transcripts]]

    def fetch(self, items: np.ndarray) -> TranscribedBatch:
        chosen = ((*self.transcripts[member], item) for item in items for member in self.groups.get(item, ()))
        return TranscribedBatch([Transcribed(index, self.pack[index], said, group) for index, said, group in chosen])


def female_speakers(utterances: Sequence[Utterance], cache: Path) -> set[str]:
    sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2))
    store = FeatureStore(Recipe({"pitch": {"extractor": "neural", "steps": ["log"]}}), cache)
    for utterance, pitch in store.stream(utterances, Skipped()):
        sums[utterance.speaker] += np.nansum(pitch), np.isfinite(pitch).sum()
    return {speaker for speaker, (total, count) in sums.items() if total > count * math.log(FEMALE_HZ)}
