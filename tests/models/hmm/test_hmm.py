import numpy as np
import pytest
import torch
from hmmlearn.hmm import GaussianHMM
from scipy.special import logsumexp
from scipy.stats import norm

from tonemodel.algorithms.trellis import scores_along
from tonemodel.algorithms.viterbi import forward_backward
from tonemodel.corpus.records import Syllable, Word
from tonemodel.errors import TonemodelError
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.words import Reading, SpokenWord
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.batches import Transcribed, TranscribedBatch
from tonemodel.models.hmm.chains import Transitions, parallel_chains
from tonemodel.models.hmm.emissions import Emissions
from tonemodel.models.hmm.states import StateTable
from tonemodel.models.hmm.tone_hmm import ToneHMM
from tonemodel.models.hmm.transcript import Slot, spoken_slots, timed_slots
from tonemodel.models.speech import LabelledSpeech, Speech

STREAMS = {"cepstra": 3, "pitch": 1}
SOUNDS = {"m": (4, 5, 0), "s": (4, -5, 0), "a": (8, 0, 5), "u": (8, 0, -5)}


def planted_corpus(count, seed):
    """Utterances in which every phone and every tone has a mean of its own, and the words that they hold."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        rows, words = [(-6, 0, 0, 0)] * rng.integers(20, 40), []
        for _ in range(rng.integers(2, 6)):
            base, tone, start = rng.choice(["ma", "mu", "sa", "su"]), int(rng.integers(1, 6)), len(rows)
            rows += [(*SOUNDS[base[0]], 0)] * rng.integers(5, 10) + [(*SOUNDS[base[1]], 2 * tone)] * rng.integers(8, 20)
            words.append(Word(base, (Syllable(str(base), tone, start / 100, len(rows) / 100),)))
            rows += [(-6, 0, 0, 0)] * rng.choice([0, 0, 25])
        rows += [(-6, 0, 0, 0)] * 20
        yield (rows + rng.normal(size=(len(rows), 4))).astype(np.float32), words


def untimed(words):
    return [slot._replace(span=None) for slot in timed_slots(words)]


def fit(model, batches):
    history = []
    for stage in model.passes:
        parts = [model.summarize(batch, stage) for batch in batches]
        history.append(model.update({name: sum(part[name].to_dense() for part in parts) for name in parts[0]}, stage))
    return [figures["log_likelihood"] for figures in history if figures]


def accuracy(model, corpus):
    predicted = model(Speech.from_words(*zip(*corpus, strict=True))).argmax(1) + 1
    return np.mean(predicted.numpy() == [word.syllables[0].tone for _, words in corpus for word in words])


@pytest.mark.parametrize("algorithm", ["viterbi", "forward_backward"])
def test_a_flat_start_finds_planted_boundaries_and_tones(algorithm):
    model = HMM(STREAMS, tying={"pitch": "tone"}, components=2, monophone_passes=5, em_passes=1, algorithm=algorithm)
    train = [Transcribed(i, x, model.transcript(untimed(words))) for i, (x, words) in enumerate(planted_corpus(60, 0))]
    likelihoods = fit(model, [TranscribedBatch(train[:25]), TranscribedBatch(train[25:])])
    assert np.diff(likelihoods).min() > -0.01 and likelihoods[-1] > likelihoods[0]

    test, errors = list(planted_corpus(10, 1)), []
    for frames, words in test:
        transcript = model.transcript(untimed(words))
        owners = transcript.owners[model.align(transcript, model.emissions.lazy(frames), 200).nodes, 0]
        for number, slot in enumerate(timed_slots(words)):
            errors += list(np.flatnonzero(owners == number)[[0, -1]] + [0, 1] - slot.span)
    assert np.mean(np.abs(errors) <= 1) > 0.9
    assert accuracy(model, test) > 0.95


def test_mixtures_grow_only_as_far_as_their_data_allows():
    model = HMM(STREAMS, components=4, frames_per_component=100, monophone_passes=1, em_passes=1)
    train = [Transcribed(i, x, model.transcript(timed_slots(w))) for i, (x, w) in enumerate(planted_corpus(30, 0))]
    fit(model, [TranscribedBatch(train)])
    sizes = model.emissions.mixtures[0].sizes[model.emissions.tying[:, 0]]
    assert sizes[model.table.silence + 1] == 4
    assert sizes[model.table.states("xing", 1)].tolist() == [1] * 6


def test_lazy_and_dense_scores_equal_the_formula_with_missing_values():
    torch.manual_seed(0)
    tying = np.array([[0, 0], [1, 0], [1, 1], [2, 1]])
    emissions = Emissions({"a": 5, "b": 2}, tying, 6, {"b": 0.5})
    for mixtures in emissions.mixtures:
        mixtures.sizes.copy_(torch.tensor([6, 1, 3])[: len(mixtures.sizes)])
        for parameter in mixtures.parameters():
            parameter.data.normal_()
    frames = np.random.default_rng(0).normal(size=(9, 7)).astype(np.float32)
    frames[::3, 5] = np.nan

    def density(mixtures, group, x):
        means, log_variances, logits = (
            p.detach().numpy()[group, : mixtures.sizes[group]] for p in mixtures.parameters()
        )
        joint = np.nansum(norm.logpdf(x[:, None], means, np.exp(log_variances / 2)), axis=-1)
        return logsumexp(joint + logits - logsumexp(logits), axis=1)

    first, second = emissions.mixtures
    expected = np.stack([density(first, a, frames[:, :5]) + 0.5 * density(second, b, frames[:, 5:]) for a, b in tying])
    lazy = [scores_along(emissions.lazy(frames), np.full(9, state)) for state in range(4)]
    np.testing.assert_allclose(lazy, expected, atol=1e-4)
    np.testing.assert_allclose(emissions(torch.from_numpy(frames)).detach().T, expected, atol=1e-4)
    for states in 3, 4:
        best = emissions.best_scores(emissions.lazy(frames), states)
        np.testing.assert_allclose(best, expected[:states].max(0), atol=1e-4)


def test_the_shortlist_holds_the_best_of_many_states_and_follows_the_parameters():
    emissions = Emissions({"x": 1}, np.arange(60)[:, None], 2, {})
    (mixtures,) = emissions.mixtures
    frames = np.linspace(-40, 40, 1501)[:, None]
    for centres in np.arange(60) - 30.0, 30.0 - np.arange(60):
        means = centres[:, None] + [-0.3, 0.3]
        with torch.no_grad():
            mixtures.sizes.fill_(2)
            mixtures.means.copy_(torch.from_numpy(means)[..., None])
        expected = logsumexp(norm.logpdf(frames[..., None], means), axis=2, b=0.5).max(1)
        np.testing.assert_allclose(emissions.best_scores(emissions.lazy(frames), 60), expected, atol=1e-3)


def test_one_step_of_baum_welch_equals_hmmlearn():
    x = (np.repeat([[-2, 0], [0, 1], [3, 0]], 20, axis=0) + np.random.default_rng(0).normal(size=(60, 2))).astype("f4")
    emissions, transitions = Emissions({"x": 2}, np.arange(3)[:, None], 1, {}), Transitions(np.arange(3))
    mixtures = emissions.mixtures[0]
    mixtures.means.data[:, 0, 0] = torch.tensor([-1.0, 0, 1])
    peer = GaussianHMM(3, "diag", n_iter=1, init_params="", params="mc", covars_prior=0)
    peer.startprob_, peer.transmat_ = np.eye(3)[0], np.array([[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]])
    peer.means_, peer.covars_ = mixtures.means.detach().numpy()[:, 0].astype(float), np.ones((3, 2))
    peer.fit(x.astype(float))

    transitions.stay_logits.data[2] = 30
    graph = transitions.weigh(parallel_chains([[0, 1, 2]]))._replace(ends=np.zeros(3))
    _, frames, nodes, shares, _ = forward_backward(graph, emissions.lazy(x))
    mixtures.update(mixtures.summarize(*map(torch.from_numpy, (x[frames], nodes.astype(int), shares))), 0.0)
    np.testing.assert_allclose(mixtures.means.detach()[:, 0], peer.means_, atol=1e-4)
    np.testing.assert_allclose(mixtures.log_variances.detach().exp()[:, 0], peer.covars_[:, [0, 1], [0, 1]], atol=1e-4)


@pytest.mark.parametrize(
    ("tying", "across_tones", "across_finals", "across_initials"),
    [
        ("unit", False, False, False),
        ("phone", True, False, False),
        ("toneme", False, False, True),
        ("tone", False, True, True),
    ],
)
def test_tyings_share_what_the_paper_says(tying, across_tones, across_finals, across_initials):
    table = StateTable(MANDARIN, "right_context", 3, tonal=True, right_context=False)
    ba1, ba2, ki1 = (table.tie(tying)[table.states(*s)].tolist() for s in [("ba", 1), ("ba", 2), ("ku", 1)])
    assert (ba1[3:] == ba2[3:], ba1[3:] == ki1[3:], ba1[:3] == ki1[:3]) == (
        across_tones,
        across_finals,
        across_initials,
    )
    assert len(set(ba1)) == 6


@pytest.mark.parametrize("units", ["initial_final", "phone_like", "toneme_cts", "toneme_bn"])
def test_erhua_accents_and_interjections_have_states(units):
    table = StateTable(MANDARIN, units, 3, tonal=False, right_context=True)
    assert table.states("wanr", 2) == table.states("wan", 2) + table.states("er", 2)[-3:]
    assert all(table.states(base, 5) for base in ("fong", "ng", "yo", "hm", "gv"))


def test_readings_that_differ_only_in_tone_are_never_offered():
    word = SpokenWord("好行", (Reading("hao", 3, 3, (("hao", 4),)), Reading("xing", 2, 2, (("hang", 2), ("hang", 4)))))
    assert [slot.readings for slot in spoken_slots([word], True)] == [(("hao", 3),), (("xing", 2), ("hang", 2))]


def test_times_that_leave_no_room_are_disregarded():
    model = HMM(STREAMS)
    transcript = model.transcript([Slot((("ma", 1),), 0.0, (20, 21))] * 4)
    assert len(model.align(transcript, model.emissions.lazy(np.zeros((60, 4), np.float32)), 100).nodes) == 60


@pytest.mark.parametrize(
    "settings",
    [
        {"tying": {"f0": "tone"}},
        {"tying": {"pitch": "tones"}},
        {"tying": {"pitch": "tone"}, "units": "phone_like"},
        {"context": "right"},
        {"stream_weights": {"pitch": 0}},
        {"states": 2, "skip": 0.1},
    ],
)
def test_settings_without_a_meaning_are_refused(settings):
    with pytest.raises(TonemodelError):
        HMM(STREAMS, **settings)


def test_tone_hmm_learns_planted_tones_and_scores_a_single_frame():
    model = ToneHMM({"pitch": 1}, components=2, leaves=6, min_leaf_syllables=10)
    train, test = ([(x[:, 3:], words) for x, words in planted_corpus(count, count)] for count in (60, 10))
    tones = torch.tensor([word.syllables[0].tone - 1 for _, words in train for word in words])
    likelihoods = fit(model, [LabelledSpeech(Speech.from_words(*zip(*train, strict=True)), tones)])
    assert likelihoods[-1] > likelihoods[0]
    assert accuracy(model, test) > 0.9
    brief = Speech.from_words([train[0][0]], [[Word("ma", (Syllable("ma", 1, 0.5, 0.51),))]])
    assert model(brief).isfinite().all()
