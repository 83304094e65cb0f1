"""Splitting a transcript into tokens of one kind each: hanzi, a number, letters, punctuation."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import Literal, NamedTuple

from tonemodel.languages.mandarin.characters import SPELT, plain_form, stands_for_speech, visible
from tonemodel.languages.mandarin.numerals import read_number
from tonemodel.languages.mandarin.ruby import without_ruby
from tonemodel.languages.words import HAN, HANZI, TonalSyllable

_PROSODY_MARK = re.compile("#[1-4](?![0-9])")  # break indices in speech-synthesis corpora
_NOT_PAUSES = "·‧・•-_#&*@/\\"
_LINE_ENDS = "\n\r\v\f\x85\u2028\u2029"


class Token(NamedTuple):
    """A piece of text. `form` is its normalised `text`: half-width, in simplified script, a number in hanzi."""

    kind: Literal["entry", "hanzi", "number", "letters", "unknown", "pause"]
    text: str
    form: str
    ruby: tuple[TonalSyllable | None, ...] = ()  # the reading that the text gives each character, if it gives any


def tokenize(text: str, entries: Collection[str] = (), longest_entry: int = 0) -> Iterator[Token]:
    """The tokens of a text, without spaces and unspoken symbols. `entries` are lower-case words to keep whole."""
    text = visible(text).strip()
    if not re.search(f"[{HAN}]{{2}}", text):  # spaces between all characters say nothing about words
        text = re.sub(f"(?<=[{HAN}])[ \t\u3000]+(?=[{HAN}])", "", text)
    text, ruby = without_ruby(text)
    plain = plain_form(text)

    def entry_end(start: int) -> int:
        for end in range(min(start + longest_entry, len(plain)), start, -1):
            if plain[start:end].lower() in entries and not re.fullmatch(
                "[A-Za-z]{2}|[0-9]{2}", plain[end - 1 : end + 1]
            ):
                return end
        return 0

    start = 0
    while start < len(text):
        character, end = plain[start], start + 1
        if found := entry_end(start):
            end = found
            yield Token("entry", text[start:end], plain[start:end].lower(), ruby[start:end])
        elif match := HANZI.match(plain, start):
            end = next((at for at in range(end, match.end()) if entry_end(at)), match.end())
            yield Token("hanzi", text[start:end], plain[start:end], ruby[start:end])
        elif match := SPELT.match(plain, start):
            end = match.end()
            yield Token("letters", text[start:end], match[0])
        elif match := _PROSODY_MARK.match(plain, start):
            end = match.end()
        elif number := read_number(plain, start):
            hanzi, end = number
            yield Token("number", text[start:end], hanzi)
        elif stands_for_speech(plain, start):
            yield Token("unknown", text[start], character)
        elif character in _LINE_ENDS or (unicodedata.category(character)[0] == "P" and character not in _NOT_PAUSES):
            yield Token("pause", text[start], character)
        start = end
