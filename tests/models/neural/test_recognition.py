"""What the frame head and the bigram add to CTC's syllables."""

from types import SimpleNamespace

import torch
from torch.nn.functional import one_hot

from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.models.ctc.labels import CTCPosteriors
from tonemodel.models.neural.bigram import SyllableBigram
from tonemodel.models.neural.recognition import JointAnalysis
from tonemodel.models.neural.segmentation import frame_classes


def found(spikes, spans, phrases=()):
    """The bases, where `spikes` maps a step to the probabilities of its syllables, and the frame head finds `spans`."""
    joint = torch.full((25, len(MANDARIN.bases), 5), 1e-10)
    for step, syllables in spikes.items():
        for syllable, probability in syllables.items():
            joint[step, MANDARIN.bases.index(syllable[:-1]), int(syllable[-1]) - 1] = probability
    mass = joint.sum((1, 2))
    parts = torch.stack([1 - mass, mass], dim=1), joint.sum(2), joint.sum(1)
    posteriors = CTCPosteriors(*(part.log().log_softmax(1) for part in parts))
    classes = frame_classes(torch.tensor(spans).view(-1, 2).long(), torch.zeros(len(spans), dtype=torch.long), 100)
    bigram = SyllableBigram(MANDARIN, (0.3, 0.1, 0.4))
    bigram.count(phrases)
    classes, encoding = (9.0 * one_hot(classes, 16)).log_softmax(1), SimpleNamespace(bigram=bigram)
    return JointAnalysis(100, posteriors, classes, None, lambda own: own, MANDARIN, encoding).find().bases


def test_weak_spikes_within_a_syllable_of_the_frame_head_are_one_syllable():
    spikes = {8: {"ma3": 0.2}, 11: {"na3": 0.45}, 14: {"ma3": 0.15}}
    assert found(spikes, [(20, 75)]) == ["na"]
    assert found(spikes, []) == []


def test_a_strong_spike_needs_no_frame_head_and_gains_no_second():
    spikes = {4: {"ni2": 0.9}, 12: {"hao3": 0.9}, 15: {"ao3": 0.3}}
    assert found(spikes, [(35, 70)]) == ["ni", "hao"]


def test_the_bigram_settles_a_doubtful_base_in_a_phrase_but_not_in_a_word():
    phrases = [[("zhong", 1), ("guo", 2)]] * 30 + [[("ni", 2), ("hao", 3)]] * 300
    word = {5: {"zong1": 0.55, "zhong1": 0.4}, 10: {"guo2": 0.95}}
    phrase, spans = word | {15: {"ren2": 0.95}}, [(10, 30), (30, 50), (50, 70)]
    assert found(phrase, spans, phrases) == ["zhong", "guo", "ren"]
    assert found(phrase, spans) == ["zong", "guo", "ren"]
    assert found(word, spans[:2], phrases) == ["zong", "guo"]
