"""Write a corpus in which Praat has laid other syllables' real pitch contours on some syllables.

python scripts/benchmarks/accuracy/simulate_mistakes.py DIR OUT [--split test] [--versions 1]

DIR is a Common Voice folder that holds syllables.ctm. OUT is a corpus for data=table, with the unchanged text, and
OUT/edits.tsv lists the edits. Every third syllable with a full tone gets the contour of a syllable of the same
speaker: two in three of another full tone, and one in three of its own tone (a sham). Training uses none of this code.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
import parselmouth
import soundfile
from parselmouth.praat import call, run

from tonemodel.clock import SAMPLE_RATE
from tonemodel.corpus.alignments import attach_alignments
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split
from tonemodel.formats.audio import read_audio
from tonemodel.formats.tables import write_table
from tonemodel.languages.mandarin.pronunciation import Pronouncer

SPACING, SHAM_SHARE = 3, 1 / 3
VOICED_FRAMES = 10  # the fewest that a syllable needs to give or take a contour
OCTAVE_ERROR = 0.25  # a step in log Hz between two frames that rules a contour out
PITCH = 0.01, 60, 500  # Praat's time step, floor and ceiling


class Recording:
    """`voiced` has the times and log pitch, relative to the median, of each syllable that can be edited."""

    def __init__(self, utterance):
        self.utterance, self.sound = utterance, parselmouth.Sound(read_audio(utterance.audio), SAMPLE_RATE)
        pitch = self.sound.to_pitch(*PITCH)
        times, hz = pitch.xs(), pitch.selected_array["frequency"]
        self.median, self.voiced = np.median(hz[hz > 0]), {}
        for syllable in utterance.syllables:
            inside = (hz > 0) & (times > syllable.start) & (times < syllable.end)
            if syllable.tone != 5 and inside.sum() >= VOICED_FRAMES:
                self.voiced[syllable] = times[inside], np.log(hz[inside] / self.median)

    def edited(self, contours):
        """The samples after each syllable in `contours` has taken its new contour by PSOLA."""
        manipulation = call(self.sound, "To Manipulation", *PITCH)
        tier = call(manipulation, "Extract pitch tier")
        for syllable, contour in contours.items():
            times = self.voiced[syllable][0]
            call(tier, "Remove points between", syllable.start, syllable.end)
            for time, value in zip(np.linspace(times[0], times[-1], len(contour)), contour, strict=True):
                call(tier, "Add point", time, self.median * np.exp(value))
        call([tier, manipulation], "Replace pitch tier")
        return call(manipulation, "Get resynthesis (overlap-add)").values[0]


def timed_utterances(root, split):
    utterances = select_split(read_corpus("commonvoice", skipped := Skipped(), root), split)
    return attach_alignments(utterances, root / "syllables.ctm", skipped, Pronouncer())


def donors_of(recordings):
    """The syllables without octave errors, with their contours, by speaker and tone."""
    donors = defaultdict(list)
    for recording in recordings:
        for syllable, (_, contour) in recording.voiced.items():
            if np.abs(np.diff(contour)).max() < OCTAVE_ERROR and np.abs(contour).max() < np.log(2):
                donors[recording.utterance.speaker, syllable.tone].append((syllable, contour))
    return donors


def draw_edits(recording, donors, first, random):
    """The new tone and contour of each syllable that is to be edited."""
    for syllable in recording.utterance.syllables[first::SPACING]:
        others = [tone for tone in (1, 2, 3, 4) if tone != syllable.tone]
        tone = syllable.tone if random.random() < SHAM_SHARE else int(random.choice(others))
        pool = [contour for donor, contour in donors[recording.utterance.speaker, tone] if donor is not syllable]
        if syllable in recording.voiced and pool:
            yield syllable, tone, pool[random.integers(len(pool))]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("root", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--split", default="test")
    parser.add_argument("--versions", type=int, default=1, help="edited copies of each recording")
    options = parser.parse_args()
    random = np.random.default_rng(0)
    run("random_initializeWithSeedUnsafelyButPredictably (0)")  # Praat resynthesises unvoiced stretches at random
    recordings = list(map(Recording, timed_utterances(options.root, options.split)))
    donors, listed, rows = donors_of(recordings), [], []
    options.out.mkdir(parents=True, exist_ok=True)
    for number, recording in enumerate(recordings):
        for version in range(options.versions):
            name, utterance = f"{recording.utterance.id}-{version}", recording.utterance
            edits = list(draw_edits(recording, donors, (number + version) % SPACING, random))
            samples = recording.edited({syllable: contour for syllable, _, contour in edits})
            soundfile.write(options.out / f"{name}.wav", samples.clip(-1, 1), SAMPLE_RATE)
            listed.append((f"{name}.wav", utterance.text, utterance.speaker))
            rows += [(name, s.start, s.end, s.pinyin, tone) for s, tone, _ in edits]
    write_table(options.out / "utterances.tsv", ("audio", "text", "speaker"), listed)
    write_table(options.out / "edits.tsv", ("utterance", "start", "end", "syllable", "tone"), rows)


if __name__ == "__main__":
    main()
