"""The readings that a correct speaker may give each syllable of a text, beside the one that the dictionary gives."""

from collections.abc import Sequence

from tonemodel.languages.mandarin import lexicon
from tonemodel.languages.mandarin.characters import plain_form
from tonemodel.languages.mandarin.transcription import paired
from tonemodel.languages.words import HANZI, Readings, SpokenWord


def admissible_readings(words: Sequence[SpokenWord]) -> list[Readings]:
    """One entry for each syllable, and an empty one for each word without a pronunciation.

    The others are a polyphone's readings, the tone without sandhi, a third tone that rises before another one, and
    the full or the neutral tone inside a word that has both. Pinyin in the text is taken as spoken, and has no others.
    """
    found: list[Readings] = []
    for word, following in zip(words, [*words[1:], SpokenWord("", ())], strict=False):
        found += [()] * (not word.readings)
        hanzi = plain_form(word.text)
        written = len(hanzi) == len(word.readings) > 1 and HANZI.fullmatch(hanzi)
        after = [*word.readings[1:], *following.readings[: not word.pause_after], None]
        for place, (reading, next_reading) in enumerate(zip(word.readings, after, strict=False)):
            tones = [reading.tone, reading.dictionary_tone]
            if reading.tone == 3 and next_reading and next_reading.dictionary_tone == 3 and HANZI.search(hanzi):
                tones.append(2)
            if reading.tone == 5 and written and place:
                tones.append(lexicon.full_tone(hanzi[place]))
            if written and place and lexicon.may_be_neutral(hanzi, place):
                tones.append(5)
            found.append(tuple(dict.fromkeys([*((reading.base, tone) for tone in tones), *reading.alternatives])))
    return found


def labelled_readings(labels: Sequence[tuple[str, int]], admissible: Sequence[Readings]) -> list[Readings]:
    """For syllables that an alignment has labelled: each label first, and then the admissible readings of the text.

    Syllables of the text are paired with labels by edit distance. A label without a partner has no other reading.
    """
    found: list[Readings] = [(label,) for label in labels]
    text = [readings for readings in admissible if readings]
    for place, partner in paired([base for base, _ in labels], [readings[0][0] for readings in text]):
        if any(base == labels[place][0] for base, _ in text[partner]):
            found[place] = tuple(dict.fromkeys([labels[place], *text[partner]]))
    return found


def admissible_tones(labels: Sequence[tuple[str, int]], words: Sequence[SpokenWord]) -> list[set[int]]:
    """The tones that are right for each aligned syllable. A reading with another base syllable was not the one said.

    A third tone may rise before another one, also where the text is pinyin or the labels come from elsewhere. In a
    text without hanzi, any yi1 may be 一 and any bu4 may be 不, so they may have their sandhi.
    """
    found, in_pinyin = [], not any(HANZI.search(word.text) for word in words)
    following = [*(tone for _, tone in labels[1:]), None]
    for (base, tone), after, readings in zip(
        labels, following, labelled_readings(labels, admissible_readings(words)), strict=True
    ):
        tones = {own for other, own in readings if other == base} | ({2} if tone == after == 3 else set())
        if in_pinyin and after and (base, tone) in (("yi", 1), ("bu", 4)):
            tones |= {2, 4} if after == 5 else {2} if after == 4 else {4}
        found.append(tones)
    return found
