"""Words written in pinyin or zhuyin, with or without anything between their syllables."""

import re
import unicodedata

from tonemodel.languages.mandarin.pinyin import OFTEN_NEUTRAL, is_standard, parse_base, parse_syllable

_LONGEST = 10  # characters in one syllable, as in "zhuang4r" or with combining marks
_INTERJECTIONS = frozenset(("m", "n", "ng", "hm", "hng", "ê", "mr", "nr", "ngr"))  # never part of a longer word
_PARTICLES = frozenset("de le zhe zi men me ma ne ba ge".split())


def read_spelling(word: str, accents: bool = False) -> list[tuple[str, int]] | None:
    """The (base, tone) of each syllable in a word such as "nǐhǎo", "xi1'an1", "māma" or "ㄋㄧˇㄏㄠˇ", or None.

    The first syllable must carry a tone; later ones without one are neutral. `accents` also admits an initial and
    a final that the standard language does not join.
    """
    if (syllable := parse_syllable(word)) and (accents or is_standard(syllable[0])):
        return [syllable]
    syllables: list[tuple[str, int]] = []
    for part in re.split("['’]", word):
        found = _split(part, may_be_neutral=bool(syllables))
        if not found:
            return None
        syllables += found
    return None if _is_european(word, syllables) else syllables


def read_unmarked(word: str) -> tuple[str, int] | None:
    """The (base, 5) of a single pinyin syllable written without a tone, or None."""
    base = parse_base(word.lower())
    return (base, 5) if base and is_standard(base) and base not in _INTERJECTIONS else None


def _split(letters: str, may_be_neutral: bool) -> list[tuple[str, int]] | None:
    """Split letters into syllables, with the fewest spelling-rule violations and then the fewest syllables."""
    best: dict[int, tuple[float, list[tuple[str, int]]]] = {0: (0, [])}
    for start in range(len(letters)):
        if start not in best:
            continue
        cost, syllables = best[start]
        for end in range(start + 1, min(start + _LONGEST, len(letters)) + 1):
            piece = letters[start:end]
            syllable = parse_syllable(piece) or (read_unmarked(piece) if start or may_be_neutral else None)
            if syllable and is_standard(syllable[0]) and syllable[0] not in _INTERJECTIONS:
                total = cost + 1 + _penalty(piece, syllable[0], start > 0, letters.endswith("˙"))
                if end not in best or total < best[end][0]:
                    best[end] = (total, [*syllables, syllable])
    return best[len(letters)][1] if len(letters) in best else None


def _penalty(piece: str, base: str, inside_word: bool, dots_follow: bool) -> float:
    """An inner a, e or o needs an apostrophe. Zhuyin's dot goes to the neighbour that is more often neutral.

    If they are alike, it goes to the next syllable, unless the word shows that its dots follow their syllables.
    """
    if "˙" in piece:
        rarity = (base not in _PARTICLES) + (base not in OFTEN_NEUTRAL)
        return 0.02 * rarity + 0.01 * (piece.endswith("˙") != dots_follow)
    return 10 * (inside_word and unicodedata.normalize("NFD", piece)[0].lower() in "aeo")


def _is_european(word: str, syllables: list[tuple[str, int]]) -> bool:
    """Whether a word has only accents that French has too, and neutral syllables where Mandarin has none: résumé."""
    if max(word) > "ÿ" or any(map(str.isdigit, word)):
        return False
    inner = syllables[:-1] if syllables[-2:][0][1] != 5 else syllables  # any last one may follow a full tone
    return any(tone == 5 and base not in OFTEN_NEUTRAL for base, tone in inner)
