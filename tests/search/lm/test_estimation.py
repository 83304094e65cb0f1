import math
from itertools import pairwise

import pytest

from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.search.lm.estimation import estimate, segment

TEXT = ["研究生命的起源。", "他是研究生，很好。", "生命很长", "我们研究历史 OK 很大", "有2个研究生"]


@pytest.fixture(scope="module")
def model():
    return estimate(TEXT, {"老虎": 50, "鹦鹉": 5, "AT&T": 99}, 17, Pronouncer())


def score(ngrams, first, second):
    return ngrams[1][first, second][0] if (first, second) in ngrams[1] else ngrams[0][first,][1] + ngrams[0][second,][0]


def test_the_probabilities_after_every_word_sum_to_one(model):
    words = [word for (word,) in model.ngrams[0]]
    for first in words:
        assert sum(math.exp(score(model.ngrams, first, second)) for second in words) == pytest.approx(1)


def test_the_lexicon_has_the_readings_of_the_text_and_the_commonest_listed_words(model):
    readings = {}
    for word, sounds, log_probability in model.lexicon:
        readings.setdefault(word, {})[" ".join(f"{base}{tone}" for base, tone in sounds)] = math.exp(log_probability)
    assert readings["老虎"] == pytest.approx({"lao2 hu3": 0.85, "lao2 hu2": 0.15})
    assert readings["很"].keys() == {"hen3", "hen2"}
    assert {"虎", "两"} <= readings.keys()
    assert not {"AT&T", "OK", "2"} & readings.keys()
    assert readings.keys() == {word for (word,) in model.ngrams[0]} - {"<s>", "</s>"}
    assert "老虎" not in {entry.word for entry in estimate(TEXT, {"老虎": 50}, 1, Pronouncer()).lexicon}


def test_segmentation_is_the_likeliest_of_all(model):
    text, known = "他研究生命的历史", {word for (word,) in model.ngrams[0]}
    options = [
        [(text[a:b], b - a) for b in range(a + 1, len(text) + 1) if text[a:b] in known] for a in range(len(text))
    ]

    def cuts(place):
        return [[w, *rest] for w, n in options[place] for rest in cuts(place + n)] if place < len(text) else [[]]

    best = max(cuts(0), key=lambda words: sum(score(model.ngrams, *p) for p in pairwise(["<s>", *words, "</s>"])))
    assert segment(options, model.ngrams) == best
