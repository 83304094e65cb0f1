from copy import deepcopy
from itertools import groupby, product

import numpy as np
import pytest
import torch
from coarticulation import BASES, SMALL, STREAMS, batch_of, confused_model, forced_states, planted_speech, trained
from gpu import simulated_gpu

from tonemodel.errors import TonemodelError
from tonemodel.losses.mce import MCELoss
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.transcript import Slot
from tonemodel.models.speech import Speech
from tonemodel.search.decoder.one_pass import Decoder
from tonemodel.search.lattice.paths import best_path, syllable_intervals
from tonemodel.search.lm.lexicon import Pronunciation
from tonemodel.training.tasks.competitors import CompetingHypotheses

SHARING = {**SMALL, "context_states": 60, "context_frames": 20}


def trace(model, base, left="sil", right="sil"):
    """The mean of the last column in each state of a syllable."""
    states = model.states(base, 1, *map(model.table.phones.index, (left, right)))
    return model.emissions.centres(0)[model.emissions.tying[states, 0], -1].numpy()


@pytest.fixture(scope="module")
def triphones():
    return trained(HMM(STREAMS, **SHARING, context="both", cross_syllable=True), planted_speech(60, 0, 2, 4))[0]


@pytest.mark.parametrize("sharing", ["tree", "backoff"])
@pytest.mark.parametrize(("context", "left", "right"), [("left", 2, 0), ("right", 0, 4), ("both", 2, 4)])
def test_planted_traces_of_the_neighbours_are_learned(sharing, context, left, right):
    model = HMM(
        STREAMS, **SMALL, context_states=100, context_frames=5, context=context, cross_syllable=True, sharing=sharing
    )
    trained(model, planted_speech(80, 0, left, right))
    expected = np.repeat([-left + right, left - right], 3)
    np.testing.assert_allclose(trace(model, "ma", "u", "s"), expected, atol=0.9)
    assert model.state_count <= len(model.table) + 100
    assert model.states("xing", 1) == model.table.states("xing", 1)


def test_a_demiphones_halves_hear_one_side_each_and_syllables_hear_nothing_unless_asked():
    demi, within = (
        trained(HMM(STREAMS, **SHARING, **settings), planted_speech(40, 0, 2, 4))[0]
        for settings in ({"context": "demi", "cross_syllable": True}, {"context": "both"})
    )
    changed = trace(demi, "ma", "a", "m") != trace(demi, "ma", "u", "s")
    assert changed.tolist() == [True, False, False, False, True, True]
    assert within.table.edges("ma", 1) == (0, 0) and trace(within, "ma")[1] - trace(within, "mu")[1] > 6


def test_a_rare_triphone_backs_off_to_its_right_biphone():
    model = HMM(STREAMS, **SHARING, context="both", cross_syllable=True, sharing="backoff")
    trained(model, planted_speech(40, 0, 0, 4))
    model.contexts.min_frames = 150  # more than a triphone has, and less than a biphone
    model.contexts.leaves.copy_(HMM(STREAMS, **SHARING, context="both").contexts.leaves)
    statistics = model.summarize(batch_of(model, planted_speech(80, 1, 0, 4)), "contexts")
    model.update({name: part.to_dense() for name, part in statistics.items()}, "contexts")
    never_before = "o"
    assert trace(model, "ma", never_before)[:3].max() > 3 and trace(model, "mu", never_before)[:3].min() < -3


def test_the_decoder_gets_the_models_states_in_every_context(triphones):
    acoustics, (_, *phones) = triphones.acoustics(), triphones.table.phones
    for base, left, right in product([*BASES, "huar"], phones[::3], phones[::2]):
        expected = triphones.states(base, 1, *map(triphones.table.phones.index, (left, right)))
        assert list(acoustics.states((base, 0), left, right)) == expected


def test_building_a_decoder_does_not_read_the_gpu_for_each_context(triphones):
    model = deepcopy(triphones)
    with simulated_gpu("cuda") as transfers:
        Decoder(model.to("cuda").acoustics(), [Pronunciation(base, ((base, 0),)) for base in BASES])
    assert 0 < transfers.downloads <= 5


def test_the_aligner_and_the_decoder_both_follow_the_contexts(triphones):
    decoder = Decoder(triphones.acoustics(), [Pronunciation(base, ((base, 0),)) for base in BASES])
    number = triphones.table.phones.index
    for frames, words in planted_speech(5, 1, 2, 4):
        expected = []
        for before, word, after in zip([None, *words], words, [*words[1:], None], strict=False):
            left = before.text[1] if before and before.end == word.start else "sil"
            right = after.text[0] if after and after.start == word.end else "sil"
            expected += triphones.states(word.text, 1, number(left), number(right))
        scores = triphones.scores(frames)
        lattice = decoder.decode(scores)
        assert [one.label for one in syllable_intervals(lattice, best_path(lattice))] == [word.text for word in words]
        for states in forced_states(triphones, frames, words), decoder.states(lattice, best_path(lattice), scores):
            spoken = triphones.origins()[states] < triphones.table.silence
            assert [state for state, _ in groupby(states[spoken].tolist())] == expected


def test_contexts_survive_other_readings_and_unpronounceable_stretches(triphones):
    frames, words = next(planted_speech(1, 2, 2, 4))
    slots = [Slot((("xing", 1), (word.text, 1)), -8.0) for word in words]
    slots[2] = Slot((), -8.0)
    transcript = triphones.transcript(slots)
    owners = transcript.owners[triphones.align(transcript, triphones.scores(frames), 1e4).nodes]
    assert {(slot, reading) for slot, reading, _ in owners.tolist() if reading >= 0} == {(0, 1), (1, 1), (3, 1), (4, 1)}


def test_tones_keep_their_own_stream_under_contexts():
    speech = [
        (np.c_[x, np.full(len(x), 3.0 * (n % 2))].astype("f4"), w)
        for n, (x, w) in enumerate(planted_speech(40, 0, 2, 4))
    ]
    for _, words in speech[1::2]:
        for word in words:
            object.__setattr__(word.syllables[0], "tone", 4)
    settings = SHARING | {
        "units": "toneme_cts",
        "tying": {"pitch": "tone"},
        "context": "both",
        "cross_syllable": True,
    }
    model, _ = trained(HMM(STREAMS | {"pitch": 1}, **settings), speech)
    assert model.contexts.count > 20
    assert model(Speech.from_words(*zip(*speech[:2], strict=True))).argmax(1).tolist() == [0] * 5 + [3] * 5


def test_mce_mends_a_model_that_confuses_two_phones():
    model = confused_model()
    competitors, batch = CompetingHypotheses(model, margin=0.5), batch_of(model, planted_speech(4, 1))
    optimizer, errors = torch.optim.SGD(model.parameters(), 1.0), []
    for _ in range(6):
        (head,) = competitors.heads(batch)
        errors.append(int((head.scores.argmax(1) != head.targets).sum()))
        optimizer.zero_grad()
        (head.weight * MCELoss()(head.scores, head.targets)).backward()
        optimizer.step()
    assert errors[0] >= 3 and errors[-1] == 0


def test_a_margin_turns_near_misses_into_errors():
    model, _ = trained(HMM(STREAMS, **SMALL), planted_speech(20, 0))
    batch = batch_of(model, planted_speech(4, 1))
    (plain,), (wide,) = (CompetingHypotheses(model, margin).heads(batch) for margin in (0.0, 20.0))
    assert wide.weight > plain.weight + 3
    assert (wide.scores[:, 1] > wide.scores[:, 0]).float().mean() > 0.8


@pytest.mark.parametrize(
    "settings",
    [
        {"cross_syllable": True},
        {"sharing": "tree"},
        {"context": "right", "context_states": 5},
        {"context": "demi", "states": 1},
        {"codewords": 3},
        {"codebook": "phone"},
        {"codebook": []},
    ],
)
def test_settings_without_a_meaning_are_refused(settings):
    with pytest.raises(TonemodelError):
        HMM(STREAMS, **SMALL, **settings)
