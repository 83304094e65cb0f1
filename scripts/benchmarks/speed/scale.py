"""Time and private memory of whole commands on a corpus, and on ten copies of it under new ids."""

import shutil
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import soundfile
from commands import measure

from tonemodel.clock import SAMPLE_RATE
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.splits import training_splits
from tonemodel.formats.audio import read_audio
from tonemodel.formats.tables import write_table

COPIES = 10

COMMANDS = {
    "features": "features features=mfcc_pitch {pitch} data.split=all format=kaldi",
    "msptm": "train model=msptm {pitch}",
    "tone_mlp": "train model=tone_mlp trainer.max_epochs=1 {pitch} {voicing}",
    "export": "export checkpoint=tone_mlp.ckpt data.split=all format=kaldi",
}


def scaling(utterances: Sequence[Utterance], tasks: Sequence[str], tracker: str | None) -> dict[str, dict[str, float]]:
    """Time and memory of each command at each size. The commands share one cache, which is empty for the first."""
    streams = {name: f"features.{name}.extractor={tracker}" if tracker else "" for name in ("pitch", "voicing")}
    commands = {task: command.format(**streams) for task, command in COMMANDS.items() if task in tasks}
    # Split before copying: a copy of held-out audio would be left out of training.
    utterances = [utterance for split in training_splits(utterances, 0).values() for utterance in split]
    found: dict[str, dict[str, float]] = {task: {} for task in commands}
    for copies in 1, COPIES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            _write_corpus(utterances, copies, folder)
            for task, command in commands.items():
                words = f"{command} data=table data.root=. data.alignments=syllables.ctm cache=cache out=out".split()
                seconds, _, megabytes = measure(sys.executable, words, folder)
                print(f"{task} at {copies}x: {seconds:.0f} s, {megabytes:.0f} MB", file=sys.stderr)
                found[task] |= {f"seconds_{copies}x": seconds, f"megabytes_{copies}x": megabytes}
                if command.startswith("train"):
                    (folder / "out/model.ckpt").rename(folder / f"{task}.ckpt")
                shutil.rmtree(folder / "out")
    return {task: {**row, "ratio": row[f"seconds_{COPIES}x"] / row["seconds_1x"]} for task, row in found.items()}


def _write_corpus(utterances: Sequence[Utterance], copies: int, folder: Path) -> None:
    """Write a table, a CTM and WAV files. The copies are hard links, which the cache treats as new recordings."""
    for utterance in utterances:
        first, *others = (folder / f"{utterance.id}-{n}.wav" for n in range(copies))
        soundfile.write(first, read_audio(utterance.audio), SAMPLE_RATE)
        for other in others:
            other.hardlink_to(first)
    copied = [replace(u, id=f"{u.id}-{n}", speaker=f"{u.speaker}-{n}") for n in range(copies) for u in utterances]
    rows = [(f"{u.id}.wav", u.text, u.speaker, u.split) for u in copied]
    write_table(folder / "utterances.tsv", ("audio", "text", "speaker", "split"), rows)
    with (folder / "syllables.ctm").open("w") as file:
        file.writelines(
            f"{u.id} 1 {s.start:.2f} {s.end - s.start:.2f} {s.pinyin}\n" for u in copied for s in u.syllables
        )
