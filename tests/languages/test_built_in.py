"""Cantonese and Vietnamese text, and the text of a language of one's own."""

import sys
import unicodedata

import pytest

from tonemodel import TonemodelError, pronounce
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.languages.mandarin.other_languages import warn_of_other_language
from tonemodel.languages.registry import LANGUAGES, inventory_of, language_class, language_of


@pytest.mark.parametrize(
    "text", ["去銀行食飯", "去银行食饭。", "去 銀 行 食 飯", "Heoi3 ngan4hong4, sik6-faan6!", "去銀行sik⁶飯"]
)
def test_cantonese_is_read_in_either_script_and_in_jyutping(text):
    assert pronounce(text, language="cantonese") == ["heoi3", "ngan4", "hong4", "sik6", "faan6"]


def test_cantonese_has_none_of_mandarins_sandhi_and_speaker_labels():
    language = language_of(inventory_of("cantonese"))
    words = language.unmarked_words("佢話：「太貴」[noise] OK")
    expected = [(("keoi", 5),), (("waa", 6),), (("taai", 3),), (("gwai", 3),), ()]
    assert language.admissible_readings(words) == expected
    assert language.tones_with_pauses(words, {1, 2, 3}) == [5, 6, 3, 3]


def test_a_dictionary_changes_a_cantonese_word():
    dictionary = {"男人": ["naam4", "jan4"], "OK": ["ou1", "kei1"]}
    assert pronounce("個男人ok", dictionary, language="cantonese") == ["go3", "naam4", "jan4", "ou1", "kei1"]


@pytest.mark.parametrize(
    ("language", "text", "word", "expected"),
    [
        ("cantonese", "唱卡拉ok啦", "卡拉OK", "coeng3 kaa1 laa1 ou1 kei1 laa1"),
        ("vietnamese", "ở TP.HCM, mà", "TP.HCM", "ơ4 sai2 gon2 ma2"),
        ("vietnamese", unicodedata.normalize("NFD", "ở Hà Thành mà"), "hà thành", "ơ4 ha2 nôi6 ma2"),
    ],
)
def test_a_dictionary_word_may_have_punctuation_spaces_and_two_scripts(language, text, word, expected):
    assert pronounce(text, {word: expected.split()[1:-1]}, language=language) == expected.split()


def test_a_languages_rimes_may_be_decomposed():
    language = language_of(inventory_of("mine", [1, 2], ["k"], ["a\u0303"]))
    assert language.parse("ka\u03032") == language.parse("k\u00e32") == ("k\u00e3", 2)


def test_only_hanzi_need_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ToJyutping", None)
    assert pronounce("m4 goi1", language="cantonese") == ["m4", "goi1"]
    with pytest.raises(TonemodelError, match="extra 'cantonese'"):
        pronounce("唔該", language="cantonese")


@pytest.mark.parametrize("form", ["NFC", "NFD"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("ma mà mã mả má mạ", "ma1 ma2 ma3 ma4 ma5 ma6"),
        ("hoà hòa thuỷ thủy khoẻ khỏe", "hoa2 hoa2 thuy4 thuy4 khoe4 khoe4"),
        ("Anh nói: “ĐƯỜNG Nguyễn-Huệ”.", "anh1 noi5 đương2 nguyên3 huê6"),
        ("viêt6 nam1", "viêt6 nam1"),
    ],
)
def test_vietnamese_tones_are_read_from_their_marks(text, expected, form):
    assert pronounce(unicodedata.normalize(form, text), language="vietnamese") == expected.split()


def test_vietnamese_is_split_by_sound():
    parts = {"kê": "c ê", "qua": "c oa", "nghi": "ng i", "gi": "gi i", "gia": "gi a", "giêng": "gi iêng", "yêu": " iêu"}
    assert {base: " ".join(inventory_of("vietnamese").split(base)) for base in parts} == parts


@pytest.mark.parametrize(
    ("text", "language"),
    [("sik6", "mandarin"), ("việt", "mandarin"), ("sik7", "cantonese"), ("má2", "vietnamese"), ("25", "vietnamese")],
)
def test_what_does_not_fit_is_named(text, language):
    with pytest.raises(TonemodelError, match=f"'{text}'.*language="):
        pronounce(text, language=language)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("我哋去邊度", "cantonese"),
        ("nei5 sik6 faan6", "cantonese"),
        ("là gì vậy", "vietnamese"),
        ("nǐ hǎo ma5 你好", ""),
    ],
)
def test_another_language_in_place_of_mandarin_is_noticed(text, name, capsys):
    warn_of_other_language([text])
    warning = capsys.readouterr().err
    assert f"language={name}" in warning if name else not warning


def test_any_letters_are_a_syllable_of_a_language_that_lists_none():
    inventory = inventory_of("mine", [1, 2]).with_syllables(["t'a", "ŋɔ̃", "m"])
    words = language_of(inventory).words("'t'a1' ŋɔ̃2-m1, pʰu2 ta ta3 妈1")
    assert [[one.pinyin for one in word.readings] for word in words] == [["t'a1"], ["ŋɔ̃2", "m1"], ["pʰu2"], [], [], []]
    assert [inventory.split(base) for base in ("t'a", "m", "pʰa")] == [("t'", "a"), ("", "m"), ("?", "a")]


@pytest.mark.parametrize("name", LANGUAGES)
def test_a_language_names_a_shipped_model_of_its_own(name):
    if model := language_class(name).ctc_model:
        checkpoint = Checkpoint.load(model)
        assert checkpoint.model.has_ctc and checkpoint.inventory.language == name
    assert language_class(name).has_aligner == (Checkpoint.load("aligner").inventory.language == name)
