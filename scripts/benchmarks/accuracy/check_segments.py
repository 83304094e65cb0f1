"""Measure data.segment=true on recordings that are joined from the clips of six speakers, in random order.

python scripts/benchmarks/accuracy/check_segments.py DIR [--split test] [--pause SECONDS] [--snr DB] [--hours H]

DIR is a Common Voice folder that holds syllables.ctm. The speakers with five clips or more are dealt into groups of
six, and every clip is scaled to the same level. --pause trims the silence between clips, and --snr adds one noise to
the whole recording. --hours measures the peak memory of an export instead, on the first recording repeated.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import lfilter

from tonemodel.clock import SAMPLE_RATE
from tonemodel.corpus.alignments import attach_alignments
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.records import Utterance, Word
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.inference.predictor import load
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.pipelines.segments import segmented

SPEAKERS, FEWEST_CLIPS = 6, 5
LEVEL = 0.05  # the standard deviation of each clip's speech


def groups_of_clips(root, split, random):
    clips = select_split(read_corpus("commonvoice", Skipped(), root), split)
    clips = attach_alignments(clips, root / "syllables.ctm", Skipped(), Pronouncer())
    counts = Counter(clip.speaker for clip in clips)
    speakers = random.permutation(sorted(name for name in counts if counts[name] >= FEWEST_CLIPS))
    for first in range(0, len(speakers) - SPEAKERS + 1, SPEAKERS):
        own = [clip for clip in clips if clip.speaker in speakers[first : first + SPEAKERS]]
        yield [own[place] for place in random.permutation(len(own))]


def words_within(words, start, end):
    """The syllables whose middle is between two times, timed from the first."""

    def moved(syllable):
        return replace(syllable, start=max(syllable.start - start, 0), end=min(syllable.end, end) - start)

    kept = (Word(w.text, tuple(moved(s) for s in w.syllables if start <= (s.start + s.end) / 2 < end)) for w in words)
    return tuple(word for word in kept if word.syllables)


def join(clips, path, pause, snr, random):
    """Write the clips as one recording. Returns the true turns, with their speakers and syllables."""
    pieces, turns, length = [], [], 0
    for clip in clips:
        samples = read_audio(clip.audio)
        first, stop = (round(time * SAMPLE_RATE) for time in (clip.words[0].start, clip.words[-1].end))
        margin = len(samples) if pause is None else round(pause / 2 * SAMPLE_RATE)
        lead = max(first - margin, 0)
        pieces.append(samples[lead : stop + margin] * LEVEL / samples[first:stop].std())
        audio = AudioSource(path, length / SAMPLE_RATE, (length := length + len(pieces[-1])) / SAMPLE_RATE)
        turns.append(replace(clip, audio=audio, words=words_within(clip.words, lead / SAMPLE_RATE, np.inf)))
    samples = np.concatenate(pieces)
    if snr is not None:
        noise = lfilter([1], [1, -0.9], random.normal(size=length))
        samples += noise / noise.std() * LEVEL * 10 ** (-snr / 20)
    soundfile.write(path, samples, SAMPLE_RATE, "FLOAT")
    return turns


def with_syllables(segments, turns):
    """The segments that hold syllables, and how many of each true speaker's are in each cluster."""
    labelled, counts = [], defaultdict(Counter)
    for segment in segments:
        words = []
        for turn in turns:
            own = words_within(turn.words, segment.audio.start - turn.audio.start, segment.audio.end - turn.audio.start)
            counts[segment.speaker][turn.speaker] += sum(len(word.syllables) for word in own)
            words += own
        labelled.append(replace(segment, words=tuple(words)))
    return [segment for segment in labelled if segment.words], counts


def correct_tones(predictor, utterances):
    scored = predictor.tone_posteriors(utterances, Skipped())
    return sum(int((tones.argmax(1) + 1 == [s.tone for s in u.syllables]).sum()) for u, tones in scored)


def measure(turns, predictor, cache):
    """Counts of syllables: in all, in a segment, of their cluster's main speaker, and with the right tone."""
    path = turns[0].audio.path
    segments, counts = with_syllables(segmented([Utterance(path.stem, AudioSource(path), "")], cache, Skipped()), turns)
    return len(counts), {
        "syllables": sum(len(turn.syllables) for turn in turns),
        "found": sum(own.total() for own in counts.values()),
        "pure": sum(max(own.values()) for own in counts.values()),
        "true speakers": correct_tones(predictor, turns),
        "clusters": correct_tones(predictor, segments),
        "one speaker": correct_tones(predictor, [replace(segment, speaker="") for segment in segments]),
    }


def report(name, counts):
    shares = (f"{key} {counts[key] / counts['syllables']:.1%}" for key in ("true speakers", "clusters", "one speaker"))
    print(
        f"{name}: {counts['syllables']} syllables, {counts['found'] / counts['syllables']:.1%} in a segment, "
        f"purity {counts['pure'] / counts['found']:.1%}; tone accuracy with {', '.join(shares)}"
    )


def peak_memory(recording, hours, folder):
    """The peak resident memory in GB, on Linux, of an export with an empty cache."""
    samples, root = read_audio(AudioSource(recording)), folder / "long"
    root.mkdir()
    with soundfile.SoundFile(root / "long.wav", "w", SAMPLE_RATE, 1) as file:
        while (left := round(hours * 3600 * SAMPLE_RATE) - file.frames) > 0:
            file.write(samples[:left].clip(-1, 1))
    settings = f"data.root={root}", f"cache={folder / 'cache'}", f"out={folder / 'out'}"
    command = "export checkpoint=toneme_mlp format=kaldi data=folder data.segment=true".split()
    subprocess.run([sys.executable, "-m", "tonemodel", *command, *settings], check=True)
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9


def main(arguments, folder):
    random, total = np.random.default_rng(0), Counter()
    predictor = load("msptm", cache=folder / "cache")
    for number, clips in enumerate(groups_of_clips(arguments.root, arguments.split, random), 1):
        turns = join(clips, path := folder / f"joined{number}.wav", arguments.pause, arguments.snr, random)
        if arguments.hours:
            print(f"peak memory: {peak_memory(path, arguments.hours, folder):.2f} GB")
            return
        clusters, counts = measure(turns, predictor, folder / "cache")
        report(f"{turns[-1].audio.end / 60:.1f} minutes, {clusters} clusters", counts)
        total.update(counts)
    report("all", total)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("root", type=Path)
    parser.add_argument("--split", default="test")
    for option in "--pause", "--snr", "--hours":
        parser.add_argument(option, type=float)
    with tempfile.TemporaryDirectory() as temporary:
        main(parser.parse_args(), Path(temporary))
