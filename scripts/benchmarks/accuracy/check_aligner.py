"""Measure an aligner on a Common Voice folder with a reference CTM: boundaries, wrong transcripts, long recordings.

python scripts/benchmarks/accuracy/check_aligner.py DIR [--split test] [--aligner aligner]
    [--pictures worst.png] [--only mismatches]
"""

import argparse
import re
import resource
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from rapidfuzz.distance import Levenshtein

from tonemodel.alignment.cache import AlignmentStore
from tonemodel.clock import SAMPLE_RATE
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split
from tonemodel.features.storage.cache import default_cache
from tonemodel.formats.audio import read_audio
from tonemodel.formats.ctm import read_ctm
from tonemodel.inference.aligner import Aligner
from tonemodel.languages.mandarin.pronunciation import Pronouncer

EPSILON = 1e-6
MISMATCH_COUNTS = (
    "reported as missing from the audio",
    "reported as missing from the text",
    "false reports",
    "neighbours' syllables in place",
    "other syllables in place",
)


def spans(syllables):
    return np.array([(syllable.start, syllable.end) for syllable in syllables])


def report_boundaries(utterances, reference, pictures):
    """Compare syllable starts and ends with the reference, in the utterances where both have equally many."""
    paired = [u for u in utterances if len(u.syllables) == len(reference.get(u.id, ()))]
    errors = [abs(spans(u.syllables) - spans(reference[u.id])) for u in paired]
    pooled, total = np.concatenate(errors), 2 * sum(len(reference.get(u.id, ())) for u in utterances)
    for limit in 0.02, 0.05, 0.1:
        print(f"within {limit * 1000:.0f} ms: {(pooled < limit + EPSILON).sum() / total:.2%} of {total} boundaries")
    print(f"{len(utterances) - len(paired)} utterances differ in their number of syllables, and count as missed")
    if pictures:
        worst = np.argsort([-error.max() for error in errors])[:6]
        draw([paired[index] for index in worst], reference, pictures)


def draw(utterances, reference, path):
    """Draw spectrograms, with our syllables above and the reference's below."""
    figure = Figure((18, 2.2 * len(utterances)), layout="constrained")
    for axes, utterance in zip(figure.subplots(len(utterances)), utterances, strict=True):
        samples = read_audio(utterance.audio)
        axes.specgram(samples + np.random.default_rng(0).normal(0, 1e-4, len(samples)), Fs=SAMPLE_RATE, cmap="Greys")
        ours = [(s.start, s.end, s.pinyin) for s in utterance.syllables]
        for syllables, height, colour in (ours, 6000, "tab:red"), (reference[utterance.id], 1000, "tab:blue"):
            for start, end, label in syllables:
                axes.plot([start, end], [height, height], "|-", color=colour, markersize=25)
                axes.text(start, height + 900, label, color=colour, fontsize=8)
    figure.savefig(path)


def report_swaps(store, utterances):
    """Measure detection of wrong transcripts: swap those of a random 5% of utterances, in five trials."""
    caught, alarms = [], []
    for seed in range(5):
        chosen = np.random.default_rng(seed).choice(len(utterances), round(0.05 * len(utterances)), replace=False)
        texts = {utterances[a].id: utterances[b].text for a, b in zip(chosen, np.roll(chosen, 1), strict=True)}
        mixed = [replace(u, text=texts.get(u.id, u.text)) for u in utterances]
        trusted = {u.id for u, alignment in store.align(mixed, Pronouncer(), Skipped()) if not alignment.suspect}
        for utterance in utterances:
            (caught if utterance.id in texts else alarms).append(utterance.id not in trusted)
    print(f"flagged: {sum(caught)} of {len(caught)} swapped transcripts, {sum(alarms)} of {len(alarms)} others")


def report_long(aligner, utterances):
    """Join utterances into ten minutes, and compare with their own alignments."""
    clips, texts, expected, seconds = [], [], [], 0.0
    for utterance in utterances:
        if seconds < 600:
            clips.append(read_audio(utterance.audio))
            texts.append(utterance.text)
            expected.append(spans(utterance.syllables) + seconds)
            seconds += len(clips[-1]) / SAMPLE_RATE
    started = time.process_time()
    alignment = aligner.align(np.concatenate(clips), "。".join(texts))
    found, wanted = spans(s for word in alignment.words for s in word.syllables), np.concatenate(expected)
    ours, theirs = (
        [s.base for w in alignment.words for s in w.syllables],
        [s.base for u in utterances for s in u.syllables],
    )
    errors = np.full(wanted.shape, np.inf)  # a syllable that was left out counts as missed
    for block in Levenshtein.opcodes(ours, theirs[: len(wanted)]):
        if block.tag in ("equal", "replace"):
            own = slice(block.dest_start, block.dest_end)
            errors[own] = abs(found[block.src_start : block.src_end] - wanted[own])
    print(
        f"{seconds:.0f} s in one piece: {time.process_time() - started:.1f} s of CPU, "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB at the peak, "
        f"{(errors < 0.05 + EPSILON).mean():.1%} of boundaries within 50 ms of those found clip by clip, "
        f"{len(wanted) - len(found)} of {len(wanted)} syllables left out, {len(alignment.mismatches)} passages reported"
    )


def report_mismatches(aligner, utterances, clips, trials):
    """Join clips, one to a line, and take sentences out of the audio and the text: singly, or ten in a row."""
    for name, run, punctuated in ("none", 0, True), ("single", 1, True), ("unpunctuated", 1, False), ("ten", 10, True):
        counts = Counter()
        for trial in range(trials):
            generator = np.random.default_rng(trial)
            chosen = [utterances[at] for at in generator.permutation(len(utterances))[:clips]]
            firsts = generator.permutation(np.arange(2, clips - run, 2 * run + 3))
            no_audio, no_text = ({at + step for at in firsts[side::2] for step in range(run)} for side in (0, 1))
            counts += count_mismatches(aligner, chosen, no_audio, no_text, punctuated)
        shares = (f"{key} {counts[key, True]} of {counts[key, True] + counts[key, False]}" for key in MISMATCH_COUNTS)
        print(f"removed {name}: {', '.join(shares)}")


def count_mismatches(aligner, utterances, no_audio, no_text, punctuated):
    """Align the joined clips. Counts pairs of one of MISMATCH_COUNTS and whether it holds."""
    clips = [read_audio(u.audio)[: 0 if at in no_audio else None] for at, u in enumerate(utterances)]
    edges = np.cumsum([0, *map(len, clips)]) / SAMPLE_RATE
    text = "\n".join(u.text for at, u in enumerate(utterances) if at not in no_text)
    alignment = aligner.align(np.concatenate(clips), text if punctuated else re.sub(r"\W", "", text))
    found = [syllable for word in alignment.words for syllable in word.syllables]
    middles, removed, counts, true_reports = spans(found).mean(1), no_audio | no_text, Counter(), set()
    for at, utterance in enumerate(utterances):
        own = spans(utterance.syllables) + edges[at]
        if at in removed:
            side, (start, end) = ("audio", edges[[at, at]]) if at in no_audio else ("text", (own[0, 0], own[-1, 1]))
            reports = {m for m in alignment.mismatches if m.missing_from == side and m.start <= end and m.end >= start}
            counts[f"reported as missing from the {side}", bool(reports)] += 1
            true_reports |= reports
        else:
            kind = "neighbours' syllables in place" if {at - 1, at + 1} & removed else "other syllables in place"
            for syllable, (start, end) in zip(utterance.syllables, own, strict=True):
                inside = found[middles.searchsorted(start) : middles.searchsorted(end)]
                counts[kind, any(one.base == syllable.base for one in inside)] += 1
    return counts + Counter(("false reports", mismatch not in true_reports) for mismatch in alignment.mismatches)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path)
    parser.add_argument("--split", default="test")
    parser.add_argument("--aligner", default="aligner")
    parser.add_argument("--pictures", type=Path, help="draw the worst disagreements in this file")
    parser.add_argument("--only", choices=["mismatches"], help="run only this measurement")
    parser.add_argument("--clips", type=int, default=45, help="how many clips make a recording with mismatches")
    parser.add_argument("--trials", type=int, default=4, help="how many such recordings to make of each kind")
    arguments = parser.parse_args()

    aligner, cache = Aligner.load(arguments.aligner), default_cache()
    store = AlignmentStore(aligner.backend, cache)
    corpus = read_corpus(layout="commonvoice", root=arguments.root, skipped=Skipped(), cache=cache)
    utterances = select_split(corpus, arguments.split)
    aligned = [utterance for utterance, _ in store.align(utterances, Pronouncer(), Skipped())]
    print(f"aligned {len(aligned)} of {len(utterances)} utterances")
    if not arguments.only:
        report_long(aligner, aligned)
        reference = {key: channels["1"] for key, channels in read_ctm(arguments.root / "syllables.ctm").items()}
        report_boundaries(aligned, reference, arguments.pictures)
        report_swaps(store, utterances)
    report_mismatches(aligner, aligned, arguments.clips, arguments.trials)


if __name__ == "__main__":
    main()
