from copy import deepcopy

import numpy as np
import pytest
import torch
from coarticulation import SMALL, STREAMS, batch_of, confused_model, planted_speech, trained

from tonemodel.algorithms.mixture import GaussianMixtures
from tonemodel.losses.lattice import MMILoss, MPELoss
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.batches import Transcribed, TranscribedBatch
from tonemodel.models.hmm.offsets import FeatureOffsets
from tonemodel.models.hmm.transcript import timed_slots
from tonemodel.search.decoder.beam import Pruning
from tonemodel.search.decoder.one_pass import Decoder
from tonemodel.search.lattice.states import LinkAligner, Segments
from tonemodel.training.tasks.competitors import CompetingLattices, phone_accuracies


@pytest.fixture(scope="module")
def confused():
    return confused_model()


def accuracies(onsets, *segments):
    """Each segment is its first frame, and the phone at each frame. The first is the reference."""
    owners = np.repeat(np.arange(len(segments)), [len(phones) for _, phones in segments])
    frames = np.concatenate([first + np.arange(len(phones)) for first, phones in segments])
    aligned = Segments(None, owners, frames, np.concatenate([phones for _, phones in segments]))
    return phone_accuracies(aligned, np.array([0, 1, 2, -1]), np.isin(frames[owners == 0], onsets)).tolist()


def test_phone_accuracy_follows_poveys_definition():
    assert accuracies(
        [2],
        (0, [-1, -1, 0, 0, 0, 0, 1, 1, 1, 1]),  # a pause, and two phones of four frames
        (2, [0, 0, 0, 0, 1, 1, 1, 1]),  # both are right
        (2, [2, 2, 2, 2]),  # a substitution
        (3, [0, 0, 0, 0, 0]),  # three quarters of the right phone: 2 × 0.75 - 1
        (0, [1, 1]),  # an insertion
        (4, [-1, -1, -1]),  # a pause
    ) == [2, 2, 0, 0.5, -1, 0]


def test_equal_phones_of_two_syllables_count_twice():
    assert accuracies([0, 4], (0, [1] * 8), (0, [1] * 4), (4, [1] * 4), (0, [1] * 8)) == [2, 1, 1, 1]


@pytest.mark.parametrize("loss", [MMILoss, MPELoss])
def test_a_word_without_a_pronunciation_is_not_trained_on(confused, loss):
    ((frames, words),) = planted_speech(1, 1)
    slots = timed_slots(words)
    slots[2] = slots[2]._replace(readings=())
    competitors = CompetingLattices(deepcopy(confused), loss())
    (reference,) = competitors.references(TranscribedBatch([Transcribed(0, frames, confused.transcript(slots))]))
    unknown, times = reference.states == confused.table.garbage, competitors._frame_gradients(reference)[1]
    assert unknown.sum() > 10 and len(times) and not unknown[times].any()


@pytest.mark.parametrize("settings", [{}, {"skip": 0.2}, {"context": "both", "cross_syllable": True}])
def test_the_states_of_each_link_give_its_acoustic_score(settings):
    sharing = {"context_states": 60, "context_frames": 20} if "context" in settings else {}
    model, _ = trained(HMM(STREAMS, **SMALL, **settings, **sharing), planted_speech(30, 0, 2, 4))
    acoustics, scores = (
        model.acoustics(),
        model.scores(batch_of(model, planted_speech(1, 1, 2, 4)).utterances[0].frames),
    )
    lattice = Decoder(acoustics, acoustic_scale=0.02, pruning=Pruning(50, 10**6, 3)).decode(scores)
    segments, checked = LinkAligner(acoustics)(lattice, scores), 0
    for link in np.flatnonzero(segments.of_links >= 0):
        frames, states = (column[segments.owners == segments.of_links[link]] for column in segments[2:])
        moves = np.where(np.diff(states, append=-1) == 0, acoustics.stay[states], acoustics.leave[states]).sum()
        skips = np.count_nonzero((np.diff(states) == 2) & (states[:-1] % 3 == 0)) if model.skip else 0
        total = scores[frames, states].sum(dtype=float) + moves + (skips and skips * acoustics.skip)
        assert total == pytest.approx(lattice.acoustic[link], abs=0.01)
        checked += 1
    assert checked > 10


@pytest.mark.parametrize("loss", [MMILoss, MPELoss])
def test_the_gradient_of_a_mean_predicts_the_change_of_the_loss(confused, loss, monkeypatch):
    monkeypatch.setattr("tonemodel.training.tasks.competitors._LARGEST_GRADIENT", np.inf)
    model = deepcopy(confused)
    competitors, batch = CompetingLattices(model, loss()), batch_of(model, planted_speech(4, 1))
    mixtures, place = model.emissions.mixtures[0], (model.table.states("ma", 1)[1], 0, 0)
    (before,) = competitors.losses(batch)
    before.backward()
    slope = (mixtures.means.grad / mixtures.log_variances.exp())[place].item()
    with torch.no_grad():
        mixtures.means[place] -= 0.01
    assert slope > 0.05
    assert (before - competitors.losses(batch)[0]).item() == pytest.approx(0.01 * slope, rel=0.2)


@pytest.mark.parametrize(("loss", "offsets", "rate"), [(MMILoss, 0, 2.0), (MPELoss, 0, 2.0), (MPELoss, 200, 0.0005)])
def test_training_lowers_the_loss_on_other_utterances(confused, loss, offsets, rate):
    model = deepcopy(confused)
    competitors = CompetingLattices(model, loss(), margin=0.5, offsets=offsets)
    train, test = (batch_of(model, planted_speech(6, seed)) for seed in (1, 2))
    optimizer, before = torch.optim.SGD(model.parameters(), rate), competitors.losses(test)[0].item()
    for _ in range(6):
        optimizer.zero_grad()
        competitors.losses(train)[0].backward()
        optimizer.step()
    assert competitors.losses(test)[0].item() < 0.8 * before
    assert torch.equal(model.emissions.mixtures[0].means, confused.emissions.mixtures[0].means) == bool(offsets)


def test_an_offset_is_linear_in_the_posteriors_of_the_frame_and_of_its_neighbours():
    singles = GaussianMixtures(2, 1, 1)
    singles.means.data[1] = 100
    offsets = FeatureOffsets.of(singles, torch.arange(2))
    frames = torch.zeros(12, 2)
    frames[6, 0], frames[0, 0] = 102, torch.nan
    assert torch.equal(offsets(frames)[1:], frames[1:])
    offsets.projection[2:] = torch.tensor([[1.0, 0.0, 4.0], [0.5, 4.0, 0.0]])  # the second Gaussian's h is [5, 2]
    change = offsets(frames) - frames
    assert change[0, 0].isnan() and not change[:, 1].any()
    assert change[1:, 0].tolist() == pytest.approx([0, 5, 5, 5, 5, 6, 2, 2, 2, 2, 0])
