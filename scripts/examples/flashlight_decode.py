"""Decode an export of `tone_ctc` into words, with Flashlight's lexicon decoder and an ARPA model read by KenLM.

    tonemodel export checkpoint=tone_ctc kind=log_posteriors lexicon=lm/lexicon.txt data=folder data.root=DIR out=ctc
    python scripts/examples/flashlight_decode.py ctc lm/trigram.arpa > hypotheses.txt

It needs flashlight-text and numpy, and imports nothing from tonemodel.
"""

import argparse
import math
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from flashlight.lib.text.decoder import CriterionType, LexiconDecoder, LexiconDecoderOptions, SmearingMode, Trie
from flashlight.lib.text.decoder.kenlm import KenLM
from flashlight.lib.text.dictionary import Dictionary

BLANK = 0
HOMOPHONES = 6  # Flashlight's limit on the words with one spelling
CERTAIN = math.log(0.998)  # a run of rows with a likelier blank is decoded as one row


class Settings(NamedTuple):
    """The weights were tuned for tone_ctc on Common Voice's dev split, with a trigram."""

    lm_weight: float = 2.3  # multiplies base-10 log probabilities
    word_score: float = 0.0  # added for each word
    blank_penalty: float = 5.0  # subtracted from the blank, or the language model would delete syllables
    beam: int = 400  # hypotheses kept at each row


class Recogniser:
    """The words of an export's lexicon in a prefix tree, with their language model."""

    def __init__(self, folder: Path, arpa: Path) -> None:
        tokens, self.words = Dictionary(str(folder / "tokens.txt")), Dictionary()
        entries = [line.split() for line in (folder / "lexiconp.txt").read_text(encoding="utf-8").splitlines()]
        for word in dict.fromkeys(["<unk>", *(entry[0] for entry in entries)]):
            self.words.add_entry(word)
        self.lm = KenLM(str(arpa), self.words)
        start, homophones = self.lm.start(True), defaultdict(list)
        for word, share, *spelling in entries:
            number = self.words.get_index(word)
            unigram = self.lm.score(start, number)[1]
            homophones[tuple(spelling)].append((unigram + math.log10(float(share)), unigram, number))
        self.trie = Trie(tokens.index_size(), BLANK)
        for spelling, words in homophones.items():
            # Flashlight lets a word's last token last one row only. The blank ends each word, as `|` does in English.
            columns = [*map(tokens.get_index, spelling), BLANK]
            for _, unigram, number in sorted(words, reverse=True)[:HOMOPHONES]:
                self.trie.insert(columns, number, unigram)
        self.trie.smear(SmearingMode.MAX)

    def decode(self, scores: np.ndarray, settings: Settings) -> list[str]:
        """The best words for a matrix of log posteriors."""
        options = LexiconDecoderOptions(
            beam_size=settings.beam,
            beam_size_token=100,
            beam_threshold=40.0,
            lm_weight=settings.lm_weight,
            word_score=settings.word_score,
            unk_score=-math.inf,
            sil_score=0.0,
            log_add=False,
            criterion_type=CriterionType.CTC,
        )
        decoder = LexiconDecoder(options, self.trie, self.lm, BLANK, BLANK, self.words.get_index("<unk>"), [], False)
        last = np.where(np.arange(scores.shape[1]) == BLANK, 0, -100)  # a blank, to end the last word
        rows = np.vstack([scores, last]).astype(np.float32)
        certain = rows[:, BLANK] > CERTAIN
        rows = np.ascontiguousarray(rows[~(certain & np.r_[False, certain[:-1]])])
        rows[:, BLANK] -= settings.blank_penalty
        best = max(decoder.decode(rows.ctypes.data, *rows.shape), key=lambda result: result.score)
        return [self.words.get_entry(word) for word in best.words if word >= 0]


def log_posteriors(folder: Path) -> Iterator[tuple[str, np.ndarray]]:
    """Each utterance's id and matrix. Those of `kind=posteriors` are converted."""
    with np.load(folder / "posteriors.npz") as matrices:
        for key, rows in matrices.items():
            yield key, np.log(np.maximum(rows, 1e-30)) if (rows >= 0).all() else rows


def main(words: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="exported with format=npz and lexicon=")
    parser.add_argument("lm", type=Path, help="an ARPA model of the lexicon's words, or KenLM's binary form of one")
    for name, default in Settings()._asdict().items():
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=type(default), default=default, help=f"default {default}"
        )
    arguments = parser.parse_args(words)
    for name in "posteriors.npz", "tokens.txt", "lexiconp.txt":
        if not (arguments.folder / name).is_file():
            parser.error(f"{arguments.folder} has no {name}. Export tone_ctc there with format=npz and lexicon=.")
    if not arguments.lm.is_file():
        parser.error(f"the language model {arguments.lm} does not exist.")
    if arguments.beam < 1:
        parser.error("--beam must be 1 or more.")
    recogniser = Recogniser(arguments.folder, arguments.lm)
    settings = Settings(*(getattr(arguments, name) for name in Settings._fields))
    for key, scores in log_posteriors(arguments.folder):
        print(key, *recogniser.decode(scores, settings))


if __name__ == "__main__":
    main(sys.argv[1:])
