"""Speaker labels and event markers: the parts of a transcript that are usually not spoken."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from rapidfuzz.distance import Levenshtein

from tonemodel.languages.language import Language
from tonemodel.languages.mandarin.characters import plain_form
from tonemodel.languages.mandarin.ruby import find_ruby
from tonemodel.languages.mandarin.tokens import tokenize
from tonemodel.languages.words import HANZI, Marker, SpokenWord

_BRACKETED = (
    r"[(（]+(?:[^()（）\n]{1,20}|[ -'*-~]{1,60})[)）]+"  # a longer passage in round brackets is ordinary text
    r"|[\[［【〔〖{｛]+[^\[\]［］【】〔〕〖〗{}｛｝\n]{1,60}[\]］】〕〗}｝]+"
    r"|[<＜](?![\s=]|\d(?![\d:.]+>))[^<>＜＞\n]{1,60}[>＞]"  # but not 3<5且7>2
    r"|\+\+\w+\+\+"
)
_NAME = r"[A-Za-z][\w.'-]{0,19}(?: [A-Z0-9][\w.'-]{0,19}){0,2}|\w[\w·]{0,7}"
_NUMBERED_SPEAKER = r"(?i:[说說讲講发發][话話言][人者]|speaker|spk)[ _]?\d{1,2} ?[:：]"
_START = r"(?<![^\s。！？；.!?;…”」』)）\]】>—–-])"  # of a line or a sentence, or after a marker
_LABEL = (
    r"(?!\w+[说說道问問曰称稱想指是有为為括下][:：])"  # these lead into a quotation or a list
    rf"(?:{_NAME})(?: ?(?:{_BRACKETED}))? ?"
    r"(?!(?<=\d)[:：]\d|(?<=[uU]):[eE0-5]|://)"  # a time, a score, pinyin's ü, an address
    r"[:：]"
)
_MARKER = re.compile(rf"(?P<speaker>{_START}(?:{_NUMBERED_SPEAKER}|{_LABEL})(?=\s*\S)|<v[ .][^<>\n]*>)|{_BRACKETED}")


def find_markers(text: str) -> list[Marker]:
    """The speaker labels (张三：, A:, <v Name>) and the bracketed passages (（笑）, [NOISE], <unk>) of a text."""
    found = [Marker(*match.span(), is_speaker=bool(match["speaker"])) for match in _MARKER.finditer(text)]
    readings = {ruby.end for ruby in find_ruby(text)} if found else ()
    return [marker for marker in found if marker.end not in readings]


def without_markers(text: str, spoken: Collection[Marker] = ()) -> str:
    """The text without its markers, but with the words of those that are `spoken`. A speaker label begins a line."""
    for marker in reversed(find_markers(text)):
        before, after = text[: marker.start], text[marker.end :]
        if marker in spoken:
            filling = re.sub(r"[][(){}<>:（）［］【】〔〕〖〗｛｝＜＞：]", "，", text[marker.start : marker.end])
        elif marker.is_speaker:
            filling = "\n"
        else:
            filling = "" if HANZI.fullmatch(before[-1:] + after[:1]) else " "
        text = before + filling + after
    return text


def marked_words(text: str, pronouncer: Language) -> list[SpokenWord]:
    """The words of a text, pronounced as if it had no markers, and each marker's words in their place among them."""
    rest = pronouncer.words(without_markers(text))[::-1]
    words: list[SpokenWord] = []
    position = due = 0
    for marker in find_markers(text):
        due += sum(_size(token.text) for token in tokenize(text[position : marker.start]) if token.kind != "pause")
        while due > 0 and rest:
            head, *tail = _split(rest.pop(), due)
            words.append(head)
            rest += tail
            due -= _size(head.text)
        written, position = text[marker.start : marker.end], marker.end
        own = [replace(word, marker=marker) for word in pronouncer.words(written) or [SpokenWord(written, ())]]
        words[-1:] = [*_ending_in_pause(words[-1:]), *_ending_in_pause(own)]
    return words + rest[::-1]


def spoken_markers(text: str, bases: Sequence[str], pronouncer: Language) -> list[Marker]:
    """The markers that were read aloud, according to the base syllables that the recording is known to have."""
    markers = find_markers(text)
    words = marked_words(text, pronouncer) if markers else []

    def distance(marker: Marker | None) -> int:
        return Levenshtein.distance([r.base for w in words if w.marker in (None, marker) for r in w.readings], bases)

    return [marker for marker in markers if distance(marker) < distance(None)]


def _size(text: str) -> int:
    return len("".join(text.split()))


def _split(word: SpokenWord, size: int) -> Iterator[SpokenWord]:
    """The word, in two parts if it is in hanzi, with a syllable for each and more than `size` of them."""
    if size < len(word.text) == len(word.readings) and HANZI.fullmatch(plain_form(word.text)):
        yield replace(word, text=word.text[:size], readings=word.readings[:size])
        yield replace(word, text=word.text[size:], readings=word.readings[size:])
    else:
        yield word


def _ending_in_pause(words: list[SpokenWord]) -> list[SpokenWord]:
    return [*words[:-1], *(replace(word, pause_after=True) for word in words[-1:])]
