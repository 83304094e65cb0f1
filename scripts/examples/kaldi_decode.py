"""Decode a `tonemodel export format=kaldi` folder into tonal syllables, with Kaldi's own reader and decoder.

    python scripts/examples/kaldi_decode.py FOLDER [--reference syllables.ctm] > hypotheses.txt

The model is a toneme network or a CTC model such as tone_ctc.
It needs kaldi-native-io, kaldifst, kaldi-decoder and rapidfuzz, and imports nothing from tonemodel.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import kaldi_decoder
import kaldi_native_io
import kaldifst
import numpy as np
from rapidfuzz.distance import Levenshtein

MIN_FRAMES = 3  # per unit
BLANK = "<blank>"  # the first label of a CTC model
TONEME_PENALTY, CTC_PENALTY = 16.0, 0.0


def syllable_loop(labels: list[str], lexicon: list[list[str]], penalty: float) -> str:
    """An FST, as text, in which any syllable or silence may follow any other.

    Input label n is column n - 1 of the matrices, and output label n is line n of the lexicon.
    """
    arcs: list[str] = []
    ends: dict[tuple[str, ...], int] = {(): 0}  # syllables that begin alike share their first states
    for number, (_, *units) in enumerate([["", "sil"], *lexicon]):
        for length in range(1, len(units) + 1):
            if (prefix := tuple(units[:length])) not in ends:
                first, label = 1 + MIN_FRAMES * (len(ends) - 1), 1 + labels.index(prefix[-1])
                chain = [ends[prefix[:-1]], *range(first, first + MIN_FRAMES)]
                arcs += [f"{a} {b} {label} 0" for a, b in zip(chain, [*chain[1:], chain[-1]], strict=True)]
                ends[prefix] = chain[-1]
        arcs.append(f"{ends[tuple(units)]} 0 0 {number} {penalty}")
    return "\n".join([*arcs, "0", ""])


def ctc_loop(labels: list[str], lexicon: list[list[str]], penalty: float) -> str:
    """The same loop for a CTC model, whose label 1 is the blank.

    A token may last several rows, and a blank must follow it. A long third tone, whose rows fall and then rise,
    therefore stays one syllable.
    """
    numbers = {label: number for number, label in enumerate(labels, 1)}
    arcs = ["0 0 1 0", "1 0 1 0"]  # state 1 is the end of a word, before its blank
    blanks: dict[tuple[str, ...], int] = {(): 0}  # the state after each prefix and its blank; its token's is one less
    for number, (_, *units) in enumerate(lexicon, 1):
        for length in range(1, len(units) + 1):
            if (prefix := tuple(units[:length])) not in blanks:
                token, label = 2 * len(blanks), numbers[prefix[-1]]
                arcs += [f"{source} {token} {label} 0" for source in (blanks[prefix[:-1]], token)]
                arcs += [f"{source} {token + 1} 1 0" for source in (token, token + 1)]
                blanks[prefix] = token + 1
        arcs.append(f"{blanks[tuple(units)] - 1} 1 0 {number} {penalty}")
    return "\n".join([*arcs, "0", "1", ""])


def decode(folder: Path, penalty: float | None, beam: float) -> Iterator[tuple[str, list[str]]]:
    """Each utterance's id and syllables. The graph is also saved, for Kaldi's command-line decoders."""
    labels = (folder / "labels.txt").read_text(encoding="utf-8").split()
    lexicon = [line.split() for line in (folder / "lexicon.txt").read_text(encoding="utf-8").splitlines()]
    words = ["<eps>", *(entry[0] for entry in lexicon)]
    loop, usual = (ctc_loop, CTC_PENALTY) if labels[0] == BLANK else (syllable_loop, TONEME_PENALTY)
    graph = kaldifst.compile(loop(labels, lexicon, usual if penalty is None else penalty))
    graph.write(str(folder / "loop.fst"))
    (folder / "words.txt").write_text("".join(f"{word} {n}\n" for n, word in enumerate(words)), encoding="utf-8")

    decoder = kaldi_decoder.FasterDecoder(graph, kaldi_decoder.FasterDecoderOptions(beam=beam))
    with kaldi_native_io.SequentialFloatMatrixReader(f"scp:{folder / 'posteriors.scp'}") as reader:
        for key, matrix in reader:
            if ((scores := np.array(matrix)) >= 0).all():  # kind=posteriors
                scores = np.log(np.maximum(scores, 1e-30))
            decoder.decode(kaldi_decoder.DecodableCtc(scores))  # accepts any matrix of log scores
            _, _, outputs, _ = kaldifst.get_linear_symbol_sequence(decoder.get_best_path()[1])
            yield key, [words[output] for output in outputs]


def error_rates(hypotheses: dict[str, list[str]], ctm: Path) -> dict[str, float]:
    """The syllable error rate, over the utterances that the CTM has."""
    references = defaultdict(list)
    for key, _, _, _, syllable, *_ in map(str.split, ctm.read_text(encoding="utf-8").splitlines()):
        if key in hypotheses:
            references[key].append(syllable)
    total = sum(map(len, references.values()))
    if not total:
        sys.exit(f"{ctm} has none of the decoded utterances.")
    rates = {}
    for name, part in {"tonal syllable": slice(None), "base syllable": slice(-1), "tone": slice(-1, None)}.items():
        pairs = (([s[part] for s in said], [s[part] for s in hypotheses[key]]) for key, said in references.items())
        rates[name] = sum(Levenshtein.distance(*pair) for pair in pairs) / total
    return rates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="exported with kind=log_likelihoods or kind=log_posteriors")
    parser.add_argument("--reference", type=Path, help="a CTM of tonal syllables to score against")
    parser.add_argument("--penalty", type=float, help="the cost of each syllable or pause: 16, or 0 for CTC")
    parser.add_argument("--beam", type=float, default=30.0)
    arguments = parser.parse_args()
    for name in "posteriors.scp", "labels.txt", "lexicon.txt":
        if not (arguments.folder / name).is_file():
            parser.error(f"{arguments.folder} has no {name}. Export toneme_mlp or tone_ctc there with format=kaldi.")
    hypotheses = dict(decode(arguments.folder, arguments.penalty, arguments.beam))
    for key, syllables in hypotheses.items():
        print(key, *syllables)
    if arguments.reference:
        for name, rate in error_rates(hypotheses, arguments.reference).items():
            print(f"{name} error rate {rate:.2%}", file=sys.stderr)


if __name__ == "__main__":
    main()
