"""Measure the verdicts of `check`, with each recording checked alone.

python scripts/benchmarks/accuracy/check_verdicts.py DIR [--split test] [--words TABLE ...] [--limit 300]

DIR is a Common Voice folder that holds syllables.ctm, with the folder `isolated` beside it. Each TABLE is another
corpus of isolated syllables. Edits are made by Praat, and training uses none of this code.
"""

import argparse
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import parselmouth
from check_encoder import with_wrong_tones
from parselmouth.praat import call, run

import tonemodel
from tonemodel.clock import SAMPLE_RATE
from tonemodel.corpus.alignments import attach_alignments
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split
from tonemodel.formats.audio import read_audio
from tonemodel.languages.mandarin.pronunciation import Pronouncer

VERDICTS = "ok", "wrong", "unsure", "missing"
NUMERALS = "ling2 yi1 er4 san1 si4 wu3 liu4 qi1 ba1 jiu3 shi2".split()


def halved(samples):
    """The samples with half their pitch range, in semitones around the median."""
    sound = parselmouth.Sound(samples, SAMPLE_RATE)
    hz = sound.to_pitch(0.01, 60, 500).selected_array["frequency"]
    manipulation = call(sound, "To Manipulation", 0.01, 60, 500)
    if hz.any():
        tier = call(manipulation, "Extract pitch tier")
        call(tier, "Formula", f"sqrt(self * {np.median(hz[hz > 0])})")
        call([tier, manipulation], "Replace pitch tier")
    return call(manipulation, "Get resynthesis (overlap-add)").values[0]


def syllable_cases(utterance, random):
    """Each case is the samples, a text, and the table's row for each syllable of the text, or None."""
    readings = [reading for word in Pronouncer().words(utterance.text) for reading in word.readings]
    if len(readings) != 1 or readings[0].tone == 5:
        return
    samples, name, base, tone = read_audio(utterance.audio), utterance.speaker, readings[0].base, readings[0].tone
    other = random.choice([other for other in (1, 2, 3, 4) if other != tone])
    for kind, audio in (name, samples), (f"{name}, pitch range halved", halved(samples)):
        yield audio, f"{base}{tone}", [f"{kind}: the right text"]
        yield audio, f"{base}{other}", [f"{kind}: a text with another tone"]
    numeral = random.choice([one for one in NUMERALS if one[:-1] != base])
    yield samples, numeral, [f"{name}: a numeral that was not said"]


def sentence_cases(utterance, random):
    samples, syllables = read_audio(utterance.audio), utterance.syllables
    count, size = len(syllables), random.integers(1, 5)
    yield samples, utterance.text, ["sentences"] * count
    if count < size + 3:
        return
    if random.random() < 0.7:
        place = random.choice(["start", "middle", "end"])
        first = {"start": 0, "middle": random.integers(1, count - size), "end": count - size}[place]
        start, stop = (round(SAMPLE_RATE * at) for at in (syllables[first].start, syllables[first + size - 1].end))
        kept = np.r_[samples[: start * (place != "start")], samples[len(samples) if place == "end" else stop :]]
        rows = ["the rest of those sentences"] * count
        rows[first : first + size] = [f"one to four syllables cut from the {place}"] * size
        yield kept, utterance.text, rows
    else:
        sound, said = with_wrong_tones(parselmouth.Sound(samples, SAMPLE_RATE), syllables, random)
        rows = ["syllables in sentences, given another tone's pitch" if at in said else None for at in range(count)]
        yield sound.values[0], utterance.text, rows


def split_thirds(model, utterances):
    """How many of the third tones `predict` takes for several syllables, without their text."""
    counts = [len(model.predict(one.audio.path)) for one in utterances if one.text[-1] in "3ˇ"]
    return f"{utterances[0].speaker}: predict splits {sum(count > 1 for count in counts)} of {len(counts)} third tones."


def time_ratio(checker, model, utterance):
    """The CPU time of a warm check of a sentence's first two seconds, over that of `predict` without the text."""
    first = utterance.syllables[0].start
    samples = read_audio(utterance.audio)[round(first * SAMPLE_RATE) :][: 2 * SAMPLE_RATE]
    text = "".join(word.text for word in utterance.words if word.end <= first + 2)

    def seconds(function, *arguments):
        start = time.process_time()
        function(samples, *arguments)
        return time.process_time() - start

    return np.median([seconds(checker.check, text) / seconds(model.predict) for _ in range(21)])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("root", type=Path)
    parser.add_argument("--split", default="test")
    parser.add_argument("--words", type=Path, nargs="*", default=[])
    parser.add_argument("--limit", type=int, default=300, help="the recordings that are drawn from each corpus")
    options = parser.parse_args()
    run("random_initializeWithSeedUnsafelyButPredictably (0)")  # Praat resynthesises unvoiced stretches at random
    checker, random, skipped = tonemodel.Checker.load(), np.random.default_rng(0), Skipped()
    read = select_split(read_corpus("commonvoice", skipped, options.root), options.split)
    sentences = attach_alignments(read, options.root / "syllables.ctm", skipped, Pronouncer())
    corpora = [(sentence_cases, sentences)]
    if options.split == "test":
        corpora += [
            (syllable_cases, select_split(read_corpus("table", skipped, options.root.parent / "isolated"), "test"))
        ]
    corpora += [(syllable_cases, read_corpus("table", skipped, table)) for table in options.words]

    counts, model = defaultdict(Counter), tonemodel.load()
    for cases, utterances in corpora:
        drawn = [utterances[index] for index in random.permutation(len(utterances))[: options.limit]]
        if cases is syllable_cases:
            print(split_thirds(model, drawn), flush=True)
        for utterance in drawn:
            for samples, text, rows in cases(utterance, random):
                checks = checker.check(samples, str(text))
                if len(set(rows)) == 1:
                    rows = rows[:1] * len(checks)
                if len(rows) == len(checks):  # or the labels read the text in another way
                    for row, one in zip(rows, checks, strict=True):
                        counts[row][one.verdict] += 1
    counts.pop(None, None)
    print("| speech | syllables |", " | ".join(f"`{verdict}`" for verdict in VERDICTS), "|\n|" + " --- |" * 6)
    for row, own in counts.items():
        print(f"| {row} | {own.total():,} |", " | ".join(f"{own[one] / own.total():.1%}" for one in VERDICTS), "|")
    print(f"\nA warm check takes {time_ratio(checker, model, sentences[0]):.2f} times as long as predict.")


if __name__ == "__main__":
    main()
