import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from lattices import all_paths, labels_along, random_lattice
from scipy.special import softmax

from tonemodel.formats.lattice import NULL, Label, Lattice
from tonemodel.formats.nbest import Hypothesis
from tonemodel.search.lattice import paths
from tonemodel.search.lattice.combination import Voting
from tonemodel.search.lattice.confusion import ConfusionNetwork
from tonemodel.search.tuning import METHODS, tune_voting

VOTING = Voting((0.5, 2.0), (1.0, 3.0))


def weighted_paths(lattices, voting):
    """Every path of every system, with its posterior."""
    for lattice, scale, weight in zip(lattices, *voting, strict=True):
        every = all_paths(lattice)
        shares = softmax([scale * lattice.scores[path].sum() for path in every]) * weight / sum(voting.weights)
        yield from ((lattice, path, share) for path, share in zip(every, shares, strict=True))


def listed(*sentences, shift=0.0):
    """A lattice of (probability, words) with 0.2 s for each hanzi, and no time for any other word."""
    timings = []
    for _, text in sentences:
        timings.append([])
        end = shift
        for word in text.split():
            parts = () if word.isascii() else (("ma1", 0.2),) * len(word)
            start, end = end, end + 0.2 * len(parts)
            timings[-1].append((Label(word, parts), start, end))
    return paths.side_by_side([Hypothesis((), math.log(p), 0.0) for p, _ in sentences], timings)


def consensus(*lattices, weights=None):
    network, ones = ConfusionNetwork(lattices), (1.0,) * len(lattices)
    posteriors = network.posteriors(Voting(ones, weights or ones))
    chosen = network.consensus(posteriors)
    return [token.label for token in network.intervals(chosen)[0]], pytest.approx(posteriors[chosen].tolist())


def uneven(seed):
    """A random lattice whose words divide their time evenly, so that different paths have different boundaries."""
    lattice = random_lattice(seed, nodes=6)
    times, links = np.r_[0, np.random.default_rng(seed).integers(2, 20, 5).cumsum() / 50], []
    for link, (source, target) in enumerate(zip(lattice.sources, lattice.targets, strict=True)):
        word, parts = lattice.labels[lattice.said[link]]
        parts = tuple((part, (times[target] - times[source]) / len(parts)) for part, _ in parts)
        links.append((source, target, Label(word, parts), lattice.acoustic[link], lattice.language[link]))
    return Lattice.from_links(times, links, 0.1, -0.5)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("voting", [Voting(), VOTING])
def test_posteriors_and_consensus_equal_those_from_listing_every_path(seed, voting):
    lattices = [random_lattice(seed + 10 * number, nodes=6) for number in range(len(voting.scales))]
    expected = [Counter() for _ in range(5)]
    for lattice, path, share in weighted_paths(lattices, voting):
        said = {round(5 * start): syllable for start, _, syllable in paths.syllable_intervals(lattice, path)}
        for place, slot in enumerate(expected):
            slot[said.get(place)] += share
    network = ConfusionNetwork(lattices)
    posteriors = network.posteriors(voting)
    found = {(slot, arc.token.label): p for slot, arc, p in zip(network.slots, network.arcs, posteriors, strict=True)}
    assert found == pytest.approx({(n, s): p for n, slot in enumerate(expected) for s, p in slot.items() if s})
    tokens, syllables = network.intervals(network.consensus(posteriors))
    assert [token.label for token in tokens] == [best for slot in expected if (best := slot.most_common(1)[0][0])]
    assert syllables == tokens


@pytest.mark.parametrize("seed", range(6))
def test_every_path_runs_through_the_slots_in_order_whatever_its_times(seed):
    lattices = [uneven(seed), uneven(seed + 10)]
    network, counts = ConfusionNetwork(lattices), Counter()
    posteriors = network.posteriors(VOTING)
    for lattice, path, share in weighted_paths(lattices, VOTING):
        arcs, slot = list(zip(network.slots, network.arcs, strict=True)), -1
        for _, _, syllable in paths.syllable_intervals(lattice, path):
            counts[syllable] += share
            slot = next(later for later, arc in arcs if later > slot and arc.token.label == syllable)
    for syllable, count in counts.items():
        assert posteriors[[arc.token.label == syllable for arc in network.arcs]].sum() == pytest.approx(count)
    assert np.bincount(network.slots, posteriors).max() < 1 + 1e-9
    for intervals in network.intervals(network.ranked(posteriors)[np.diff(network.slots, prepend=-1) > 0]):
        assert all(one.start < one.end <= other.start for one, other in pairwise(intervals))


def test_the_consensus_can_be_a_sentence_that_no_path_has_and_ignores_word_boundaries():
    lattice = listed((0.4, "他们 在"), (0.3, "她 们再"), (0.3, "它们再"))
    assert consensus(lattice) == (["他", "们", "再"], [0.4, 1.0, 0.6])


def test_a_slot_that_is_probably_empty_gives_nothing():
    assert consensus(listed((0.4, "好 的"), (0.3, "好"), (0.3, "号"))) == (["好"], [0.7])
    assert consensus(Lattice.from_links([0, 1], [(0, 1, Label(NULL), 0.0, 0.0)])) == ([], [])


def test_words_without_duration_stay_whole_and_in_order():
    assert consensus(listed((0.8, "用 to be to 说"), (0.2, "用 说"))) == (
        ["用", "to", "be", "to", "说"],
        [1.0, 0.8, 0.8, 0.8, 1.0],
    )


def test_a_word_with_fewer_syllables_than_characters_is_divided_evenly():
    network = ConfusionNetwork([Lattice.from_links([0, 0.4], [(0, 1, Label("花儿", (("hua1", 0.4),)), 0.0, 0.0)])])
    assert network.intervals([0, 1]) == ([(0, 0.2, "花"), (0.2, 0.4, "儿")], [(0, 0.2, "hua1")])


def test_systems_vote_by_their_weights_although_their_times_differ():
    unsure, other = listed((0.6, "他 在"), (0.4, "他 再")), listed((1.0, "她再"), shift=0.07)
    assert consensus(unsure, other, weights=(3.0, 1.0)) == (["他", "再"], [0.75, 0.55])
    assert consensus(unsure, other, weights=(9.0, 1.0)) == (["他", "在"], [0.9, 0.54])
    assert consensus(other, listed((1.0, "他在")))[0] == ["她", "再"]  # a tie goes to the first system


def test_the_union_gives_each_path_its_weighted_posterior():
    lattices = [random_lattice(0, nodes=5), replace(random_lattice(1, nodes=4), acoustic_scale=0.3)]
    union = VOTING.union(lattices)
    expected, found = Counter(), Counter()
    for lattice, path, share in weighted_paths(lattices, VOTING):
        expected[labels_along(lattice, path)] += share
    for path in all_paths(union):
        found[labels_along(union, path)[1:-1]] += math.exp(union.scores[path].sum())
    assert dict(found) == pytest.approx(dict(expected))


@pytest.mark.parametrize("method", METHODS)
def test_tuning_finds_a_planted_voting(method):
    planted, start = np.array([(0.5, 2.0, 1.0), (1.0, 0.3, 1.5)]), Voting((1.0,) * 3, (1.0,) * 3)
    found = tune_voting(lambda voting: round(1000 * (np.log(voting / planted) ** 2).sum()), start, method)
    np.testing.assert_allclose(found, planted, rtol=0.15)
    assert tune_voting(lambda voting: 7, start, method) == start
    assert tune_voting(lambda voting: int(voting.weights[1] < 4), start, method).weights[1] >= 4
