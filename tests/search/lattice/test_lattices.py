import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from lattices import all_paths, labels_along, random_lattice
from planted import SHAPES, planted_speech, run_passes
from scipy.special import softmax

from tonemodel.corpus.records import Syllable, Word
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.models.speech import Speech
from tonemodel.models.syllable.gmm import SyllableGMM
from tonemodel.models.syllable.mlp import SyllableMLP
from tonemodel.models.syllable.word_prosody import WordProsody
from tonemodel.search.lattice import paths
from tonemodel.search.lattice.rescoring import Weights, oracle_tones, score_tones
from tonemodel.search.lattice.segments import by_left_tone
from tonemodel.search.tuning import METHODS, tune

PITCH = np.concatenate([np.polyval(SHAPES[tone][::-1], np.linspace(-1, 1, 20)) for tone in (0, 3, 1, 2, 2, 4, 0)])
FRAMES = PITCH[:, None].astype(np.float32)


@pytest.mark.parametrize("seed", range(3))
def test_paths_and_posteriors_equal_those_from_listing_every_path(seed):
    lattice = random_lattice(seed, nodes=6)
    every = sorted(all_paths(lattice), key=lambda path: -lattice.scores[path].sum())
    totals = np.array([lattice.scores[path].sum() for path in every])
    assert paths.best_path(lattice) == every[0]
    sentences = list(dict.fromkeys(paths.hypothesis(lattice, path).words for path in every))
    assert [paths.hypothesis(lattice, path).words for path in paths.best_paths(lattice, 20)] == sentences[:20]

    links, tones = np.zeros(len(lattice.said)), np.zeros((100, 6))
    for path, share in zip(every, np.exp(totals - np.logaddexp.reduce(totals)), strict=True):
        links[path] += share
        along = np.zeros(100, int)
        for start, end, syllable in paths.syllable_intervals(lattice, path):
            along[round(100 * start) : round(100 * end)] = int(syllable[-1])
        tones[np.arange(100), along] += share
    np.testing.assert_allclose(paths.link_posteriors(lattice), links)
    np.testing.assert_allclose(paths.frame_tone_posteriors(lattice, MANDARIN), tones, atol=1e-6)
    near = {link for path, total in zip(every, totals, strict=True) if total > totals[0] - 2 for link in path}
    assert sorted(paths.pruned(lattice, 2, 1000).acoustic) == sorted(lattice.acoustic[list(near)])


def test_expansion_keeps_the_paths_and_gives_each_node_one_left_tone():
    lattice = random_lattice(3, nodes=6)
    expanded, tones = by_left_tone(lattice)
    before, after = (sorted((labels_along(x, p), x.scores[p].sum()) for p in all_paths(x)) for x in (lattice, expanded))
    assert before == after
    for said, target in zip(expanded.said, expanded.targets, strict=True):
        ending = expanded.labels[said].word[-1]
        assert target == len(tones) - 1 or tones[target] == (int(ending) if ending.isdigit() else 0)


def speech_along(lattice, path):
    words = []
    for link in path:
        found = paths.syllables_of(lattice.labels[lattice.said[link]], lattice.times[lattice.sources[link]])
        words += [Word("", tuple(Syllable(s[:-1], int(s[-1]), a, b) for a, b, s in found))] * bool(found)
    return Speech.from_words([FRAMES], [words]), torch.tensor([s.tone - 1 for word in words for s in word.syllables])


def trained(model):
    run_passes(model, planted_speech(noise=1.5))
    return model.eval()


@torch.no_grad()
def test_each_kind_of_scorer_gives_a_path_the_score_that_it_gives_its_syllables():
    def posteriors(model, speech, tones):
        return model.tone_posteriors(speech)[torch.arange(len(tones)), tones]

    def given_left(model, speech, tones):
        lefts = tones.roll(1).masked_fill(speech.pauses[:, 0], 5)
        return model.given_left_tone(speech)[torch.arange(len(tones)), lefts, tones]

    cases = [
        (SyllableGMM({"pitch": 1}, components=1), posteriors, 30),
        (SyllableMLP({"pitch": 1}, neighbours=["left", "right"]), posteriors, 1),  # the best path lends its neighbours
        (SyllableMLP({"pitch": 1}, neighbours=["left"], ditones=True), given_left, 30),
        (WordProsody({"pitch": 1}, min_count=2, components=1, max_mixtures=200), WordProsody.word_scores, 30),
    ]
    for model, direct, count in cases:
        lattice, tones = scored = score_tones(random_lattice(4), FRAMES, trained(model))
        for path in paths.best_paths(lattice, count):
            expected = 20 * direct(model, *speech_along(lattice, path)).clamp(min=math.log(1e-3)).sum()
            assert tones[path].sum() == pytest.approx(float(expected), rel=1e-4)
        unchanged = scored.rescored(Weights(lattice.acoustic_scale, lattice.word_penalty, 0.0))
        assert paths.best_path(unchanged) == paths.best_path(lattice)


def test_each_segment_is_scored_once_and_short_ones_get_a_constant():
    model, seen = trained(SyllableGMM({"pitch": 1}, components=1)), []
    model.frame_posteriors = lambda frames: frames  # such a model needs no neighbours
    model.register_forward_pre_hook(lambda _, arguments: seen.extend(arguments[0].spans.tolist()))
    lattice, tones = score_tones(random_lattice(5), FRAMES, model, min_frames=21)
    assert sorted(seen) == [[start, start + 20] for start in range(0, 140, 20)]
    syllables = np.array([len(label.parts) * label.spoken for label in lattice.labels])[lattice.said]
    np.testing.assert_allclose(tones, 20 * syllables * math.log(0.2))


@torch.no_grad()
def test_syllables_that_the_model_is_unsure_of_get_the_lattices_own_posteriors():
    model, lattice = trained(SyllableGMM({"pitch": 1}, components=1)), random_lattice(5)
    model.set_temperature(20.0)
    slots = [Word("", (Syllable("ma", 1, place / 5, (place + 1) / 5),)) for place in range(7)]
    heard = model.tone_posteriors(Speech.from_words([FRAMES], [slots])).exp().numpy()
    entropies, own = -(heard * np.log(heard)).sum(1), np.zeros((7, 5))
    every = all_paths(lattice)
    for path, share in zip(every, softmax([lattice.scores[path].sum() for path in every]), strict=True):
        for start, _, syllable in paths.syllable_intervals(lattice, path):
            own[round(5 * start), int(syllable[-1]) - 1] += share
    threshold = (entropies.min() + entropies.max()) / 2
    expected = 20 * np.log(np.where(entropies[:, None] > threshold, own, heard).clip(1e-3))
    tones = score_tones(lattice, FRAMES, model, max_entropy=threshold).tones
    for path in every[::7]:
        scores = [expected[round(5 * start), int(s[-1]) - 1] for start, _, s in paths.syllable_intervals(lattice, path)]
        assert tones[path].sum() == pytest.approx(sum(scores), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_oracle_leaves_the_best_of_the_paths_with_the_fewest_wrong_tones(seed):
    lattice, tones = random_lattice(seed, nodes=6), np.random.default_rng(seed).integers(1, 6, 5).tolist()
    lattice = replace(lattice, acoustic=50 * lattice.acoustic)  # more than a floored posterior can outweigh
    reference = [Syllable("a", tone, place / 5, (place + 1) / 5) for place, tone in enumerate(tones)]

    def rank(path):
        wrong = sum(int(s[-1]) != tones[round(5 * start)] for start, _, s in paths.syllable_intervals(lattice, path))
        return wrong, -lattice.scores[path].sum()

    pruned = oracle_tones(lattice, 100, reference, MANDARIN).rescored(Weights(0.1, -0.5, 0.1))
    assert paths.best_path(pruned) == min(all_paths(lattice), key=rank)


def test_without_pruning_the_oracle_gives_a_wrong_tone_the_least_posterior():
    lattice = random_lattice(6)
    wanted = next(p for p in all_paths(lattice)[::-1] if len(paths.syllable_intervals(lattice, p)) == 7)
    reference = [Syllable("a", int(s[-1]), a, b) for a, b, s in paths.syllable_intervals(lattice, wanted)]
    tones = oracle_tones(lattice, 140, reference, MANDARIN, prune=False).tones
    for path in all_paths(lattice)[::7]:
        heard = paths.syllable_intervals(lattice, path)
        wrong = sum(int(s[-1]) != reference[round(5 * start)].tone for start, _, s in heard)
        assert tones[path].sum() == pytest.approx(20 * wrong * math.log(1e-3))


@pytest.mark.parametrize("method", METHODS)
def test_tuning_finds_planted_weights(method):
    def errors(w):
        return round(1000 * (math.log(w[0] / 0.07) ** 2 + (w[1] + 2.5) ** 2 / 10 + math.log(w[2] / 0.2) ** 2))

    assert tune(errors, Weights(0.1, 0.0, 0.05), method) == pytest.approx((0.07, -2.5, 0.2), rel=0.2)
    assert tune(lambda weights: 7, Weights(0.1, 0.0, 0.0), method) == (0.1, 0.0, 0.0)
