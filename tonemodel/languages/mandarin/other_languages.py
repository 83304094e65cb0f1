"""Notices text of another tone language, much of which could be misread as Mandarin."""

import re
import unicodedata
from collections.abc import Sequence

from tonemodel.progress import note

_SIGNS = {
    "cantonese": re.compile(r"[嘅喺咗佢哋唔冇啲嘢嚟睇噉咁]|\b(?:[a-z]*[aeiou][ptk][1-6]|[a-z]{2,}6)\b"),
    "vietnamese": re.compile("đ|[aeiouy][\u0303\u0309\u0323\u031b]|[ao]\u0302"),
}
_LEAST_SHARE = 0.3  # of the texts


def warn_of_other_language(texts: Sequence[str]) -> None:
    texts = [unicodedata.normalize("NFD", text.lower()) for text in texts]
    for name, signs in _SIGNS.items():
        if sum(bool(signs.search(text)) for text in texts) > _LEAST_SHARE * len(texts):
            note(
                f"Warning: the text is read as Mandarin, and looks like {name.capitalize()}. "
                f"Train with language={name} or language=FILE.yaml, and use that model as checkpoint= or aligner=."
            )
