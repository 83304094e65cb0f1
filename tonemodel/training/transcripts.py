"""Training examples for HMMs: whole utterances with the graphs of their transcripts."""

from collections import defaultdict

import numpy as np

from tonemodel.alignment.base import spoken_words
from tonemodel.alignment.hmm import check_length
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.features.storage.store import Pack
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.batches import Transcribed, TranscribedBatch
from tonemodel.models.hmm.transcript import Transcript, spoken_slots, timed_slots
from tonemodel.models.speech import fits_audio
from tonemodel.training.examples import Examples

GROUP = 30
"""At most this many of a speaker's utterances share a transform in training."""


class TranscriptExamples(Examples):
    """Utterances with their transcript graphs. Any syllable times constrain the alignment.

    For a model with speaker transforms, the first item of a group fetches the whole group, and the others nothing.
    """

    def __init__(self, model: HMM, pack: Pack, skipped: Skipped, pronouncer: Pronouncer) -> None:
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
