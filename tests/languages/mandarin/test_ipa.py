import pytest

from tonemodel.errors import TonemodelError
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.ipa import syllables_from_phones
from tonemodel.languages.mandarin.pinyin import BASES


def read(phones, word=""):
    return " ".join(f"{base}{tone}" for _, _, base, tone in syllables_from_phones(phones.split(), word))


@pytest.mark.parametrize(
    ("phones", "expected"),
    [
        ("ʈʂ u˥˥ ŋ k w o˧˥", "zhong1 guo2"),
        ("ʂ ʐ̩˧˥ ʔ o˥˩ ɻ ɥ e˥˩", "shi2 er4 yue4"),
        ("ʔ o˧˥ ɻ i˨˩˦", "er2 yi3"),
        ("ʐ̩˥˩ ts z̩˩", "ri4 zi5"),
        ("tɕ i˥˥ n n j e˧˥ n", "jin1 nian2"),
        ("k w a˥˥ n y˧˥", "guan1 yu2"),
        ("p w o˧˥ ʔ ai˥˩", "bo2 ai4"),
        ("j u˨˩˦ ŋ ɥ e˨˩˦ n", "yong3 yuan3"),
        ("f o˥˥ ŋ w ə˥˥ ŋ", "feng1 weng1"),
        ("n a˨˩˦ ɻ", "nar3"),
        ("ɕʷ e˧˥ ɕ aw˥˩", "xue2 xiao4"),
        ("ʎ y˥˩ ɲ ow˧˥ l ə", "lv4 niu2 le5"),
        ("mʲ i˧˥ ŋ xʷ ej˧", "ming2 hui5"),
        ("n̩˧˥", "n2"),
        ("n i3 h ao3", "ni3 hao3"),
        ("ii ian2 sh ix4 uu un2 vv van2 ii iu3 s iy1 ee er4", "yan2 shi4 wen2 yuan2 you3 si1 er4"),
        ("q io2 ng r ue4 n sh ii4 e2 r", "qiong2 run4 shi4 er2"),
        ("y i1 w an4 y ve4", "yi1 wan4 yue4"),
    ],
)
def test_phone_sets(phones, expected):
    assert read(phones) == expected


def test_spans_cover_the_phones():
    assert syllables_from_phones("l a˧˥ n x w a˥˥".split()) == [(0, 3, "lan", 2), (3, 6, "hua", 1)]


def test_every_initial_and_final():
    for base in BASES:
        initial, final = MANDARIN.split(base)
        assert read(f"{initial} {final}2") == f"{base}2"


@pytest.mark.parametrize(
    ("phones", "word", "expected"),
    [
        ("tɕʰ y˥˩ n j e˧˥ n", "去年", "qu4 nian2"),
        ("tɕʰ y˧˥ n j e˨˩˦ n", "群演", "qun2 yan3"),
        ("tʷ u˧˥ ŋ ɕ i˥ n", "童心", "tong2 xin1"),
        ("tɕ e˨˩˦ ɲ i˥˩", "简易", "jian3 yi4"),
        ("t j a˨˩˦ ɻ", "点儿", "dianr3"),
        ("m a˥", "好", "ma1"),
    ],
)
def test_the_written_word_settles_what_phones_leave_open(phones, word, expected):
    assert read(phones, word) == expected


@pytest.mark.parametrize("phones", ["", "spn", "HH AH0 L OW1", "n", "p t a˥", "a˥ k"])
def test_phones_that_make_no_syllables(phones):
    with pytest.raises(TonemodelError, match="no Mandarin syllables"):
        read(phones)
