"""The labelled texts that the polyphone model is trained and scored on, and their fixed split."""

import csv
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

PARTS = 5


class Labelled(NamedTuple):
    """A text, and for some places in it a tonal syllable, or a tone alone."""

    text: str
    labels: dict[int, str]

    @property
    def part(self) -> int:
        """From 0 to 4, by a hash of the text. Part 0 of CPP and of AISHELL-3 is held out."""
        return zlib.crc32(self.text.encode()) % PARTS


def _rows(path: Path) -> Iterator[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        yield from csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE)


def read_cpp(folder: Path) -> list[Labelled]:
    """cpp-dev.tsv has the columns `sentence`, with one polyphone between ▁ marks, and `reading`."""
    return [
        Labelled(row["sentence"].replace("▁", ""), {row["sentence"].index("▁"): row["reading"].replace("u:", "v")})
        for row in _rows(folder / "cpp-dev.tsv")
    ]


def read_aishell3(folder: Path) -> list[Labelled]:
    """aishell3-tones.tsv has the columns `text` and `tones`, with a digit for each spoken syllable."""
    return [Labelled(row["text"], dict(enumerate(row["tones"]))) for row in _rows(folder / "aishell3-tones.tsv")]


def read_everyday() -> list[Labelled]:
    labels: dict[str, dict[int, str]] = defaultdict(dict)
    lines = (Path(__file__).parent / "everyday.txt").read_text(encoding="utf-8").splitlines()
    for character, reading, *texts in (line.split() for line in lines if not line.startswith("#")):
        for text in texts:
            labels[text] |= {at: reading for at, found in enumerate(text) if found == character}
    return [Labelled(*item) for item in labels.items()]
