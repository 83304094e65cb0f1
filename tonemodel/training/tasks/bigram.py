"""A model's bigram of tonal syllables: counted in the training labels and in `texts`, and weighted on dev.

The held-out sentences are never counted.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import torch
from torch.nn.functional import cross_entropy

from tonemodel.clock import to_frame
from tonemodel.config.records import TrainConfig
from tonemodel.corpus.records import Utterance
from tonemodel.errors import require
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.languages.language import Language
from tonemodel.languages.words import TonalSyllable
from tonemodel.models.neural.bigram import PHRASE_GAP
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.progress import note, progress
from tonemodel.search.lm.sentences import sentence_hashes, sentence_of
from tonemodel.search.lm.sources import read_sources, without_sentences
from tonemodel.training.batches import Batches
from tonemodel.training.examples import Examples
from tonemodel.training.tasks.base import Task, TrainingData

_SENTENCE_END = re.compile("[。！？!?]")
_BIGRAM_WEIGHTS = torch.cartesian_prod(torch.linspace(0.6, 1.2, 13), torch.linspace(0, 1.2, 25))


class BigramTask(Task):
    """The base of the tasks that may end with a bigram."""

    @staticmethod
    def own_settings(config: TrainConfig, loss: object) -> dict[str, object]:
        return {
            "bigram=true is for model=tone_encoder": config.bigram,
            "texts= is for the bigram of model=tone_encoder": config.texts,
        }

    def check(self) -> None:
        super().check()
        model, config = self.model, self.config
        require(config.bigram or not config.texts, "texts= is for the bigram, so add bigram=true, or set texts=null.")
        require(
            not config.bigram or (isinstance(model, Ensemble) and model.settings.identity_weight > 0),
            "bigram=true is for model=tone_encoder, with model.identity_weight above 0.",
        )
        self.texts = read_sources(config.texts)  # now, so that a missing file does not wait for the end

    def finish(self, train: Examples, data: TrainingData) -> None:
        if self.config.bigram and not all(utterance.words for utterance in data.pack.utterances):
            note("Warning: bigram=true does nothing without the syllables' times, which aligner= gives.")
        elif isinstance(self.model, Ensemble):
            count_bigram(self.checkpoint, self.config.bigram, data, self.texts)

    def calibrate(self, dev: Examples) -> None:
        super().calibrate(dev)
        if isinstance(self.model, Ensemble):
            calibrate_bigram(self.model, dev)


def count_bigram(checkpoint: Checkpoint, wanted: bool | None, data: TrainingData, texts: dict[str, list[str]]) -> None:
    """Count the bigram anew, remove it or keep it, as `wanted` is true, false or None."""
    assert isinstance(checkpoint.model, Ensemble)
    bigram = checkpoint.model.bigram
    if wanted is False:
        bigram.clear()
        checkpoint.sentences = None
    if not wanted:
        return
    excluded = set(map(sentence_of, data.held_out))
    # A sentence counts once, however many speakers, corpora and perturbed copies have it.
    spoken = {sentence_of(utterance): utterance for utterance in reversed(data.pack.utterances)}
    lines = [line for source in without_sentences(texts, excluded).values() for line in source]
    bigram.count(
        chain(
            _spoken_phrases(utterance for sentence, utterance in spoken.items() if sentence not in excluded),
            _written_phrases(progress(lines, "Pronouncing"), data.pronouncer),
        )
    )
    checkpoint.sentences = counted_sentences([*(spoken.keys() - excluded), *lines])
    if bigram.is_empty:
        note("The model has no bigram: outside the sentences of dev and test, no two syllables follow each other.")


def counted_sentences(lines: Iterable[str]) -> torch.Tensor:
    """What a checkpoint stores of its bigram's text: a hash of each line, and of each sentence of a longer one."""
    sentences = {sentence for line in lines for sentence in (line, *_SENTENCE_END.split(line)) if sentence}
    return torch.from_numpy(np.unique(sentence_hashes(sentences).view(np.int64)))


def _spoken_phrases(utterances: Iterable[Utterance]) -> Iterator[list[TonalSyllable]]:
    """The syllables of aligned utterances, divided at pauses."""
    for utterance in utterances:
        phrase: list[TonalSyllable] = []
        end = 0
        for syllable in utterance.syllables:
            if phrase and to_frame(syllable.start) - end >= PHRASE_GAP:
                yield phrase
                phrase = []
            phrase.append((syllable.base, syllable.tone))
            end = to_frame(syllable.end)
        yield phrase


def _written_phrases(lines: Iterable[str], pronouncer: Language) -> Iterator[list[TonalSyllable]]:
    """The syllables of lines of text as they would be spoken, divided at punctuation and at unknown words."""
    for line in lines:
        phrase: list[TonalSyllable] = []
        for word in pronouncer.unmarked_words(line):
            phrase += [(reading.base, reading.tone) for reading in word.readings]
            if word.pause_after or not word.readings:
                yield phrase
                phrase = []
        yield phrase


@torch.no_grad()
def calibrate_bigram(model: Ensemble, dev: Examples) -> None:
    """Give the bigram the weights under which the held-out tones of the syllables that it revises are likeliest."""
    bigram, found = model.bigram, []
    if bigram.is_empty:
        return
    weights, bigram.weights = bigram.weights, torch.ones(2)
    for speech, tones in Batches(dev, 1):
        analysis = model.analyse(speech.frames.to(model.device))
        posteriors = model.calibrated(analysis.scores(speech.spans), speech)
        evidence = analysis.revised(posteriors, speech.spans) - posteriors
        changed = evidence.any(1).cpu()
        found.append((torch.stack([posteriors, evidence], dim=2).cpu()[changed], tones[changed]))
    scores, tones = map(torch.cat, zip(*found, strict=True))
    if len(tones):
        smoothing = 1 / (len(tones) + 1)
        losses = [cross_entropy(scores @ pair, tones, label_smoothing=smoothing) for pair in _BIGRAM_WEIGHTS]
        weights = _BIGRAM_WEIGHTS[torch.stack(losses).argmin()].clone()
    bigram.weights = weights
