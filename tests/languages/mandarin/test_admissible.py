import pytest

from tonemodel.languages.mandarin.admissible import admissible_readings, admissible_tones, labelled_readings
from tonemodel.languages.mandarin.pronunciation import Pronouncer


def spelt(found):
    return ["/".join(f"{base}{tone}" for base, tone in readings) for readings in found]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("你好", "ni2/ni3 hao3"),
        ("你，好", "ni3 hao3"),
        ("小老虎", "xiao3/xiao2 lao2/lao3 hu3"),
        ("不对", "bu2/bu4 dui4"),
        ("妈妈", "ma1 ma5/ma1"),
        ("这个", "zhe4 ge4/ge5"),
        ("ni3 hao3 ma5", "ni3 hao3 ma5"),
        ("您iPhone您", "nin2  nin2"),
    ],
)
def test_sandhi_and_neutral_tones_are_optional(text, expected):
    assert spelt(admissible_readings(Pronouncer().words(text))) == expected.split(" ")


def test_a_polyphone_has_its_other_readings():
    assert {"chang2", "zhang3"} <= set(spelt(admissible_readings(Pronouncer().words("长")))[0].split("/"))


def test_labels_come_first_and_those_that_the_text_lacks_stand_alone():
    labels = [("en", 1), ("ni", 3), ("hao", 3)]
    assert spelt(labelled_readings(labels, admissible_readings(Pronouncer().words("你好")))) == [
        "en1",
        "ni3/ni2",
        "hao3",
    ]


@pytest.mark.parametrize(
    ("text", "labels", "expected"),
    [
        ("你好", "ni2 hao3", [{2, 3}, {3}]),
        ("ni3 hao3", "ni3 hao3", [{2, 3}, {3}]),
        ("bu4 shi4 yi1 tian1", "bu4 shi4 yi1 tian1", [{2, 4}, {4}, {1, 4}, {1}]),
        ("部队医生", "bu4 dui4 yi1 sheng1", [{4}, {4}, {1}, {1}]),
        ("", "ma1 ma5", [{1}, {5}]),
        ("长", "chang2", [{2}]),
    ],
)
def test_the_tones_that_are_right_for_an_aligned_syllable(text, labels, expected):
    pairs = [(label[:-1], int(label[-1])) for label in labels.split()]
    assert admissible_tones(pairs, Pronouncer().words(text)) == expected
