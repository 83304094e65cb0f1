"""The models in someone else's training loop: `Speech.from_tensors`, `fit`, and gradient steps."""

import itertools
import warnings
from dataclasses import replace

import pytest
import torch
from planted import planted_speech
from torch.utils.data import DataLoader

from tonemodel import MSPTM, MCELoss, Speech, TonemodelError
from tonemodel.languages.mandarin.pinyin import FINALS, INITIALS, join_syllable
from tonemodel.models.registry import build_model

PITCH = {"pitch": 1}
FRAMES, SPANS = [torch.zeros(30, 1)], [torch.tensor([[0, 10], [10, 20]])]


def pieces(speech):
    """The frames, spans and two-syllable words of each planted utterance."""
    starts = speech.lengths.cumsum(0) - speech.lengths
    bases = [join_syllable(INITIALS[i], FINALS[f]) for i, f in zip(speech.initials, speech.finals, strict=True)]
    return (
        [one.clone().requires_grad_() for one in speech.frames.split(speech.lengths.tolist())],
        [spans - start for spans, start in zip(speech.spans.split(8), starts, strict=True)],
        [[bases[i : i + 2] for i in range(first, first + 8, 2)] for first in range(0, len(bases), 8)],
    )


def batch(seed=0, pinyin=True, **settings):
    speech, tones = planted_speech(20, seed, **settings)
    frames, spans, words = pieces(speech)
    return Speech.from_tensors(frames, spans, words if pinyin else None), tones


def accuracy(model):
    speech, tones = batch(9)
    return (model.eval().tone_posteriors(speech).argmax(1) == tones).float().mean()


def test_tensors_give_the_same_speech_as_timed_words():
    expected = planted_speech(3).speech
    speech = Speech.from_tensors(*pieces(expected))
    for name in "frames", "lengths", "counts", "spans", "initials", "finals", "word_edges", "pauses":
        torch.testing.assert_close(getattr(speech, name), getattr(expected, name), equal_nan=True)


def test_pinyin_may_have_tones_and_given_pauses_replace_gaps():
    speech = Speech.from_tensors(FRAMES * 2, SPANS * 2, ["nǐ hao3", ["ni", "Hao"]], [[True, False], [False, False]])
    assert [FINALS[final] for final in speech.finals] == ["i", "ao"] * 2
    assert speech.to(torch.float64).pauses.tolist() == [[True, True], [True, True], [True, False], [False, True]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([], []), "frames is empty"),
        ((FRAMES[0], SPANS[0]), "one item per utterance"),
        (([torch.zeros(30)], SPANS), r"frames\[0\] has shape \(30,\)"),
        (([torch.zeros(30, 1).long()], SPANS), "floating-point"),
        (([*FRAMES, torch.zeros(30, 2)], SPANS * 2), r"frames\[1\] has 2 columns"),
        (([FRAMES[0].log()], SPANS), "infinity"),
        ((FRAMES, [SPANS[0] / 100]), "not seconds"),
        ((FRAMES, [[0, 10]]), r"needs \(syllables, 2\)"),
        ((FRAMES, [[[0, 31]]]), r"\[0, 31\]"),
        ((FRAMES, [[[5, 5]]]), r"\[5, 5\]"),
        ((FRAMES, [SPANS[0].flip(0)]), "time order"),
        ((FRAMES, [[]]), "no syllables"),
        ((FRAMES, SPANS, [["ma"]]), "has 1 syllables"),
        ((FRAMES, SPANS, [["ma", "xyz"]]), "'xyz'"),
        ((FRAMES, SPANS, None, [[True]]), "needs 2 booleans"),
    ],
)
def test_bad_tensors_get_a_clear_error(arguments, message):
    with pytest.raises(TonemodelError, match=message):
        Speech.from_tensors(*arguments)


def test_bad_batches_get_a_clear_error():
    (speech, tones), model = batch(), MSPTM(PITCH)
    for batches, message in [
        ([], "no batches"),
        ((speech, tones), "pair"),
        ([(speech, tones + 1)], "count from 0"),
        ([(speech, tones[1:])], "160 syllables"),
        ([(speech, tones), batch(pinyin=False)], "every batch or for none"),
        ([(replace(speech, frames=speech.frames.repeat(1, 2)), tones)], "2 columns"),
    ]:
        with pytest.raises(TonemodelError, match=message):
            model.fit(batches)
    for name in "hmm", "word_prosody":
        with pytest.raises(TonemodelError, match="needs each syllable's pinyin"):
            build_model({"name": name}, PITCH)[0].fit([batch(pinyin=False)])


@pytest.mark.parametrize(
    "settings",
    [
        {"name": "msptm", "curves": 2},
        {"name": "syllable_gmm", "components": 1},
        {"name": "word_prosody", "components": 1, "max_mixtures": 20},
        {"name": "tone_hmm", "components": 1, "em_passes": 1},
        {"name": "hmm", "tying": {"pitch": "tone"}, "components": 1, "monophone_passes": 1, "em_passes": 1},
    ],
    ids=lambda settings: settings["name"],
)
def test_fit_learns_the_tones_and_equals_passes_by_hand(settings):
    fitted, by_hand = (build_model(settings, PITCH)[0] for _ in range(2))
    pair = batch()
    assert accuracy(fitted.fit([pair])) > 0.7
    for stage in by_hand.passes:
        by_hand.update(by_hand.summarize(pair, stage), stage)
    torch.testing.assert_close(by_hand.state_dict(), fitted.state_dict())


def test_fit_gives_networks_their_normalisation():
    speech, tones = batch()
    frame_model = build_model({"name": "tone_mlp", "hidden": [2]}, PITCH)[0].fit([(speech, tones)])
    assert float(frame_model.mean) == pytest.approx(speech.frames.nanmean().item(), abs=1e-5)
    assert float(frame_model.priors[2]) == pytest.approx(int(speech.durations[tones == 1].sum()) / len(speech.frames))
    syllable_model = build_model({"name": "syllable_mlp"}, PITCH)[0].fit([(speech, tones)])
    assert syllable_model.descriptors(speech).nanmean(0).abs().max() < 1e-4


def test_a_generator_and_a_data_loader_give_the_same_model_as_a_list():
    pairs = [batch(0), batch(1)]
    expected, *others = (
        MSPTM(PITCH, curves=2, duration_components=1, em_passes=1).fit(batches).state_dict()
        for batches in (pairs, (pair for pair in pairs), DataLoader(pairs, batch_size=None))
    )
    for state in others:
        torch.testing.assert_close(state, expected)


@pytest.mark.parametrize("fitted", [True, False])
def test_mce_keeps_the_curves_distinct_and_its_gradient_reaches_the_pitch(fitted):
    model, (speech, tones) = MSPTM(PITCH, contour_weight=0.05, duration_components=1), planted_speech(20)
    frames, spans, _ = pieces(speech)
    if fitted:  # and then loaded, which must count as fitted
        model.load_state_dict(MSPTM(PITCH, duration_components=1).fit([(speech, tones)]).state_dict())
    optimizer = torch.optim.Adam(model.parameters(), lr=0.1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(15):
            optimizer.zero_grad()
            MCELoss()(model(Speech.from_tensors(frames, spans)), tones).backward()
            optimizer.step()
    assert any("model.fit(batches)" in str(warning.message) for warning in caught) != fitted
    assert all(torch.pdist(torch.from_numpy(pattern.curves)).min() > 0.01 for pattern in model.tone_patterns())
    assert accuracy(model) > 0.8
    gradient, missing = torch.cat([one.grad for one in frames]), speech.frames.isnan()
    assert missing.any() and not gradient[missing].any()
    assert gradient.isfinite().all() and gradient[~missing].all()


def test_without_pinyin_the_tree_asks_nothing_about_phones_or_words():
    def axes(pinyin):
        model = MSPTM(PITCH, curves=1, leaves=40, min_leaf_syllables=3, duration_components=1, em_passes=0)
        contexts = model.fit([batch(pinyin=pinyin)]).contexts
        return {contexts.grid.questions[question].axis for _, question in contexts.tree.splits}

    assert axes(False) == {"left", "right"} < axes(True)


@pytest.mark.parametrize("pinyin", [None, [["shi"]]])
def test_a_tree_averages_over_what_it_is_not_told(pinyin):
    model = MSPTM(PITCH, curves=1, leaves=40, min_leaf_syllables=3, contour_weight=0.02, duration_weight=0)
    model.fit([batch()]).requires_grad_(False)
    speech = Speech.from_tensors([torch.linspace(0, 1, 12)[:, None]], [[[0, 12]]], pinyin)
    grid = model.contexts.grid
    initials = speech.initials.tolist() if pinyin else map(grid.onset_types.index, set(grid.onset_types))
    finals = speech.finals.tolist() if pinyin else map(grid.rime_types.index, set(grid.rime_types))
    scores, found = model.pattern_scores(speech)[0], []
    for initial, final, *edges in itertools.product(initials, finals, [False, True], [False, True]):
        told = Speech(
            speech.frames,
            speech.lengths,
            speech.counts,
            speech.spans,
            *map(torch.tensor, ([initial], [final], [edges])),
        )
        found.append(scores[model.contexts.table[model.contexts.candidates(told)[0, 0, :, 0]]])
    expected = (torch.stack(found).logsumexp(0) + model.prior_logits[0]).log_softmax(0)
    torch.testing.assert_close(model(speech)[0], expected, atol=1e-4, rtol=0)
