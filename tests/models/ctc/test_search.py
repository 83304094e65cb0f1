"""Recognition, decoding and alignment from planted CTC posteriors."""

import math

import numpy as np
import pytest
import torch

from tonemodel.alignment.ctc import align_slots
from tonemodel.errors import TonemodelError
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.pinyin import BASES
from tonemodel.models.ctc.acoustics import CTCAcoustics
from tonemodel.models.ctc.analysis import CTCAnalysis
from tonemodel.models.ctc.labels import UNITS, CTCPosteriors, unit_labels
from tonemodel.models.hmm.transcript import Slot
from tonemodel.models.neural.segmentation import frame_classes
from tonemodel.search.decoder.one_pass import Decoder
from tonemodel.search.lattice.paths import best_path, syllable_intervals, word_intervals
from tonemodel.search.lm.lexicon import Pronunciation


def planted(spikes, frames=100, spans=None):
    """`spikes` maps a step to the probabilities of its tonal syllables. The rest is the blank's."""
    steps = -(-frames // 4)
    mass, bases, tones = torch.full((steps,), 1e-6), torch.full((steps, len(BASES)), 1e-8), torch.full((steps, 5), 1e-8)
    for step, syllables in spikes.items():
        mass[step] = sum(syllables.values())
        for syllable, probability in syllables.items():
            bases[step, BASES.index(syllable[:-1])] += probability
            tones[step, int(syllable[-1]) - 1] += probability
    parts = torch.stack([1 - mass, mass], dim=1), bases, tones
    classes = None
    if spans:
        classes = frame_classes(torch.tensor(spans), torch.zeros(len(spans), dtype=torch.long), frames)
        classes = (5.0 * torch.nn.functional.one_hot(classes, 16)).log_softmax(1)
    posteriors = CTCPosteriors(*(part.log().log_softmax(1) for part in parts))
    return CTCAnalysis(frames, posteriors, classes, lambda _, scores: scores, lambda spans: spans, MANDARIN)


def recognised(analysis):
    spans, bases = analysis.find()
    return [f"{base}{tone + 1}" for base, tone in zip(bases, analysis.scores(spans).argmax(1).tolist(), strict=True)]


def decoded(analysis, lexicon=None):
    spikes = analysis.spikes
    candidates = spikes, analysis.spans(spikes.anchors[spikes.likely]), analysis.spans(spikes.anchors)
    acoustics = CTCAcoustics(lambda _: candidates, MANDARIN)
    lattice = Decoder(acoustics, lexicon).decode(acoustics.scores(np.zeros((analysis.frames, 1))))
    return lattice, best_path(lattice)


def slots(*readings):
    return [Slot(tuple((one[:-1], int(one[-1])) for one in own.split()), 0.0) for own in readings]


SPOKEN = {4: {"ni2": 0.9, "li2": 0.09}, 9: {"hao3": 0.99}, 19: {"ma5": 0.8}}
SPANS = [(10, 27), (27, 52), (70, 88)]


def test_every_kind_of_unit_sums_the_tonal_syllables():
    posteriors = planted({0: {"ni2": 0.5, "li2": 0.2, "ai2": 0.1}}, 4).posteriors
    found = {
        label: value
        for units in UNITS
        for label, value in zip(
            unit_labels(MANDARIN, units), posteriors.matrix(units, MANDARIN)[0].exp().tolist(), strict=True
        )
    }
    expected = {"<blank>": 0.2, "ni2": 0.5, "li": 0.2, "tone2": 0.8, "l": 0.2, "#": 0.1, "i2": 0.7, "ni3": 0}
    assert {label: found[label] for label in expected} == pytest.approx(expected, abs=1e-4)
    assert [posteriors.matrix(units, MANDARIN).exp().sum().item() for units in UNITS] == pytest.approx([1] * len(UNITS))


@pytest.mark.parametrize(
    ("spikes", "expected"),
    [
        ({}, []),
        ({5: {"ma3": 0.4}, 6: {"ma3": 0.4}}, ["ma3"]),  # spread over two steps
        ({5: {"ma3": 0.95}, 6: {"ma3": 0.9}, 7: {"ma2": 0.7}}, ["ma3"]),  # a fall and a rise are one syllable
        ({5: {"ma1": 0.9}, 6: {"ma1": 0.05}, 7: {"ma5": 0.9}}, ["ma1", "ma5"]),
        ({5: {"ta1": 0.9}, 6: {"de5": 0.9}}, ["ta1", "de5"]),
        ({5: {"ta1": 0.9}, 9: {"de5": 0.3}}, ["ta1"]),
    ],
)
def test_a_spike_is_one_syllable(spikes, expected):
    assert recognised(planted(spikes)) == expected


def test_the_frame_head_gives_the_boundaries_and_without_it_they_lie_half_way():
    assert planted(SPOKEN, spans=SPANS).find().spans.tolist() == [list(span) for span in SPANS]
    first, second, third = planted(SPOKEN).find().spans.tolist()
    assert first[1] == second[0] == pytest.approx((18 + 38) / 2, abs=1)
    assert second[1] < third[0] < 78 < third[1] < 100


def test_a_decoded_path_has_its_ctc_score_and_the_times_of_whole_syllables():
    lattice, path = decoded(planted(SPOKEN, spans=SPANS))
    found = syllable_intervals(lattice, path)
    assert [syllable.label for syllable in found] == ["ni2", "hao3", "ma5"]
    np.testing.assert_allclose([syllable[:2] for syllable in found], np.array(SPANS) / 100)
    assert lattice.acoustic[path].sum() == pytest.approx(math.log(0.9 * 0.99 * 0.8), abs=1e-3)


@pytest.mark.parametrize(("word", "score"), [("li2 hao3 de5 ma5", 0.09 * 0.2 * 0.8), ("ni2 hao3", 0.9 * 0.8 * 0.2)])
def test_the_lexicon_can_add_an_unlikely_syllable_or_drop_a_likely_one(word, score):
    entry = Pronunciation("词", tuple((one[:-1], int(one[-1])) for one in word.split()))
    lattice, path = decoded(planted({**SPOKEN, 12: {"de5": 0.2}}, spans=SPANS), [entry])
    assert [found.label for found in word_intervals(lattice, path)] == ["词"]
    assert lattice.acoustic[path].sum() == pytest.approx(math.log(0.99 * score), abs=0.7)  # pauses cost a little


@pytest.mark.parametrize("cut", [SPANS[1][0] + 3, SPANS[1][1] - 3])
def test_a_syllable_is_kept_when_a_long_recording_is_cut_inside_it(cut, monkeypatch):
    monkeypatch.setattr(Decoder, "_cuts", lambda *_: [cut])
    assert [found.label for found in syllable_intervals(*decoded(planted(SPOKEN, spans=SPANS)))] == [
        "ni2",
        "hao3",
        "ma5",
    ]


@pytest.mark.parametrize("frames", [3, 5, 40])
def test_silence_decodes_to_nothing(frames):
    assert word_intervals(*decoded(planted({}, frames))) == []


def test_alignment_chooses_a_reading_by_its_base_and_passes_over_a_foreign_word():
    analysis = planted({**SPOKEN, 15: {"kei1": 0.9}}, spans=SPANS)
    found, confidence = align_slots(analysis, slots("ni4", "gao1 hao4", "", "ma1"))
    assert [syllable.pinyin for syllable in found] == ["ni4", "hao4", "ma1"]
    np.testing.assert_allclose([(s.start, s.end) for s in found], np.array(SPANS) / 100)
    assert confidence > 0.9


def test_another_text_is_doubted_and_one_that_is_too_long_is_refused():
    assert align_slots(planted(SPOKEN), slots("zai4", "jian4", "le5"))[1] < 0.1
    with pytest.raises(TonemodelError, match="30 syllables do not fit"):
        align_slots(planted(SPOKEN), slots(*["ma1"] * 30))
