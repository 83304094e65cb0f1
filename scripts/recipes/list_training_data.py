"""Write `checkpoints/training_data.pt`, by which the shipped models know their training audio.

python scripts/recipes/list_training_data.py COMMONVOICE ISOLATED CANTONESE

The arguments are the data that the models' cards name. Run it whenever a shipped model is replaced. The entries of
the former ones stay, for the models that were fine-tuned from them.
"""

import argparse
from pathlib import Path

import torch

from tonemodel.corpus.alignments import attach_alignments
from tonemodel.corpus.identity import Identifier
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split
from tonemodel.corpus.stored_split import INHERITED
from tonemodel.features.storage.cache import default_cache, default_workers
from tonemodel.inference.checkpoint import Checkpoint, shipped_checkpoints
from tonemodel.inference.training_data import SHIPPED_DATA
from tonemodel.languages.mandarin.pronunciation import Pronouncer

CORPORA = {
    "aligner": ["commonvoice", "unaligned", "isolated"],
    "cantonese_ctc": ["cantonese", "commonvoice", "isolated"],
    "msptm": ["commonvoice"],
    "tone_check": ["commonvoice", "isolated"],
    "tone_ctc": ["commonvoice", "isolated"],  # its companion's too
    "tone_encoder": ["commonvoice", "isolated"],
    "tone_word": ["commonvoice", "isolated"],
    "toneme_mlp": ["commonvoice", "isolated"],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commonvoice", type=Path)
    parser.add_argument("isolated", type=Path)
    parser.add_argument("cantonese", type=Path)
    arguments = parser.parse_args()
    read = select_split(read_corpus("commonvoice", Skipped(), arguments.commonvoice), "train")
    unaligned = Skipped()
    corpora = {
        "commonvoice": attach_alignments(read, arguments.commonvoice / "syllables.ctm", unaligned, Pronouncer()),
        "unaligned": [utterance for utterance in read if utterance.id in unaligned],
        "isolated": select_split(read_corpus("table", Skipped(), arguments.isolated), "train"),
        "cantonese": select_split(read_corpus("table", Skipped(), arguments.cantonese), "train"),
    }
    identify = Identifier(default_cache(), default_workers())
    clips = {name: [str(clip._replace(name=INHERITED)) for clip in identify(own)] for name, own in corpora.items()}
    digests = {name: Checkpoint.load(name).trained_on["digest"] for name in shipped_checkpoints()}
    earlier = torch.load(SHIPPED_DATA, weights_only=True)
    data = {
        "clips": {name: "\n".join(lines) for name, lines in clips.items()},
        "corpora": earlier["corpora"] | {digest: CORPORA[name] for name, digest in sorted(digests.items())},
        "sentences": earlier["sentences"],  # of bigrams whose checkpoints do not list theirs
    }
    torch.save(data, SHIPPED_DATA)
    print({name: len(lines) for name, lines in clips.items()})


if __name__ == "__main__":
    main()
