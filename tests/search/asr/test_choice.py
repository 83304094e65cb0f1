"""Scoring, editing, ranking and timing hypotheses, on made-up posteriors."""

from itertools import groupby, pairwise, product

import numpy as np
import pytest
import torch
from whisper_outputs import heard, proposal

from tonemodel.languages.mandarin.pinyin import BASES
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.models.ctc.labels import CTCPosteriors
from tonemodel.search.asr.choice import SpeechPiece, ranked
from tonemodel.search.asr.pieces import speech_pieces
from tonemodel.search.asr.scores import AsrWeights, ctc_scores
from tonemodel.search.tuning import tune

WEIGHTS = AsrWeights()


def piece(pinyin, *proposals, start=0):
    analysis = heard(pinyin)
    made = SpeechPiece(analysis, start, analysis.frames)
    made.proposals = list(proposals)
    return made


def text(choice):
    return "".join(word.text for one in choice for word in one.words)


def chosen(pinyin, *proposals, weights=WEIGHTS):
    return text(ranked([piece(pinyin, *proposals).candidates(weights, Pronouncer())], weights, 1)[0])


def test_ctc_scores_are_sums_over_every_alignment():
    torch.manual_seed(0)
    blank, bases, tones = (torch.randn(4, width).double().log_softmax(1) for width in (2, len(BASES), 5))

    def probability(labels):
        total = 0
        for path in product([None, *set(labels)], repeat=4):
            if [label for label, _ in groupby(path) if label] == labels:
                total += np.exp(
                    sum(
                        blank[t, 1] + bases[t, BASES.index(one[0])] + (tones[t, one[1] - 1] if one[1] else 0)
                        if one
                        else blank[t, 0]
                        for t, one in enumerate(path)
                    ).item()
                )
        return total

    texts = [[("ni", 2), ("hao", 3)], [("ma", 1), ("ma", 1)], [("ma", 1), ("ma", 5)], []]
    found = ctc_scores(CTCPosteriors(blank, bases, tones), [[(one,) for one in own] for own in (*texts, texts[1] * 2)])
    for number, own in enumerate(texts):
        assert found[0][number] == pytest.approx(np.log(probability([(base, 0) for base, _ in own])))
        assert found[0][number] + found[1][number] == pytest.approx(np.log(probability(own)))
    assert found[0][-1] < -1000  # four equal syllables need seven steps


def test_tones_choose_between_whispers_hypotheses_unless_their_weight_is_zero():
    sell, buy = proposal("我", {"卖": -1, "~": -30}, "猫"), proposal("我", {"买": -2, "~": -30}, "猫")
    assert chosen("wo2 mai3 mao1", sell, buy) == "我买猫"  # neither pair is in the dictionary
    assert chosen("wo2 mai3 mao1", sell, buy, weights=WEIGHTS._replace(tone_weight=0)) == "我卖猫"


@pytest.mark.parametrize(
    ("pinyin", "steps", "expected"),
    [
        ("ta1 he1 cha2", ["他", "喝", {"水": -1, "茶": -3}], "他喝茶"),
        ("ta1 he1 shui3", ["他", "喝", {"水": -1, "茶": -3}], "他喝水"),
        ("ta1 he1 cha2", ["他", "喝", {"水": -1, "茶".encode()[:2]: -1.5}], "他喝茶"),
        ("ta1 kan4 shu1", ["他", "看", {"山": -1, "書": -3}], "他看书"),
        ("ta1 bu4 he1 shui3", ["他", {"喝": -1, "不": -2}, "水"], "他不喝水"),
        ("gu2 lao3 cheng2 bao3", ["古老", {"成": -1, "城": -2}, {"宝": -2, "~": -30}], "古老城堡"),
        ("ni2 hao3 - - - - - -", ["你好", ",", "谢谢", "观看"], "你好"),
        ("ni2 hao3 ni2 hao3 - -", ["你好"] * 4, "你好你好"),
        ("ni2 hao3 " * 6, ["你好"] * 6, "你好" * 6),
        ("qing3 deng3 yi2 xia4 - " * 3, ["请", "等", "一下", "。"], "请等一下" * 3),
        ("ta1 shuo1 kuai4 pao3 kuai4 pao3 ba5", ["他", "说", "快", "跑", "吧"], "他说快跑快跑吧"),
        ("lai2 le5 lai2 le5 dui4 dui4 dui4", ["来", "了", ",", "对"], "来了来了对对对"),
        ("ni2 hao3 zhong1 wen2", ["你好"], "你好"),
        ("er4 ling2 ling2 ba1", ["2008"], "二零零八"),
        ("liang3 qian1 ling2 ba1", ["2008"], "两千零八"),
        ("mai3 ai4 feng1", ["买", " iPhone"], "买iPhone"),
        ("ni2 hao3", [], ""),
    ],
)
def test_edits_follow_the_sound(pinyin, steps, expected):
    assert chosen(pinyin, proposal(*steps)) == expected


def test_the_first_candidate_is_whispers_own_best():
    candidates = piece("ta1 he1 cha2", proposal("他喝", {"水": -1, "茶": -3})).candidates(WEIGHTS, Pronouncer())
    assert (text(candidates[:1]), candidates[0].whisper, candidates[0].change) == ("他喝水", pytest.approx(-1.2), 0)


def test_the_lists_of_several_pieces_are_combined_in_order_of_score():
    weights = AsrWeights(0, 0, 0, 0, 1)
    lists = [
        piece("ma1", *(proposal({hanzi: score, "~": -30}) for hanzi, score in own.items())).candidates(
            weights, Pronouncer()
        )
        for own in ({"妈": -1, "马": -2}, {"他": -1, "它": -4})
    ]
    assert [text(choice) for choice in ranked(lists, weights, 3)] == ["妈他", "马他", "妈它"]


def test_times_count_from_the_start_of_the_utterance_and_a_latin_word_fills_its_gap():
    words, syllables = piece("- - - - - ni2 hao3 ai4 feng1 ma5", start=80).timed(Pronouncer().words("你好 iPhone 吗"))
    assert [(s.label, s.middle) for s in syllables] == [
        (label, pytest.approx(middle, abs=0.03)) for label, middle in (("ni2", 1.1), ("hao3", 1.3), ("ma5", 1.9))
    ]
    assert words[1] == (syllables[1].end, syllables[2].start, "iPhone")


def test_more_syllables_than_fit_share_the_time_equally():
    _, syllables = piece("ma1").timed(Pronouncer().words("妈" * 10))
    assert [s.start for s in syllables] == pytest.approx(np.arange(10) * 0.02)


def test_a_short_recording_stays_whole_and_silence_has_no_pieces():
    assert speech_pieces(np.array([[100, 130], [400, 420]]), 701) == [(0, 701)]
    assert speech_pieces(np.zeros((0, 2), int), 700) == []


def test_long_pauses_are_left_out():
    assert speech_pieces(np.array([[802, 830], [2002, 2020]]), 2050) == [(752, 880), (1952, 2050)]


@pytest.mark.parametrize("pause", [0, 40])
def test_a_long_recording_is_cut_at_pauses_into_pieces_of_at_most_30_s(pause):
    starts = 25 * np.arange(500) + pause * (np.arange(500) // 70)
    spans = np.c_[starts, starts + 25]
    pieces = speech_pieces(spans, spans[-1, 1])
    assert all(1000 < stop - start <= 3000 and start % 4 == 0 for start, stop in pieces[:-1])
    assert all(one[1] <= other[0] for one, other in pairwise(pieces))
    assert all(any(start <= middle < stop for start, stop in pieces) for middle in spans.mean(1))
    assert not pause or not any(first < start < last for start, _ in pieces for first, last in spans)


@pytest.mark.parametrize("method", ["grid", "simplex"])
def test_tuning_lowers_the_errors_and_keeps_a_zero(method):
    def errors(weights):
        return round(100 * (abs(weights.syllable_weight - 2) + abs(weights.word_penalty + 3)))

    tuned = tune(errors, WEIGHTS._replace(tone_weight=0), method)
    assert errors(tuned) < errors(WEIGHTS) / 5
    assert tuned.tone_weight == 0
