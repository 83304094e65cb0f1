"""The readings of words in hanzi, before sandhi."""

import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import zip_longest

from tonemodel.languages.mandarin import lexicon, taiwan
from tonemodel.languages.mandarin.g2pm import network
from tonemodel.languages.mandarin.neighbour_rules import read_character
from tonemodel.languages.mandarin.number_context import MEASURE_WORD
from tonemodel.languages.mandarin.numerals import SPOKEN_DIGITS, other_readings
from tonemodel.languages.mandarin.pinyin import is_erhua
from tonemodel.languages.mandarin.polyphones import Site, choose
from tonemodel.languages.mandarin.sentence import Neighbours, Sentence, Tagged, tagged
from tonemodel.languages.words import Draft, Reading, citation

_CHILD = frozenset("女男婴幼孤胎健宠孙侄妻生育患少弃我吾一两有无产")  # after these, 儿 means "child" and is a syllable
_NOT_CHOSEN = "一不儿"  # sandhi and erhua decide these
_DIGIT_VARIANTS = {"一": ("yao", 1), "幺": ("yi", 1), "二": ("liang", 3), "两": ("er", 4)}


def read_word(sentence: Sentence, index: int, own: Mapping[str, list[Reading]], accent: str) -> list[Draft]:
    """The readings of one word of a sentence. An unknown character splits it into several pieces.

    `own` holds the user's readings of single characters, which apply outside listed words.
    """
    word, (_, written, _, ruby) = sentence.words[index], sentence.tokens[index]
    is_usual = accent == "mainland" and word.text not in own and not any(ruby)
    if is_usual and (certain := _certain_readings(written, word.text)):
        return [Draft(written, list(certain), word.text, tag=word.tag)]
    found = list(sites(sentence, index))
    readings = [choose(site) for site in found]
    if word.tag == "v" and word.text == word.text[0] * 2 and readings[0]:  # a doubled verb, as in 试试
        full, neutral = (readings[0].base, readings[0].tone), (readings[0].base, 5)
        is_full = not _listed(word.text) and sentence.word(index + 1).tag.startswith("n")  # before its object
        readings[1] = citation(full, neutral) if is_full else citation(neutral)
    if accent == "taiwan":
        readings = taiwan.convert(word.text, readings)
    drafts = [Draft("", tag=word.tag)]
    for site, reading, given in zip_longest(found, readings, ruby):
        if given:
            reading = citation(given)
        elif len(site.part) == 1 and len(own.get(site.part, ())) == 1:
            reading = own[site.part][0]
        if reading:
            _append(drafts[-1], site.written, site.character, reading)
        else:
            drafts += [Draft(site.written), Draft("")]
    return [draft for draft in drafts if draft.text]


def sites(sentence: Sentence, index: int) -> Iterator[Site]:
    """Each character of one word of a sentence, with its neighbours and its proposed reading."""
    word, written, start = sentence.words[index], sentence.tokens[index].text, sentence.starts[index]
    parts = [word] if len(word.text) == 1 or _listed(word.text) else [*map(tagged, lexicon.parts(word.text))]
    context = [sentence.word(index - 1), *parts, sentence.word(index + 1), sentence.word(index + 2)]
    place = 0
    proposal: Reading | None
    for number in range(len(parts)):
        before, part, after, next_but_one = context[number : number + 4]
        listed, around = _listed(part.text), Neighbours(before, after, next_but_one)
        for offset, character in enumerate(part.text):
            if listed:
                proposal, source = listed[offset], lexicon.sources(part.text)
            elif character == "儿" and number and _takes_erhua(before, word):
                proposal, source = citation(("er", 5)), "rule"
            else:
                proposal, source = read_character(character, around, 0 < number == len(parts) - 1)
            holder, source = part.text if listed else character, "fixed" if character in _NOT_CHOSEN else source
            yield Site(sentence, start + place, written[place], word, place, holder, around, proposal, source)
            place += 1


def read_numeral(sentence: Sentence, index: int, accent: str) -> Draft:
    """The readings of a number or a sign in a sentence, with its other readings as variants."""
    token, following = sentence.tokens[index], sentence.word(index + 1).text
    is_amount = token.text.isdigit() and not set(token.form) <= set(SPOKEN_DIGITS) and not following.startswith("年")
    is_certain = is_amount and (len(token.text) == 2 or MEASURE_WORD.match(following))
    others = [] if is_certain else other_readings(unicodedata.normalize("NFKC", token.text), token.form)
    draft, *variants = (_numeral(token.text, hanzi, accent) for hanzi in [token.form, *others])
    return replace(draft, variants=variants)


def _numeral(text: str, hanzi: str, accent: str) -> Draft:
    readings = []
    is_digit_string = len(hanzi) > 2 and set(hanzi) <= set(SPOKEN_DIGITS)
    for index, character in enumerate(hanzi):
        if character in "一幺":
            varies = is_digit_string
        else:
            varies = character in "二两" and (len(hanzi) == 1 or hanzi[index + 1 : index + 2] in tuple("百千万亿"))
        syllables = [lexicon.character_readings(character)[0], *([_DIGIT_VARIANTS[character]] if varies else [])]
        readings.append(citation(*(syllables[::-1] if character == "幺" and accent == "taiwan" else syllables)))
    return Draft(text, readings, hanzi)


@lru_cache(maxsize=65536)
def _certain_readings(written: str, hanzi: str) -> tuple[Reading, ...] | None:
    """The readings of a word that no context can change. Most words are such, and need no further work."""
    if written != hanzi or hanzi == hanzi[0] * 2 or not network().readings.keys().isdisjoint(hanzi):
        return None
    readings = _listed(hanzi) if len(hanzi) > 1 else (read_character(hanzi, Neighbours(), False)[0],)
    if readings and all(one and one.tone != 5 and not one.alternatives for one in readings):
        return tuple(filter(None, readings))
    return None


def _listed(hanzi: str) -> tuple[Reading, ...] | None:
    return lexicon.word_readings(hanzi) if len(hanzi) > 1 else None


def _takes_erhua(stem: Tagged, word: Tagged) -> bool:
    is_name = word.tag.startswith("nr") and not lexicon.is_word(stem.text)
    return stem.text[-1] not in _CHILD and not is_name


def _append(draft: Draft, letter: str, character: str, reading: Reading) -> None:
    """Add a character to a word; a neutral 儿 merges into the syllable before it."""
    draft.text += letter
    if character == "儿" and reading.tone == 5 and draft.readings and is_erhua(draft.readings[-1].base + "r"):
        last = draft.readings[-1]
        alternatives = tuple((base + "r", tone) for base, tone in last.alternatives if is_erhua(base + "r"))
        draft.readings[-1] = replace(last, base=last.base + "r", alternatives=alternatives)
    else:
        draft.hanzi += character
        draft.readings.append(reading)
