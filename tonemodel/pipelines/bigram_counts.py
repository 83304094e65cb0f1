"""Counts a model's bigram of tonal syllables in the training labels and in `texts`, without the held-out sentences."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
import torch

from tonemodel.clock import to_frame
from tonemodel.corpus.records import Utterance
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.languages.mandarin.markers import without_markers
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.languages.words import TonalSyllable
from tonemodel.models.neural.bigram import PHRASE_GAP
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.pipelines.corpora import Corpus
from tonemodel.pipelines.held_out import sentence_of
from tonemodel.pipelines.lm_sources import without_sentences
from tonemodel.progress import note, progress
from tonemodel.search.lm.sentences import sentence_hashes

_SENTENCE_END = re.compile("[。！？!?]")


def count_bigram(
    checkpoint: Checkpoint,
    wanted: bool | None,
    corpus: Corpus,
    train: Sequence[Utterance],
    texts: dict[str, list[str]],
    held_out: Sequence[Utterance],
) -> None:
    """Count the bigram anew, remove it or keep it, as `wanted` is true, false or None."""
    assert isinstance(checkpoint.model, Ensemble)
    bigram = checkpoint.model.bigram
    if wanted is False:
        bigram.clear()
        checkpoint.sentences = None
    if not wanted:
        return
    excluded = set(map(sentence_of, held_out))
    # A sentence counts once, however many speakers, corpora and perturbed copies have it.
    spoken = {sentence_of(utterance): utterance for utterance in reversed(train)}
    lines = [line for source in without_sentences(texts, excluded).values() for line in source]
    bigram.count(
        chain(
            _spoken_phrases(utterance for sentence, utterance in spoken.items() if sentence not in excluded),
            _written_phrases(progress(lines, "Pronouncing"), corpus.pronouncer),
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


def _written_phrases(lines: Iterable[str], pronouncer: Pronouncer) -> Iterator[list[TonalSyllable]]:
    """The syllables of lines of text as they would be spoken, divided at punctuation and at unknown words."""
    for line in lines:
        phrase: list[TonalSyllable] = []
        for word in pronouncer.words(without_markers(line)):
            phrase += [(reading.base, reading.tone) for reading in word.readings]
            if word.pause_after or not word.readings:
                yield phrase
                phrase = []
        yield phrase
