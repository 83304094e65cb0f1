"""Vietnamese, in the national script. A label is a syllable without its tone mark, and the tone's number: `viêt6`."""

import unicodedata

from tonemodel.languages.inventory import Inventory
from tonemodel.languages.language import Language
from tonemodel.languages.words import TonalSyllable

_MARKS = {"\u0300": 2, "\u0303": 3, "\u0309": 4, "\u0301": 5, "\u0323": 6}  # huyền, ngã, hỏi, sắc, nặng
_ONSETS = ("", *"b c ch d đ g gi h kh l m n ng nh p ph r s t th tr v x".split())
_GLIDED = """oa oac oach oai oam oan oang oanh oao oap oat oay oăc oăm oăn oăng oăp oăt uân uâng uât uây oe oen oeo oet
    uê uêch uên uênh uêt uêu uơ uy uya uych uyên uyêt uyn uynh uyp uyt uyu""".split()
_RIMES = (
    """a ac ach ai am an ang anh ao ap at au ay ăc ăm ăn ăng ăp ăt âc âm ân âng âp ât âu ây e ec em en eng eo ep et
    ê êch êm ên ênh êp êt êu i ia ich iêc iêm iên iêng iêp iêt iêu im in inh ip it iu o oc oi om on ong ooc oong op ot
    ô ôc ôi ôm ôn ông ôp ôt ơ ơi ơm ơn ơp ơt u ua uc ui um un ung uôc uôi uôm uôn uông uôt up ut
    ư ưa ưc ưi ưm ưn ưng ươc ươi ươm ươn ương ươp ươt ươu ưt ưu""".split()
    + _GLIDED
)


def _spellings(onset: str, rime: str) -> list[str]:
    if onset == "c" and rime in _GLIDED:
        return [f"qu{rime[1:]}", f"qu{rime[1:].replace('y', 'i', 1)}"]
    if onset == "gi" and rime[0] == "i":
        return [f"g{rime}"]
    if rime[0] in "eêi":
        onset = {"c": "k", "g": "gh", "ng": "ngh"}.get(onset, onset)
    with_y = rime == "i" or (not onset and rime.startswith("iê"))
    return [onset + rime, *[f"{onset}y{rime[1:]}"] * with_y, *["quôc"] * (onset + rime == "cuôc")]


class Vietnamese(Language):
    """Its text may be composed or decomposed, with a tone mark on any vowel. A syllable without one has tone 1."""

    built_in = Inventory(
        "vietnamese",
        (1, 2, 3, 4, 5, 6),
        _ONSETS,
        tuple(_RIMES),
        (),  # thousands are possible, so a model gets those of its training text
        {one: (onset, rime) for onset in _ONSETS for rime in _RIMES[::-1] for one in _spellings(onset, rime)},
        rime_types=tuple(
            tuple(r for r in _RIMES if r.endswith(("p", "t", "c", "ch")) == checked) for checked in (False, True)
        ),
        end_alike=((3, 5), (2, 4, 6)),
        begin_alike=((1, 3, 5), (2, 4, 6)),
    )
    script = "the national script"

    def parse(self, token: str) -> TonalSyllable | None:
        letters = unicodedata.normalize("NFD", token).lower().replace("ð", "đ")  # the Icelandic letter often stands in
        marked = [_MARKS[letter] for letter in letters if letter in _MARKS]
        parsed = super().parse("".join(letter for letter in letters if letter not in _MARKS))
        if not parsed or len(marked) + bool(parsed[1]) > 1:
            return None
        return parsed[0], parsed[1] or (marked or [1])[0]
