"""Training examples for HMMs: whole utterances with the graphs of their transcripts."""

import numpy as np

from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.features.store import Pack
from tonemodel.inference.aligner import check_length, spoken_words
from tonemodel.models.hmm.acoustic import HMM, Transcribed, TranscribedBatch
from tonemodel.models.hmm.transcript import Transcript, spoken_slots, timed_slots
from tonemodel.models.speech import fits_audio
from tonemodel.phonology.pronunciation import Pronouncer
from tonemodel.training.examples import Examples


class TranscriptExamples(Examples):
    """An utterance with times keeps its syllables near them. One without is placed by the model alone."""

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

    def __len__(self) -> int:
        return len(self.transcripts)

    def fetch(self, items: np.ndarray) -> TranscribedBatch:
        chosen = (self.transcripts[item] for item in items)
        return TranscribedBatch([Transcribed(index, self.pack[index], transcript) for index, transcript in chosen])
