import math
from collections import Counter
from functools import cache
from itertools import groupby, pairwise, product

import numpy as np
import pytest
import torch
from lattices import all_paths, labels_along
from planted import planted_speech, run_passes

from tonemodel.corpus.records import Syllable, Word
from tonemodel.formats.lattice import NULL
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.models.acoustics import PAUSE_CONTEXT, Acoustics
from tonemodel.models.hmm.acoustic import HMM
from tonemodel.models.hmm.transcript import Slot
from tonemodel.models.speech import Speech
from tonemodel.models.trajectory.msptm import MSPTM
from tonemodel.search.decoder import one_pass
from tonemodel.search.decoder.beam import Pruning
from tonemodel.search.decoder.one_pass import Decoder
from tonemodel.search.lattice import expansion
from tonemodel.search.lattice.paths import best_path, hypothesis, syllable_intervals
from tonemodel.search.lm.estimation import kneser_ney
from tonemodel.search.lm.lexicon import Pronunciation, pronounce_words

WIDE = Pruning(1000.0, 10_000, 3.0)
MA, MA3, BA, BI = ("ma", 1), ("ma", 3), ("ba", 4), ("bi", 2)
LEXICON = [
    Pronunciation("妈", (MA,)),
    Pronunciation("马", (MA3,), math.log(0.7)),
    Pronunciation("马", (BI,), math.log(0.3)),
    Pronunciation("码", (MA3,)),
    Pronunciation("爸", (BA,)),
    Pronunciation("爸爸", (BA, BA)),
    Pronunciation("马鼻", (MA3, BI)),
    Pronunciation("妈爸鼻", (MA, BA, BI)),
]


class Toy(Acoustics):
    """Two states a syllable. With `contexts`, the first depends on the last letter before it, and the second on the
    first letter after it."""

    tonal, scale = True, 0.5

    def __init__(self, contexts=False, seed=0):
        self.contexts, self.columns = contexts, np.arange(40)
        loops = np.random.default_rng(seed).uniform(0.2, 0.8, 40)
        self.stay, self.leave, self.pauses = np.log(loops), np.log1p(-loops), {"sil": ([0], -0.7)}
        self.numbers = {"silence": 0}

    def edges(self, sound):
        return (sound[0][0], sound[0][-1]) if self.contexts else (PAUSE_CONTEXT, PAUSE_CONTEXT)

    def states(self, sound, left, right):
        return [self.numbers.setdefault(key, len(self.numbers)) for key in ((left, sound[0][0]), (sound, right))]

    def scores(self, frames):
        return frames


def random_bigram(random):
    words = sorted({entry.word for entry in LEXICON})
    sentences = [["<s>", *random.choice(words[:5], 2).tolist(), "</s>"] for _ in range(3)]
    return kneser_ney(Counter(pair for s in sentences for pair in pairwise(s)), dict.fromkeys(words, 1))


def exhaustive(toy, ngrams, scores, penalty):
    """The best score and words over every sequence of words and pauses that the frames have room for."""

    def language(first, second):
        if (first, second) in ngrams[1]:
            return ngrams[1][first, second][0]
        return ngrams[0][first,][1] + ngrams[0][second,][0]

    @cache
    def acoustic(sounds):
        edges = [
            (PAUSE_CONTEXT, PAUSE_CONTEXT),
            *(toy.edges(s) if s else (PAUSE_CONTEXT, PAUSE_CONTEXT) for s in sounds),
            (PAUSE_CONTEXT, PAUSE_CONTEXT),
        ]
        chains = [toy.states(s, edges[i][1], edges[i + 2][0]) if s else [0] for i, s in enumerate(sounds)]
        states = np.concatenate(chains)
        best = np.where(np.arange(len(states)) == 0, scores[0, states], -np.inf)
        for row in scores[1:]:
            best = np.maximum(best + toy.stay[states], np.r_[-np.inf, (best + toy.leave[states])[:-1]]) + row[states]
        return toy.scale * (best[-1] + toy.leave[states[-1]])

    def extend(words, sounds, score, room):
        last = words[-1] if words else "<s>"
        if sounds:
            yield score + language(last, "</s>") + acoustic(sounds), words
        if room:
            yield from extend(words, (*sounds, None), score - 0.7, room - 1)
        for word, more, own in LEXICON:
            if 2 * len(more) <= room:
                total = score + language(last, word) + own + penalty
                yield from extend((*words, word), sounds + more, total, room - 2 * len(more))

    return max(extend((), (), 0.0, len(scores)))


@pytest.mark.parametrize("contexts", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_wide_beam_finds_the_best_of_all_paths(seed, contexts):
    random, toy = np.random.default_rng(seed), Toy(contexts, seed)
    ngrams, scores = random_bigram(random), random.normal(0, 6, (7, 40)).astype(np.float32)
    decoder = Decoder(toy, LEXICON, ngrams, word_penalty=1.5, pruning=WIDE)
    lattice = decoder.decode(scores)
    found = hypothesis(lattice, path := best_path(lattice))
    score, words = exhaustive(toy, ngrams, scores.astype(float), 1.5)
    assert found.words == words
    assert found.acoustic + found.language == pytest.approx(score)

    states = decoder.states(lattice, path, scores)
    moves = np.where(np.append(states[1:] == states[:-1], False), toy.stay[states], toy.leave[states])
    assert toy.scale * (scores[np.arange(7), states] + moves).sum() == pytest.approx(found.acoustic)


def spoken(toy, sounds, frames=3):
    """Scores that favour the states of these syllables, and of a pause for None."""
    states = [
        state for sound in sounds for state in (toy.states(sound, PAUSE_CONTEXT, PAUSE_CONTEXT) if sound else [0, 0])
    ]
    return np.where(np.repeat(states, frames)[:, None] == np.arange(40), 0, -20).astype(np.float32)


def test_the_lattice_holds_the_homonyms_with_their_bigram_scores_and_syllable_times():
    toy, ngrams = Toy(), random_bigram(np.random.default_rng(1))
    decoder = Decoder(toy, LEXICON, ngrams, pruning=Pruning(30, 1000, 8))
    lattice = decoder.decode(spoken(toy, [MA3, None, BA, BA]))
    found = {}
    for path in all_paths(lattice):
        labels = labels_along(lattice, path)
        if sum(label.word == NULL for label in labels) == 2:  # the pause, and the end
            found[hypothesis(lattice, path).words] = lattice.language[path].sum()
            assert [(s.start, s.label) for s in syllable_intervals(lattice, path)][1:] == [(0.12, "ba4"), (0.18, "ba4")]
    assert {("马", "爸爸"), ("码", "爸爸"), ("马", "爸", "爸"), ("码", "爸", "爸")} <= found.keys()
    for words, score in found.items():
        pairs = pairwise(["<s>", *words, "</s>"])
        expected = sum(ngrams[1][p][0] if p in ngrams[1] else ngrams[0][p[:1]][1] + ngrams[0][p[1:]][0] for p in pairs)
        assert score == pytest.approx(expected - 0.7 + math.log(0.7) * ("马" in words))


def with_random_orders(bigram, random, order):
    """Some of the longer n-grams, with any scores and back-off weights."""
    words = [word for (word,) in bigram[0] if word != "<s>"]
    ngrams = [bigram[0], {pair: (score, random.normal()) for pair, (score, _) in bigram[1].items()}]
    while len(ngrams) < order:
        longer = ((*history, word) for history, word in product(ngrams[-1], words) if history[-1] != "</s>")
        ngrams.append({key: (random.normal(-2), random.normal()) for key in longer if random.random() < 0.6})
    return ngrams


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize("seed", range(3))
def test_longer_ngrams_rescore_every_path_of_the_lattice(seed, order, monkeypatch):
    def language(ngram):
        if ngram in ngrams[len(ngram) - 1]:
            return ngrams[len(ngram) - 1][ngram][0]
        return ngrams[len(ngram) - 2].get(ngram[:-1], (0, 0))[1] + language(ngram[1:])

    def sentences(ngrams):
        """Each sequence of words in the lattice, with the best that its paths score beside the model's n-grams."""
        lattice, found = Decoder(toy, LEXICON, ngrams, pruning=Pruning(100, 1000, 100)).decode(scores), {}
        for path in all_paths(lattice):
            said = ("<s>", *hypothesis(lattice, path).words, "</s>")
            own = sum(language(said[: stop + 1][-len(ngrams) :]) for stop in range(1, len(said)))
            found[said] = max(found.get(said, -math.inf), lattice.scores[path].sum() - own)
        return found

    monkeypatch.setattr(one_pass, "MAX_LINKS_PER_SECOND", 10_000)
    toy, random = Toy(), np.random.default_rng(seed)
    ngrams, scores = with_random_orders(random_bigram(random), random, order), random.normal(0, 1, (6, 40))
    scores[:, 0] = -50  # no pause displaces the words
    expected = sentences(ngrams[:2])
    assert sum(len(said) >= 4 for said in expected) > 10
    assert sentences(ngrams) == pytest.approx(expected)

    monkeypatch.setattr(expansion, "MAX_HISTORIES", 1)
    assert 0 < len(sentences(ngrams)) < len(expected)


@pytest.mark.parametrize("states", [3, 4])
def test_the_search_jumps_over_states_as_the_aligner_does(states):
    model = HMM({"x": 1}, states=states, skip=0.1, components=1)
    with torch.no_grad():
        model.transitions.stay_logits.normal_(generator=torch.Generator().manual_seed(0))
    hurried = [state for state in model.states(*MA) + model.states(*BA) if state % states != 1]
    scores = np.where(np.array(hurried)[:, None] == np.arange(model.state_count), 0, -50).astype(np.float32)
    decoder = Decoder(model.acoustics(), [Pronunciation("妈爸", (MA, BA)), *LEXICON[-2:]])
    lattice = decoder.decode(scores)
    found = hypothesis(lattice, path := best_path(lattice))
    forced = model.align(model.transcript([Slot((MA,), -8.0), Slot((BA,), 0.0)]), scores, math.inf)
    assert found.words == ("妈爸",)
    assert found.acoustic == pytest.approx(decoder.scale * forced.score)
    assert decoder.states(lattice, path, scores).tolist() == hurried


def test_only_words_in_hanzi_get_a_sandhi_form():
    lexicon = pronounce_words(["马", "ma3", "mǎ"], Pronouncer())
    assert [(word, sounds[0][1]) for word, sounds, _ in lexicon] == [("马", 3), ("马", 2), ("ma3", 3), ("mǎ", 3)]


def test_a_long_recording_is_cut_in_its_pauses(monkeypatch):
    toy = Toy()
    scores = spoken(toy, [MA, BI, MA3, *[None] * 6] * 8)
    decoder = Decoder(toy, [Pronunciation(sound[0], (sound,)) for sound in (MA, MA3, BA, BI)])
    whole = decoder.decode(scores)
    monkeypatch.setattr(one_pass, "LONGEST_PIECE", 180)
    pieces = decoder.decode(scores)
    assert len(best_path(pieces)) > len(best_path(whole))
    assert syllable_intervals(pieces, best_path(pieces)) == syllable_intervals(whole, best_path(whole))


def test_audio_too_short_for_any_word_gives_an_empty_hypothesis():
    toy = Toy()
    toy.pauses = {"sil": ([0, 0, 0], -0.7)}
    lattice = Decoder(toy, LEXICON).decode(np.zeros((1, 40), np.float32))
    assert hypothesis(lattice, best_path(lattice)).words == ()
    assert lattice.times[-1] == 0.01


def test_tone_scores_in_the_search_are_the_models_own():
    model = MSPTM({"pitch": 1}, curves=2, margins=(2, 3), leaves=12, min_leaf_syllables=15, contour_weight=0.02)
    run_passes(model, planted_speech(offset=lambda tone, left, random: 0.5 * (left == 3)))
    model.temperature.fill_(1.5)
    toy, pitch = Toy(), np.random.default_rng(0).normal(0, 0.5, (42, 1)).astype(np.float32)
    pitch[20:23] = np.nan
    scores, lexicon = spoken(toy, [MA, BA, BI], frames=7), LEXICON[-1:]
    plain = Decoder(toy, lexicon).decode(scores)
    toned = Decoder(toy, lexicon, tone_model=model, tone_weight=0.01).decode(scores, pitch)

    sounds = lexicon[0].syllables
    word = Word("", tuple(Syllable(*sound, 0.14 * i, 0.14 * (i + 1)) for i, sound in enumerate(sounds)))
    speech = Speech.from_words([pitch], [[word]])
    with torch.no_grad():
        likelihoods, priors = model.pattern_scores(speech).double(), model.prior_logits.log_softmax(-1)[0]
    cells = model.contexts.candidates(speech)[:, 0, 0, 0] // 245 * 245  # without the three tones
    expected = 0.0
    for place, (lefts, rights) in enumerate([(range(6), [3]), ([0], [1]), ([3], range(6))]):
        contexts = torch.tensor([35 * left + right for left in lefts for right in rights])[:, None] + 7 * torch.arange(
            5
        )
        joint = likelihoods[place, model.contexts.table[cells[place] + contexts]].logsumexp(0) + priors
        expected += 0.01 * 14 * max(float((joint / 1.5).log_softmax(0)[sounds[place][1] - 1]), math.log(1e-3))
    gain = hypothesis(toned, best_path(toned)).acoustic - hypothesis(plain, best_path(plain)).acoustic
    assert gain == pytest.approx(expected, rel=1e-3)


def test_the_syllable_loop_agrees_with_kaldi():
    kaldi_decoder, kaldifst = pytest.importorskip("kaldi_decoder"), pytest.importorskip("kaldifst")
    from tonemodel.models.frame.mlp import FrameMLP
    from tonemodel.search.decoder.one_pass import acoustics_of

    acoustics = acoustics_of(FrameMLP({"x": 1}, targets="initial_final", hidden=[2]), "network")
    decoder = Decoder(acoustics, acoustic_scale=1.0, word_penalty=-3.0, pruning=Pruning(60, 100_000, 0))
    arcs, states = [], 0  # a separate chain for each syllable, which shares nothing with our tree
    chains = [(acoustics.states(entry.syllables[0], PAUSE_CONTEXT, PAUSE_CONTEXT), 3.0) for entry in decoder.lexicon]
    for word, (chain, cost) in enumerate([*chains, (range(3), 0.7)], 1):
        for place, state in enumerate(chain):
            states, label = states + 1, 1 + state // 3
            arcs += [
                f"{(states - 1) * bool(place)} {states} {label} 0",
                *[f"{states} {states} {label} 0"] * (place % 3 == 2),
            ]
        arcs.append(f"{states} 0 0 {word} {cost}")
    graph = kaldifst.compile("\n".join([*arcs, "0", ""]))
    kaldi = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(beam=60))

    scores = np.random.default_rng(0).normal(0, 2, (120, acoustics.columns.max() + 1)).astype(np.float32)
    kaldi.decode(kaldi_decoder.DecodableCtc(scores))
    _, labels, words, _ = kaldifst.get_linear_symbol_sequence(kaldi.get_best_path()[1])
    lattice = decoder.decode(scores)
    path = best_path(lattice)
    assert hypothesis(lattice, path).words == tuple(decoder.lexicon[w - 1].word for w in words if w <= len(chains))
    ours = acoustics.columns[decoder.states(lattice, path, scores)] + 1
    assert [(k, len(list(g))) for k, g in groupby(ours)] == [(k, len(list(g))) for k, g in groupby(labels)]
