"""A text as a row of words with their parts of speech, which is the context that decides a polyphone."""

import re
from collections.abc import Iterable
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tonemodel.languages.mandarin import lexicon
from tonemodel.languages.mandarin.g2pm import network
from tonemodel.languages.mandarin.tokens import Token

_PARTICLES = frozenset("的地得了着过是都")  # beside another character they seldom form the word that a dictionary lists
_FUNCTION_WORDS = _PARTICLES | frozenset("我你他她它这那很也就还又不没有在为把被给与")
_CONVERSATION = re.compile("[我你您咱吗吧呢啊呀嘛]")
_REACH = 12  # characters


class Tagged(NamedTuple):
    """A word and its part of speech in jieba's tag set: n noun, v verb, a adjective, d adverb, r pronoun, ..."""

    text: str = ""
    tag: str = ""


class Neighbours(NamedTuple):
    """The words, or the parts of a longer word, around a character or the listed word that holds it."""

    before: Tagged = Tagged()
    after: Tagged = Tagged()
    next_but_one: Tagged = Tagged()


class Sentence:
    """`tokens` and `words` have an entry for each word. The word of a pause is empty.

    `text` is the whole in simplified script, with its digits and punctuation, and `starts` are the words' places in it.
    """

    def __init__(self, tokens: Iterable[Token]) -> None:
        pairs = [pair for token in tokens for pair in _words_of(token)]
        self.tokens, self.words = [token for token, _ in pairs], [word for _, word in pairs]
        pieces = [token.form if token.kind in ("hanzi", "entry") else token.text for token in self.tokens]
        self.text, self.starts = "".join(pieces), [0, *accumulate(map(len, pieces))]

    def word(self, index: int) -> Tagged:
        """A word, or an empty one beyond either end."""
        return self.words[index] if 0 <= index < len(self.words) else Tagged()

    def is_conversation(self, at: int) -> bool:
        """Whether the text is short, or has a first or second person or a modal particle near a place in it."""
        return len(self.text) < _REACH or bool(_CONVERSATION.search(self.text, max(at - _REACH, 0), at + _REACH))

    @cached_property
    def encoded(self) -> np.ndarray:
        """g2pM's hidden layer at each character of `text`."""
        return network().encode(self.text)


def segment(hanzi: str) -> list[Tagged]:
    """The words of a run of simplified hanzi."""
    import rjieba

    words: list[Tagged] = []
    for guess in map(Tagged._make, rjieba.tag(hanzi)):
        # jieba's guesses at unknown words are good for names, but wrongly join a pronoun and its verb.
        is_invented = not _FUNCTION_WORDS.isdisjoint(guess.text) and not rjieba.has_word(guess.text)
        for word in map(tagged, guess.text) if is_invented else [guess]:
            if words and _belong_together(words[-1].text, word.text):
                words[-1] = Tagged(words[-1].text + word.text, words[-1].tag)
            else:
                words.append(word)
    return words


@lru_cache(maxsize=65536)
def tagged(hanzi: str) -> Tagged:
    """A word with the part of speech that it has on its own."""
    import rjieba

    return Tagged(hanzi, rjieba.tag(hanzi)[-1][1])


def _belong_together(first: str, second: str) -> bool:
    if second == "儿":
        return True
    return len(first + second) == 2 and _PARTICLES.isdisjoint(first + second) and lexicon.is_word(first + second)


def _words_of(token: Token) -> list[tuple[Token, Tagged]]:
    if token.kind == "pause":
        return [(token, Tagged())]
    if token.kind != "hanzi":
        return [(token, Tagged(token.form, "m" if token.kind == "number" else "n"))]
    words, start = [], 0
    for word in segment(token.form):
        own = slice(start, start := start + len(word.text))
        words.append((Token("hanzi", token.text[own], word.text, token.ruby[own]), word))
    return words
