"""Measure a syllable scorer on speech that Praat has resynthesised: a higher voice, and wrong tones.

python scripts/benchmarks/accuracy/check_encoder.py DIR [--split test] [--checkpoint tone_encoder]

DIR is a Common Voice folder that holds syllables.ctm. Each result is given with any bigram, and with bigram=false.
"""

import argparse
from pathlib import Path

import numpy as np
import parselmouth
from parselmouth.praat import call, run

from tonemodel.clock import SAMPLE_RATE
from tonemodel.corpus.alignments import attach_alignments
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split
from tonemodel.formats.audio import read_audio
from tonemodel.inference.classification import classify
from tonemodel.inference.predictor import load
from tonemodel.languages.mandarin.pronunciation import Pronouncer

SEMITONES = {1: (3, 3, 3), 2: (-2, -1.5, 4), 3: (-2, -5, -5), 4: (4.5, 1.5, -4)}  # from the speaker's median
SPACING = 5  # one syllable in so many is given a wrong tone
VOICED_FRAMES = 10  # the fewest that a syllable needs for its tone to be replaced


def heard(checkpoints, sound, utterance):
    """(checkpoints, syllables) the likeliest tones."""
    frames = checkpoints[0].recipe.compute(sound.values[0])
    return np.array([classify(one.model, frames, utterance.words).argmax(1).numpy() + 1 for one in checkpoints])


def with_wrong_tones(sound, syllables, random):
    """Replace the pitch of some syllables with another tone's. Returns the audio and their new tones."""
    pitch = sound.to_pitch(0.01, 60, 500)
    hz = pitch.selected_array["frequency"]
    manipulation = call(sound, "To Manipulation", 0.01, 60, 500)
    tier, said = call(manipulation, "Extract pitch tier"), {}
    for index in range(random.integers(SPACING), len(syllables), SPACING):
        syllable = syllables[index]
        voiced = pitch.xs()[(hz > 0) & (pitch.xs() > syllable.start) & (pitch.xs() < syllable.end)]
        if len(voiced) >= VOICED_FRAMES:
            said[index] = random.choice([tone for tone in SEMITONES if tone != syllable.tone])
            call(tier, "Remove points between", syllable.start, syllable.end)
            for time, step in zip(np.linspace(voiced[0], voiced[-1], 3), SEMITONES[said[index]], strict=True):
                call(tier, "Add point", time, np.median(hz[hz > 0]) * 2 ** (step / 12))
    call([tier, manipulation], "Replace pitch tier")
    return call(manipulation, "Get resynthesis (overlap-add)"), said


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", type=Path)
    parser.add_argument("--split", default="test")
    parser.add_argument("--checkpoint", default="tone_encoder")
    options = parser.parse_args()
    checkpoints = [load(options.checkpoint, bigram=bigram).checkpoint for bigram in (True, False)]
    skipped, random = Skipped(), np.random.default_rng(0)
    run("random_initializeWithSeedUnsafelyButPredictably (0)")  # Praat resynthesises unvoiced stretches at random
    utterances = select_split(read_corpus("commonvoice", skipped, options.root), options.split)
    higher, wrong = [], []
    for utterance in attach_alignments(utterances, options.root / "syllables.ctm", skipped, Pronouncer()):
        sound = parselmouth.Sound(read_audio(utterance.audio), SAMPLE_RATE)
        tones = np.array([syllable.tone for syllable in utterance.syllables])
        raised = call(sound, "Change gender", 60, 500, 1.18, 240, 1, 1)
        higher += list((heard(checkpoints, raised, utterance) == tones).T)
        changed, said = with_wrong_tones(sound, utterance.syllables, random)
        answers = heard(checkpoints, changed, utterance).T
        wrong += [(answers[index] == tone, answers[index] == tones[index]) for index, tone in said.items()]
    shares = zip(("true", "false"), np.mean(higher, axis=0), *np.mean(wrong, axis=0), strict=True)
    for bigram, right, as_said, as_written in shares:
        print(f"bigram={bigram}")
        print(f"  median pitch 240 Hz, formants 18% higher: {right:.1%} of {len(higher)} syllables right")
        print(f"  of {len(wrong)} wrong tones, {as_said:.1%} are classified as said and {as_written:.1%} as written")


if __name__ == "__main__":
    main()
