"""From a transcript in hanzi, pinyin or zhuyin to the syllables that a speaker says."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import zip_longest

from tonemodel.errors import TonemodelError
from tonemodel.languages.inventory import Inventory
from tonemodel.languages.language import Dictionary, Language
from tonemodel.languages.mandarin.admissible import admissible_readings
from tonemodel.languages.mandarin.characters import plain_form, visible
from tonemodel.languages.mandarin.hanzi import read_numeral, read_word
from tonemodel.languages.mandarin.inventory import MANDARIN, is_usual
from tonemodel.languages.mandarin.markers import marked_words, spoken_markers, without_markers
from tonemodel.languages.mandarin.other_languages import warn_of_other_language
from tonemodel.languages.mandarin.pauses import tones_with_pauses
from tonemodel.languages.mandarin.pinyin import is_erhua, parse_any_syllable
from tonemodel.languages.mandarin.sandhi import apply_sandhi
from tonemodel.languages.mandarin.sentence import Sentence
from tonemodel.languages.mandarin.spelling import read_spelling, read_unmarked
from tonemodel.languages.mandarin.tokens import Token, tokenize
from tonemodel.languages.mandarin.transcription import follow_transcription
from tonemodel.languages.mandarin.units import unit_sets
from tonemodel.languages.units import UnitSet
from tonemodel.languages.words import HANZI, Draft, Reading, Readings, SpokenWord, TonalSyllable, citation

ACCENTS = ("mainland", "taiwan")


class Pronouncer(Language):
    """Pronounces transcripts, with an optional user dictionary of words and their tonal syllables before sandhi.

    An entry matches wherever it occurs, except that a single hanzi does not match inside a longer listed word.
    `accent` is one of `ACCENTS`.
    """

    built_in = MANDARIN
    script = "hanzi, or pinyin with tones"
    ctc_model = "tone_encoder"
    has_aligner = has_citation_forms = has_sandhi = has_phone_labels = True
    lists_misfits = False

    def __init__(
        self, dictionary: Dictionary | None = None, accent: str = "mainland", inventory: Inventory | None = None
    ) -> None:
        super().__init__(inventory=inventory)
        if accent not in ACCENTS:
            raise TonemodelError(f"there is no accent '{accent}'. Use {' or '.join(ACCENTS)}.")
        self.accent = accent
        self._readings = {
            plain_form(visible(str(word)).strip()).lower(): _read_entry(word, syllables)
            for word, syllables in (dictionary or {}).items()
        }
        self._whole_words = {
            word for word, readings in self._readings.items() if len(word) * len(readings) > 1 or not HANZI.match(word)
        }
        self._longest = max(map(len, self._whole_words), default=0)

    def words(self, text: str, pinyin: str | None = None) -> list[SpokenWord]:
        """The words of a text with their readings. Text that cannot be pronounced becomes a word without readings.

        Pinyin in the text is taken as spoken. So is `pinyin`, a transcription of the whole text; the text then only
        says where words end and how they are written.
        """
        if not isinstance(text, str):
            raise TonemodelError(f"the text to pronounce must be a string, not {type(text).__name__}")
        drafts = self._read(list(tokenize(text, self._whole_words, self._longest)))
        phrase: list[Draft] = []
        for draft in [*drafts, Draft("")]:
            if draft.hanzi:
                phrase.append(draft)
            if phrase and (draft.pause_after or not draft.hanzi):
                apply_sandhi(phrase)
                phrase = []
        if pinyin and pinyin.strip():
            drafts = follow_transcription(drafts, self._read(list(tokenize(pinyin))))
        return [draft.finished() for draft in drafts]

    def parse(self, token: str) -> TonalSyllable | None:
        return parse_any_syllable(token)

    def marked_words(self, text: str) -> list[SpokenWord]:
        return marked_words(text, self)

    def unmarked_words(self, text: str) -> list[SpokenWord]:
        return self.words(without_markers(text))

    def as_spoken(self, text: str, bases: Sequence[str]) -> str:
        return without_markers(text, spoken_markers(text, bases, self) if bases else ())

    def warn_of_other_language(self, texts: Sequence[str]) -> None:
        warn_of_other_language(texts)

    def admissible_readings(self, words: Sequence[SpokenWord]) -> list[Readings]:
        return admissible_readings(words)

    def tones_with_pauses(self, words: Sequence[SpokenWord], pauses: Collection[int]) -> list[int]:
        return tones_with_pauses(words, pauses)

    def usual_syllables(self) -> list[TonalSyllable]:
        return [syllable for syllable in super().usual_syllables() if is_usual(*syllable)]

    def unit_sets(self) -> dict[str, UnitSet]:
        return unit_sets(self.inventory)

    def _read(self, tokens: list[Token]) -> list[Draft]:
        """Words with their dictionary readings."""
        sentence = Sentence(tokens)
        among_hanzi = any(token.kind == "hanzi" for token in tokens)
        all_pinyin = not among_hanzi and any(read_spelling(token.form, accents=True) for token in tokens)
        drafts: list[Draft] = []
        for index, token in enumerate(sentence.tokens):
            if token.kind == "hanzi":
                drafts += read_word(sentence, index, self._readings, self.accent)
            elif token.kind == "number":
                drafts.append(read_numeral(sentence, index, self.accent))
            elif token.kind == "entry":
                readings = self._readings[token.form]
                if any(token.ruby) and len(token.form) == len(readings):
                    readings = [citation(given) if given else one for given, one in zip_longest(token.ruby, readings)]
                hanzi = token.form if len(token.form) == len(readings) else "_" * len(readings)
                drafts.append(Draft(token.text, list(readings), hanzi))
            elif token.kind == "letters":
                _add_spelt_word(drafts, token, among_hanzi, all_pinyin)
            elif token.kind == "unknown":
                drafts.append(Draft(token.text))
            elif drafts:
                drafts[-1].pause_after = True
        return drafts


def _read_entry(word: str, syllables: Sequence[str]) -> list[Reading]:
    spellings = syllables.split() if isinstance(syllables, str) else syllables
    if not str(word).strip() or not isinstance(spellings, Sequence) or not spellings:
        raise TonemodelError(f"dictionary entry '{word}' needs a word and its syllables, such as 银行: [yin2, hang2]")
    readings: list[Reading] = []
    for spelling in spellings:
        if not (found := read_spelling(str(spelling), accents=True)):
            raise TonemodelError(f"dictionary entry '{word}': '{spelling}' is not pinyin with a tone, such as 'hang2'")
        readings += map(citation, found)
    return readings


def _add_spelt_word(drafts: list[Draft], token: Token, among_hanzi: bool, all_pinyin: bool) -> None:
    """Add a word in letters: pinyin or zhuyin if it reads as such, and otherwise a word without readings."""
    last = drafts[-1] if drafts and drafts[-1].readings and not (drafts[-1].hanzi or drafts[-1].pause_after) else None
    if last and token.form in ("r", "r5", "r0") and is_erhua(last.readings[-1].base + "r"):  # "zhe4 r5"
        last.text += f" {token.text}"
        last.readings[-1] = replace(last.readings[-1], base=last.readings[-1].base + "r")
        return
    is_code = among_hanzi and re.fullmatch("(?:[a-z]|[A-Z]+)[0-9]", token.form)  # a4 paper, PO4
    syllables = None if is_code else read_spelling(token.form, accents=not among_hanzi)
    if not syllables and (all_pinyin or last) and (neutral := read_unmarked(token.form)):
        syllables = [neutral]
    drafts.append(Draft(token.text, [citation(syllable) for syllable in syllables or ()]))
