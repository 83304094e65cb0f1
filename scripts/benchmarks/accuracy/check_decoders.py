"""Print the error rate of another project's decoder on an export, with the settings that docs/export.md shows.

python scripts/benchmarks/accuracy/check_decoders.py DIR EXPORT DECODER [--lm ARPA]

DIR is a Common Voice folder that holds syllables.ctm. The errors are of characters with --lm, and otherwise of tonal
syllables. Both are counted as `decode` counts them.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Callable
from itertools import groupby
from pathlib import Path

import numpy as np
import torch

from tonemodel.corpus.alignments import attach_alignments
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.evaluation.error_rates import error_rate, tokens_of
from tonemodel.languages.mandarin.pronunciation import Pronouncer

EXAMPLES = Path(__file__).parents[2] / "examples"
BLANK_PENALTY = 5  # with a language model

Decoder = Callable[[np.ndarray], list[str]]


def greedy(export: Path, lm: Path | None) -> Decoder:
    labels = (export / "labels.txt").read_text(encoding="utf-8").split()
    return lambda rows: [labels[column] for column, _ in groupby(rows.argmax(1)) if column]


def pyctcdecode(export: Path, lm: Path | None) -> Decoder:
    from pyctcdecode import build_ctcdecoder

    decoder = build_ctcdecoder(json.loads((export / "alphabet.json").read_bytes())["labels"])
    return lambda rows: decoder.decode(rows).split()


def torchaudio(export: Path, lm: Path | None) -> Decoder:
    from torchaudio.models.decoder import ctc_decoder

    files = {"lexicon": str(export / "lexicon_flashlight.txt"), "tokens": str(export / "tokens.txt")}
    decoder = ctc_decoder(**files, lm=lm and str(lm), blank_token="<blank>", sil_token="<blank>", beam_size_token=30)

    def decode(rows: np.ndarray) -> list[str]:
        rows[:, 0] -= BLANK_PENALTY if lm else 0
        return decoder(torch.from_numpy(rows)[None])[0][0].words

    return decode


IN_PROCESS = {decoder.__name__: decoder for decoder in (greedy, pyctcdecode, torchaudio)}


def hypotheses(name: str, export: Path, lm: Path | None) -> dict[str, list[str]]:
    if name in IN_PROCESS:
        decode = IN_PROCESS[name](export, lm)
        return {key: decode(rows) for key, rows in np.load(export / "posteriors.npz").items()}
    command = [sys.executable, EXAMPLES / f"{name}_decode.py", export, *([lm] if lm else [])]
    lines = subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout.splitlines()
    return {key: words for key, *words in map(str.split, lines)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", metavar="DIR", type=Path)
    parser.add_argument("export", type=Path)
    parser.add_argument("decoder", choices=[*IN_PROCESS, "flashlight", "kaldi"])
    parser.add_argument("--lm", type=Path, help="for torchaudio and flashlight")
    options = parser.parse_args()
    if options.lm and options.decoder not in ("torchaudio", "flashlight"):
        parser.error(f"{options.decoder} takes no --lm.")

    found, pronouncer, pairs = hypotheses(options.decoder, options.export, options.lm), Pronouncer(), []
    decoded = [one for one in read_corpus("commonvoice", Skipped(), options.corpus) if one.id in found]
    for utterance in attach_alignments(decoded, options.corpus / "syllables.ctm", Skipped(), pronouncer):
        words, said, text = found[utterance.id], utterance.syllables, utterance.text or ""
        if options.lm:
            text = pronouncer.as_spoken(text, [syllable.base for syllable in said])
            pairs.append((tokens_of(text, [])["character"], tokens_of(" ".join(words), [])["character"]))
        else:
            pairs.append(([syllable.pinyin for syllable in said], words))
    print(f"The error rate on {len(pairs)} utterances: {error_rate(pairs):.4f}")


if __name__ == "__main__":
    main()
