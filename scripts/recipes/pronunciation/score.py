"""Score `pronounce` on the held-out parts of CPP and AISHELL-3, and time it.

python scripts/recipes/pronunciation/score.py FOLDER [--content FILE]

FOLDER holds cpp-dev.tsv and aishell3-tones.tsv. FILE has lines of AISHELL-3's content.txt, such as one speaker's.
"""

import argparse
import time
from pathlib import Path

from corpora import Labelled, read_aishell3, read_cpp


def polyphone_reading(labelled: Labelled, words: list) -> str:
    """The reading of the labelled character before sandhi. In CPP, the 儿 of erhua is r5."""
    (at,) = labelled.labels
    character = labelled.text[at]
    places = [(word, place) for word in words for place, letter in enumerate(word.text) if letter == character]
    word, place = places[labelled.text.count(character, 0, at)]
    merged = [index for index, letter in enumerate(word.text) if letter == "儿"] * (len(word.readings) < len(word.text))
    if place in merged or not word.readings:
        return "r5"
    reading = word.readings[place - sum(index < place for index in merged)]
    return f"{reading.base.removesuffix('r') if place + 1 in merged else reading.base}{reading.dictionary_tone}"


def agreement(tones: list[tuple[list[str], list[str]]]) -> float:
    """The percentage of the transcribers' tones that we give in the same position."""
    agreed = sum(a == b for ours, theirs in tones for a, b in zip(ours, theirs, strict=False))
    return 100 * agreed / sum(len(theirs) for _, theirs in tones)


def measure(folder: Path) -> dict[str, float]:
    cpp, aishell3 = ([one for one in read(folder) if not one.part] for read in (read_cpp, read_aishell3))
    start = time.process_time()
    from tonemodel.languages.mandarin.pronunciation import Pronouncer

    pronouncer = Pronouncer()
    pronouncer.words("他在银行待了很长时间")
    ready = time.process_time()
    words = {one.text: pronouncer.words(one.text) for one in cpp + aishell3}
    done = time.process_time()
    polyphones = [[polyphone_reading(one, words[one.text])] == [*one.labels.values()] for one in cpp]
    tones = [
        ([str(reading.tone) for word in words[one.text] for reading in word.readings], [*one.labels.values()])
        for one in aishell3
    ]
    paired = [(ours, theirs) for ours, theirs in tones if len(ours) == len(theirs)]
    return {
        f"CPP, % of {len(cpp)} polyphones": 100 * sum(polyphones) / len(cpp),
        "AISHELL-3, % of tones": agreement(tones),
        "the same in the sentences with the right number of syllables": agreement(paired),
        "sentences with another number": len(tones) - len(paired),
        "first sentence with imports, CPU seconds": ready - start,
        "after that, CPU microseconds per character": 1e6 * (done - ready) / sum(map(len, words)),
    }


def content_agreement(path: Path) -> float:
    """Each line is a file's name, and then each hanzi with its pinyin."""
    from tonemodel import pronounce

    lines = [line.split()[1:] for line in path.read_text(encoding="utf-8").splitlines()]
    return agreement([([s[-1] for s in pronounce("".join(line[::2]))], [s[-1] for s in line[1::2]]) for line in lines])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--content", type=Path, metavar="FILE")
    options = parser.parse_args()
    for name, value in measure(options.folder).items():
        print(f"{name}: {value:.2f}")
    if options.content:
        print(f"{options.content.name}, % of tones: {content_agreement(options.content):.2f}")


if __name__ == "__main__":
    main()
