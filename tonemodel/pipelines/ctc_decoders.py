"""The token lists and the lexicons with which other CTC decoders read an export."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from tonemodel.errors import existing, file_error
from tonemodel.languages.inventory import ANY, Inventory
from tonemodel.models.ctc.labels import BLANK, spell, unit_labels
from tonemodel.pipelines.output import Output
from tonemodel.progress import note
from tonemodel.search.lm.lexicon import Pronunciation, read_lexicon, spelling

_HOMOPHONES = 6  # Flashlight keeps no more words of one spelling


def decoder_words(lexicon: str | None, inventory: Inventory) -> list[Pronunciation]:
    """The words of `lexicon=` that a CTC model can emit. Without it, every tonal syllable is a word."""
    if not lexicon:
        return [
            Pronunciation(spelling((base, tone)), ((base, tone),))
            for base in inventory.bases
            for tone in inventory.tones
        ]
    path = existing(lexicon, "lexicon")
    words: list[Pronunciation] = []
    unknown: list[Pronunciation] = []
    for word in read_lexicon(path, inventory):
        (unknown if ANY in [inventory.base_index(base) for base, _ in word.syllables] else words).append(word)
    if not words:
        raise file_error(path, "none of its words consists of syllables that the model has")
    if unknown:
        note(f"{path}: left out {len(unknown)} with a syllable that the model lacks (first: '{unknown[0].word}').")
    return words


def write_decoder_files(out: Output, units: str, words: Sequence[Pronunciation], inventory: Inventory) -> None:
    """Write the labels and the words in each decoder's form. A word's readings that are spelt alike become one."""
    shares: dict[tuple[str, str], float] = {}
    for word, syllables, log_probability in words:
        entry = word, " ".join(spell(inventory, syllable, units) for syllable in syllables)
        shares[entry] = min(shares.get(entry, 0) + math.exp(log_probability), 1)
    labels = unit_labels(inventory, units)
    out.write_lines("tokens.txt", (f"{label} {column}" for column, label in enumerate(labels)))
    alphabet = {"labels": ["", *(f"▁{label}" for label in labels[1:])], "is_bpe": True}  # ▁ begins a word
    out.write_lines("alphabet.json", [json.dumps(alphabet)])
    out.write_lines("lexicon_flashlight.txt", _for_flashlight(shares))
    out.write_lines("lexicon.txt", (f"{word} {tokens}" for word, tokens in shares))
    out.write_lines("lexiconp.txt", (f"{word} {share:.4g} {tokens}" for (word, tokens), share in shares.items()))


def _for_flashlight(entries: Iterable[tuple[str, str]]) -> Iterator[str]:
    """The first words of each spelling. Flashlight lets a word's last token repeat only if the blank ends the word."""
    homophones = Counter[str]()
    for word, tokens in entries:
        homophones[tokens] += 1
        if homophones[tokens] <= _HOMOPHONES:
            yield from (f"{word} {tokens}", f"{word} {tokens} {BLANK}")
