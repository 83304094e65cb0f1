from copy import deepcopy

import numpy as np
import pytest
import torch
from coarticulation import SMALL, STREAMS, batch_of, forced_states, planted_speech, trained
from scipy.linalg import expm

from tonemodel.errors import TonemodelError
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.adaptation import methods
from tonemodel.models.hmm.adaptation.mllr import MLLR
from tonemodel.models.hmm.adaptation.regression_classes import regression_classes
from tonemodel.models.hmm.adaptation.transforms import PRIOR_FRAMES, TransformEstimator

BIAS = np.array([1.0, -1.5, 0.5, 2.0], np.float32)
TWIST = 0.15 * np.random.default_rng(0).normal(size=(4, 4))
MATRIX = expm(TWIST)


@pytest.fixture(scope="module")
def model():
    """Every mixture has two Gaussians of its own, so that `drawn` gives speech which it fits exactly."""
    model, generator = HMM(STREAMS, units="phone_like", components=2), torch.Generator().manual_seed(0)
    mixtures = model.emissions.mixtures[0].requires_grad_(False)
    mixtures.sizes.fill_(2)
    mixtures.means.normal_(0, 4, generator=generator)
    mixtures.log_variances.normal_(0, 0.5, generator=generator)
    return model


def drawn(model, count, seed=0):
    rng, mixtures = np.random.default_rng(seed), model.emissions.mixtures[0]
    states, components = rng.integers(len(model.table), size=count // 5).repeat(5), rng.integers(2, size=count)
    means, log_variances = (p.numpy()[states, components] for p in (mixtures.means, mixtures.log_variances))
    return rng.normal(means, np.exp(log_variances / 2)).astype(np.float32), states


def likelihood(model, transform, frames, states):
    """Per frame, with the Jacobian of a feature transform."""
    emissions, jacobian = model.emissions, 0.0
    if hasattr(transform, "matrix"):
        frames, jacobian = transform(frames), np.linalg.slogdet(transform.matrix[:, 1:])[1]
    elif transform:
        emissions = transform(emissions)
    return model.scores(frames, emissions)[np.arange(len(states)), states].mean() + jacobian


def estimators(model):
    return {
        "bias": TransformEstimator(model.emissions, np.eye(4)[None], 20),
        "fmllr": TransformEstimator(model.emissions, None, PRIOR_FRAMES),
        "mllr": MLLR(model, min_frames=20),
        "mllr in blocks": MLLR(model, "phones", blocks=2, min_frames=20),
    }


@pytest.mark.parametrize("codewords", [1, 3])
@pytest.mark.parametrize("codebook", [8, [1, 4, 8], "phones"])
def test_signal_bias_removal_finds_a_planted_bias(codebook, codewords):
    model, _ = trained(HMM(STREAMS, **SMALL, codebook=codebook, codewords=codewords), planted_speech(30, 0))
    frames = np.concatenate([frames for frames, _ in planted_speech(2, 1)])
    frames = frames[frames[:, 2] < 4]  # without one vowel, the mean would mislead
    np.testing.assert_allclose(frames[0] + BIAS - model.compensate(frames + BIAS)[0], BIAS, atol=0.45)


def test_stochastic_matching_finds_a_planted_bias_despite_gaps(model):
    frames, states = drawn(model, 2000)
    frames[::7, 1], states[::11] = np.nan, -1
    transform = TransformEstimator(model.emissions, np.eye(4)[None], 0)(frames + BIAS, states)
    np.testing.assert_allclose(transform(frames + BIAS), frames, atol=0.1)


def test_vtln_finds_a_planted_warp(model):
    frames, states = drawn(model, 300)
    warps = np.stack([expm(step * TWIST) for step in np.linspace(-1, 1, 11)])
    transform = TransformEstimator(model.emissions, warps, 0)(
        (frames @ np.linalg.inv(warps[8]).T + BIAS).astype("f4"), states
    )
    np.testing.assert_array_equal(transform.matrix[:, 1:], warps[8])


def test_constrained_mllr_undoes_a_planted_transform(model):
    frames, states = drawn(model, 10000)
    transform = TransformEstimator(model.emissions, None, 1)((frames @ MATRIX.T + BIAS).astype("f4"), states)
    inverse = np.linalg.inv(MATRIX)
    np.testing.assert_allclose(transform.matrix, np.c_[-inverse @ BIAS, inverse], atol=0.06)


@pytest.mark.parametrize("tree", ["phones", [["sil"], [list("aoeEiuUrMNYy")]]])
def test_mllr_finds_the_transforms_planted_in_two_classes(model, tree):
    speaker, finals = deepcopy(model), regression_classes(model, 0, "phones")[3]
    means = speaker.emissions.mixtures[0].means
    means[finals] = means[finals] @ torch.tensor(MATRIX.T).float()
    means[~finals] += torch.from_numpy(BIAS) / 2
    adapted = MLLR(model, tree, prior_frames=1)(*drawn(speaker, 20000))(model.emissions)
    assert (adapted.mixtures[0].means - means)[finals].abs().mean() < 0.08
    assert tree != "phones" or (adapted.mixtures[0].means - means).abs().mean() < 0.08


def test_a_class_with_little_data_takes_its_parents_transform_and_blocks_stay_apart(model):
    frames, states = drawn(model, 1000)
    ((matrices, classes),) = MLLR(model, "phones", blocks=2, min_frames=150)(frames + BIAS, states).streams
    assert classes[model.table.silence] == 1 and len(classes.unique()) == 3
    assert not matrices[:, :2, 3:].any() and not matrices[:, 2:, 1:3].any() and matrices[1, 0, 2] != 0
    assert not MLLR(model, min_frames=1001)(frames + BIAS, states).streams[0][1].any()


def test_a_learned_tree_parts_phones_that_sound_apart(model):
    model, finals = deepcopy(model), regression_classes(model, 0, "phones")[3]
    model.emissions.mixtures[0].means[finals] += 30
    assert sorted(map(tuple, regression_classes(model, 0, 2)[1:])) == sorted([tuple(finals), tuple(~finals)])


def test_each_stream_follows_its_own_tree():
    model = HMM({"cepstra": 2, "pitch": 1}, tying={"pitch": "tone"}, components=1)
    chains = {tone: model.table.states("a", tone) for tone in (1, 4)}
    states = np.repeat([*chains[1], *chains[4]], 100)
    frames = np.c_[np.ones((600, 2)), np.repeat([2, -3], 300)].astype("f4")
    adapted = MLLR(model, {"cepstra": "phones", "pitch": "tones"}, prior_frames=1)(frames, states)(model.emissions)
    unheard = [model.table.states("mi", tone)[-1] for tone in (1, 4)]
    np.testing.assert_allclose(adapted.centres(1)[adapted.tying[unheard, 1], 0], [2, -3], atol=0.05)
    np.testing.assert_allclose(adapted.centres(0)[adapted.tying[unheard, 0]], 1, atol=0.05)
    with pytest.raises(TonemodelError, match="ties states"):
        MLLR(model, "tones")


@pytest.mark.parametrize("count", [5, 50, 1000])
def test_no_estimator_lowers_the_likelihood_even_on_wrong_states(model, count):
    for name, estimate in estimators(model).items():
        for seed in range(4):
            frames, states = drawn(model, count, seed)
            states = np.roll(states, 5 * (seed % 2))
            before, after = (likelihood(model, one, frames, states) for one in (None, estimate(frames, states)))
            assert after >= before - 1e-4, name


def test_one_short_utterance_does_no_harm_to_the_speakers_other_speech(model):
    for name, estimate in estimators(model).items():
        gains = []
        for seed in range(10):
            frames, states = drawn(model, 1000, seed)
            frames += np.random.default_rng(seed).normal(0, 0.3, 4).astype("f4")
            transforms = None, estimate(frames[:60], states[:60])
            gains.append(np.diff([likelihood(model, one, frames[60:], states[60:]) for one in transforms]))
        assert np.mean(gains) > 0, name


def test_training_with_speaker_transforms_takes_the_speakers_out_of_the_variances():
    shifts = np.random.default_rng(0).normal(0, 1, (12, 4)).astype("f4")
    speech = []
    for number, shift in enumerate(shifts):
        frames, words = next(planted_speech(1, number))
        speech.append((frames + shift, words))
    plain, adaptive = (
        trained(HMM(STREAMS, **SMALL | {"em_passes": 6}, speaker_transform=kind), speech)[0] for kind in (None, "vtln")
    )
    states = np.unique(forced_states(plain, *speech[0]))
    before, after = (one.emissions.mixtures[0].log_variances[states].exp().mean() for one in (plain, adaptive))
    assert after < 0.9 * before


def test_each_gender_gets_its_own_means_and_the_likelier_ones_are_chosen():
    model, _ = trained(HMM(STREAMS, **SMALL, genders=True), planted_speech(20, 0))

    def speech(gender, seed):
        return [(frames + (gender - 0.5) * BIAS, words) for frames, words in planted_speech(40, seed)]

    model.genders.update([model.summarize(batch_of(model, speech(gender, gender)), "EM") for gender in (0, 1)])
    estimate = methods.estimators(model, None)["gender"]()
    for gender in 0, 1:
        frames, words = speech(gender, 5)[0]
        states = forced_states(model, frames, words)
        shift = (estimate(frames, states).centres(0) - model.emissions.centres(0))[states].mean(0)
        np.testing.assert_allclose(shift, (gender - 0.5) * BIAS, atol=0.25)
