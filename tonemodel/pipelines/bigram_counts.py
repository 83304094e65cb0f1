"""Counts a model's bigram of tonal syllables in the training labels and in `texts`, without the held-out sentences."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from tonemodel.clock import to_frame
from tonemodel.corpus.records import Utterance
from tonemodel.models.encoder.bigram import PHRASE_GAP
from tonemodel.models.interfaces import BigramModel
from tonemodel.phonology.markers import without_markers
from tonemodel.phonology.pinyin import TonalSyllable
from tonemodel.phonology.pronunciation import Pronouncer
from tonemodel.pipelines.corpora import Corpus
from tonemodel.pipelines.lm_sources import without_sentences
from tonemodel.progress import note, progress
from tonemodel.search.lm.sentences import normalised


def count_bigram(
    model: BigramModel,
    corpus: Corpus,
    train: Sequence[Utterance],
    texts: dict[str, list[str]],
    held_out: Sequence[Utterance],
) -> None:
    """Count the bigram anew, remove it or keep it, as the config's `bigram` says."""
    bigram, wanted = model.syllable_bigram(), corpus.config["bigram"]
    if wanted is False:
        bigram.clear()
    if not wanted:
        return
    excluded = set(map(_sentence, held_out))
    # A sentence counts once, however many speakers, corpora and perturbed copies have it.
    spoken = {_sentence(utterance): utterance for utterance in reversed(train)}
    lines = [line for source in without_sentences(texts, excluded).values() for line in source]
    bigram.count(
        chain(
            _spoken_phrases(utterance for sentence, utterance in spoken.items() if sentence not in excluded),
            _written_phrases(progress(lines, "Pronouncing"), corpus.pronouncer),
        )
    )
    if bigram.is_empty:
        note("The model has no bigram: outside the sentences of dev and test, no two syllables follow each other.")


def _sentence(utterance: Utterance) -> str:
    return normalised(utterance.text or utterance.pinyin or " ".join(one.pinyin for one in utterance.syllables))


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
