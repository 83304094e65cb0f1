import pytest

from tonemodel.errors import TonemodelError
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.pinyin import BASES, TONES
from tonemodel.languages.mandarin.units import unit_sets

UNIT_SETS = unit_sets(MANDARIN)


def labels(units):
    return [unit.label for unit in units]


def tonemes(**tones):
    return [f"{phone}{tone}" for phone, digits in tones.items() for tone in str(digits)]


@pytest.mark.parametrize("name", UNIT_SETS)
def test_every_syllable_is_spelt_within_the_inventory(name):
    units = UNIT_SETS[name]
    inventory = set(units.inventory)
    assert len(set(labels(inventory))) == len(units.inventory)
    for base in (*BASES, "zher", "fong", "zhia", "bv", "gi", "ja", "xo", "riu"):
        for tone in TONES:
            spelt = units.spell(base, tone)
            assert set(spelt) <= inventory and any(unit.in_final for unit in spelt)


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("phone_like", list("bpmfdtnlgkhj<TZCSRzcsaoeEiuUrMN#Yy")),
        (
            "toneme_cts",
            [
                *"CSWZbcdfghjklmnpqrstwxyz",
                *tonemes(E=1234, EE=12345, N=12345, R=24, a=12345, ey=1234, i=1234, o=12345, u=1234),
            ],
        ),
        (
            "toneme_bn",
            "N NG W Y b c ch d f g h j k l m n p q r s sh t v w x y z zh".split()
            + tonemes(A=1234, E=1234, I=134, IH=1234, a=1234, e=1234, er=234, i=1234, o=1234, u=1234, yu=1234),
        ),
    ],
)
def test_inventories_are_the_published_ones(name, published):
    assert labels(UNIT_SETS[name].inventory) == sorted(published)


@pytest.mark.parametrize(
    ("name", "base", "tone", "expected"),
    [
        ("initial_final", "jun", 1, "j vn1"),
        ("initial_final", "wanr", 2, "uan2"),
        ("right_context", "bao", 3, "b+a ao3"),
        ("phone_like", "yuan", 2, "# U a M"),
        ("toneme_cts", "zhuang", 4, "Z w a4 N4"),
        ("toneme_bn", "de", 5, "d e3"),
    ],
)
def test_spellings(name, base, tone, expected):
    assert labels(UNIT_SETS[name].spell(base, tone)) == expected.split()


@pytest.mark.parametrize(("base", "tone"), [("xyz", 1), ("ma", 0)])
def test_bad_syllables_are_refused(base, tone):
    with pytest.raises(TonemodelError, match=base):
        UNIT_SETS["initial_final"].spell(base, tone)
