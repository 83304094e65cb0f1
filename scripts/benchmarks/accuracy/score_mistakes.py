"""Count the simulated mistakes that `tonemodel check` caught.

python scripts/benchmarks/accuracy/score_mistakes.py CORPUS CHECKED

CORPUS is from simulate_mistakes.py, and CHECKED is the out folder of `tonemodel check data=table data.root=CORPUS`.
Every laid tone that differs from the CTM's counts as a mistake, even the few that the text admits.
"""

import argparse
import csv
from collections import defaultdict
from pathlib import Path

import numpy as np

FALSE_ALARMS = 0.05


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def kind(row, edits):
    """What was done to a checked syllable: that of the edit whose middle it holds."""
    for edit in edits:
        if float(row["start"]) <= (float(edit["start"]) + float(edit["end"])) / 2 < float(row["end"]):
            return "sham" if edit["syllable"].endswith(edit["tone"]) else "wrong tone"
    return "untouched"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("checked", type=Path)
    options = parser.parse_args()
    edits, groups = defaultdict(list), defaultdict(list)
    for edit in read(options.corpus / "edits.tsv"):
        edits[edit["utterance"]].append(edit)
    for row in read(options.checked / "checks.tsv"):
        groups[kind(row, edits[row["utterance"]])].append((float(row["score"]), row["verdict"] == "wrong"))
    threshold = np.quantile([score for score, _ in groups["untouched"]], FALSE_ALARMS)
    for name, rows in sorted(groups.items()):
        scores, marked = np.array(rows).T
        shares = f"{np.mean(scores < threshold):.1%} at {FALSE_ALARMS:.0%} false alarms, {marked.mean():.1%} by verdict"
        print(f"{name}: {len(rows)} syllables, marked: {shares}")


if __name__ == "__main__":
    main()
