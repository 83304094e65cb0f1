"""Pronouncing dictionaries: a word, perhaps a probability, and then its syllables on each line."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from tonemodel.errors import file_error
from tonemodel.files import write_text
from tonemodel.formats.text import numbered_lines

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE]-?\d+)?")


class Entry(NamedTuple):
    word: str
    syllables: list[str]  # as they are written
    probability: float = 1.0


def read_entries(path: Path) -> Iterator[tuple[int, Entry]]:
    """Every entry with its line. Spaces, tabs, commas or semicolons separate the fields, and `#` starts a comment.

    Of the numbers that MFA and Kaldi put after the word, the first is the probability of the pronunciation.
    """
    for number, fields in _rows(path):
        numbers = [float(field) for field in fields[1:] if _NUMBER.fullmatch(field)]
        syllables = [field for field in fields[1:] if not _NUMBER.fullmatch(field)]
        if not syllables:
            raise file_error(path, f"'{fields[0]}' has no syllables. Write a line such as '银行 yin2 hang2'.", number)
        yield number, Entry(fields[0].rstrip(":：") or fields[0], syllables, *numbers[:1])


def read_dictionary(path: Path) -> dict[str, list[str]]:
    """The syllables of each word. Of several entries for a word, the first stands."""
    entries: dict[str, list[str]] = {}
    for _, entry in read_entries(path):
        entries.setdefault(entry.word, entry.syllables)
    return entries


def write_entries(path: Path, entries: Iterable[Entry]) -> None:
    """Write the layout of Kaldi's `lexiconp.txt`."""
    write_text(path, "".join(f"{word} {share:.4f} {' '.join(syllables)}\n" for word, syllables, share in entries))


def read_word_list(path: Path) -> dict[str, float]:
    """A segmenter's words, one per line, each with the count that follows it, or 1."""
    return {
        word: min(float(rest[0]), 1e15) if rest and _NUMBER.fullmatch(rest[0]) else 1.0
        for _, (word, *rest) in _rows(path)
    }


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    for number, line in numbered_lines(path):
        if fields := re.findall(r'[^\s,;，；"]+', re.sub(r"(^|\s)#.*", "", line) if "#" in line else line):
            yield number, fields
