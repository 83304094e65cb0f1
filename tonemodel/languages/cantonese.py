"""Cantonese, in hanzi or Jyutping. The readings of hanzi come from ToJyutping."""

import re
import unicodedata
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from tonemodel.errors import TonemodelError
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.language import Language
from tonemodel.languages.words import HAN, HANZI, SpokenWord

_ONSETS = ("", *"b p m f d t n l g k ng h gw kw w z c s j".split())
_RIMES = """aa aai aau aam aan aang aap aat aak a ai au am an ang ap at ak e ei eu em en eng ep et ek i iu im in ing ip
    it ik o oi ou om on ong op ot ok u ui um un ung up ut uk oe oeng oet oek eoi eon eot yu yun yut m ng""".split()
_UNUSED = re.compile(  # these can be written, but get no class of their own
    r"(?!h?(m|ng)$)[^aeiou]+|.*[ou][mp]|([bpmf]|.?w|ng)(oe|eo|yu).*|(f|.?w)(aa?|[ei])[mp]|.?w(aa?|[eio])u"
    r"|([dtnlhzcsj]|ng|[gk]w)u[int]?|i[mnpt]?"
)


class Cantonese(Language):
    """Each hanzi is a word, with the reading that is usual in its context."""

    built_in = Inventory(
        "cantonese",
        (1, 2, 3, 4, 5, 6),
        _ONSETS,
        tuple(_RIMES),
        tuple(onset + rime for onset in _ONSETS for rime in _RIMES if not _UNUSED.fullmatch(onset + rime)),
        onset_types=(
            ("m", "n", "ng", "l", "w", "j", ""),
            ("f", "s", "h"),
            tuple("b d g gw z".split()),
            tuple("p t k kw c".split()),
        ),
        rime_types=tuple(tuple(r for r in _RIMES if (r[-1] in "ptk") == checked) for checked in (False, True)),
        end_alike=((1, 2), (3, 5), (4, 6)),
        begin_alike=((1, 3), (2, 4, 5, 6)),
    )
    script = "hanzi, or Jyutping with tones"
    ctc_model = "cantonese_ctc"

    def words(self, text: str, pinyin: str | None = None) -> list[SpokenWord]:
        spaces = f"(?<=[{HAN}])[ \t\u3000]+(?=[{HAN}])"  # they would hide a hanzi's context
        return super().words(re.sub(spaces, "", unicodedata.normalize("NFC", text)), pinyin)

    def read(self, token: str) -> Iterator[SpokenWord]:
        for number, part in enumerate(re.split(f"({HANZI.pattern})", token)):
            if number % 2:
                said = self._converter.get_jyutping_list(re.sub("(.)々", r"\1\1", part))
                for hanzi, (_, jyutping) in zip(part, said, strict=True):
                    yield SpokenWord(hanzi, self._spelt(jyutping or ""))
            elif part.strip("-'’"):
                yield from super().read(part)

    @cached_property
    def _converter(self) -> Any:
        try:
            import ToJyutping
        except ImportError:
            raise TonemodelError(
                "Cantonese in hanzi needs ToJyutping. Install tonemodel's extra 'cantonese'."
            ) from None
        own = {word: said for word, said in self.dictionary.items() if HANZI.fullmatch(word)}
        for word, said in own.items():
            if len(word) not in (1, len(said)):
                raise TonemodelError(f"dictionary entry '{word}' needs one syllable for each hanzi.")
        return ToJyutping.customize({word: " ".join(one.pinyin for one in said) for word, said in own.items()})
