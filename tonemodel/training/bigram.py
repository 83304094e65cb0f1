"""Fitting a model's bigram of tonal syllables, once its weights and its temperature are final."""

from collections.abc import Iterable, Iterator

import torch
from torch.nn.functional import cross_entropy

from tonemodel.clock import to_frame
from tonemodel.corpus.records import Utterance
from tonemodel.models.encoder.bigram import PHRASE_GAP
from tonemodel.models.interfaces import BigramModel
from tonemodel.phonology.markers import without_markers
from tonemodel.phonology.pinyin import TonalSyllable
from tonemodel.phonology.pronunciation import Pronouncer
from tonemodel.training.batches import Batches
from tonemodel.training.examples import Examples

Phrase = list[TonalSyllable]

_WEIGHTS = torch.cartesian_prod(torch.linspace(0.6, 1.2, 13), torch.linspace(0, 1.2, 25))


def spoken_phrases(utterances: Iterable[Utterance]) -> Iterator[Phrase]:
    """The syllables of aligned utterances, divided at pauses."""
    for utterance in utterances:
        phrase: Phrase = []
        end = 0
        for syllable in utterance.syllables:
            if phrase and to_frame(syllable.start) - end >= PHRASE_GAP:
                yield phrase
                phrase = []
            phrase.append((syllable.base, syllable.tone))
            end = to_frame(syllable.end)
        yield phrase


def written_phrases(lines: Iterable[str], pronouncer: Pronouncer) -> Iterator[Phrase]:
    """The syllables of lines of text as they would be spoken, divided at punctuation and at unknown words."""
    for line in lines:
        phrase: Phrase = []
        for word in pronouncer.words(without_markers(line)):
            phrase += [(reading.base, reading.tone) for reading in word.readings]
            if word.pause_after or not word.readings:
                yield phrase
                phrase = []
        yield phrase


@torch.no_grad()
def calibrate_bigram(model: BigramModel, dev: Examples | None) -> None:
    """Give the bigram the weights under which the held-out tones of the syllables that it revises are likeliest."""
    bigram, found = model.syllable_bigram(), []
    if bigram.is_empty or not dev:
        return
    bigram.set_weights(1, 1)
    for speech, tones in Batches(dev, 1):
        analysis = model.analyse(speech.frames.to(model.device))
        posteriors = model.calibrated(analysis.scores(speech.spans), speech)
        evidence = analysis.revised(posteriors, speech.spans) - posteriors
        changed = evidence.any(1).cpu()
        found.append((torch.stack([posteriors, evidence], dim=2).cpu()[changed], tones[changed]))
    scores, tones = map(torch.cat, zip(*found, strict=True))
    if len(tones):
        losses = [cross_entropy(scores @ weights, tones, label_smoothing=1 / (len(tones) + 1)) for weights in _WEIGHTS]
        bigram.set_weights(*_WEIGHTS[torch.stack(losses).argmin()].tolist())
