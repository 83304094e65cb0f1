"""Time and private memory of whole commands on a corpus, and on ten copies of it under new ids."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import psutil

from tonemodel.corpus.records import Utterance
from tonemodel.formats.tables import write_table

COPIES = 10


def scaling(utterances: Sequence[Utterance]) -> dict[str, dict[str, float]]:
    """Each command starts where the one before left the cache, and the first with an empty one.

    The copies are links to the same clips, so each clip is decoded and tracked once at either size.
    """
    found: dict[str, dict[str, float]] = {}
    for copies in 1, COPIES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            data = [*_listed(utterances, copies, folder), f"cache={folder}/cache"]
            commands = {
                "features": ["features", "features=mfcc_pitch", "data.split=all", "format=kaldi"],
                "msptm": ["train", "model=msptm"],
                "tone_mlp": ["train", "experiment=lei_tone_mlp", "trainer.max_epochs=1"],
                "export": ["export", f"checkpoint={folder}/tone_mlp", "data.split=all", "format=kaldi"],
            }
            for task, words in commands.items():
                seconds, megabytes = _measure([*words, *data, f"out={folder / task}"])
                found.setdefault(task, {}).update({f"seconds_{copies}x": seconds, f"megabytes_{copies}x": megabytes})
    return {task: {**row, "ratio": row[f"seconds_{COPIES}x"] / row["seconds_1x"]} for task, row in found.items()}


def _listed(utterances: Sequence[Utterance], copies: int, folder: Path) -> list[str]:
    """Write the corpus as a table with a CTM, and return the overrides that name it."""
    copied = [replace(u, id=f"{u.id}-{n}", speaker=f"{u.speaker}-{n}") for n in range(copies) for u in utterances]
    rows = []
    for utterance in copied:
        link = folder / f"{utterance.id}{utterance.audio.path.suffix}"
        link.symlink_to(utterance.audio.path.resolve())
        rows.append((link.name, utterance.text, utterance.speaker, utterance.split))
    write_table(folder / "utterances.tsv", ("audio", "text", "speaker", "split"), rows)
    with (folder / "syllables.ctm").open("w") as file:
        file.writelines(
            f"{u.id} 1 {s.start:.2f} {s.end - s.start:.2f} {s.pinyin}\n" for u in copied for s in u.syllables
        )
    return ["data=table", f"data.root={folder}", f"data.alignments={folder}/syllables.ctm"]


def _measure(words: Sequence[str]) -> tuple[float, float]:
    """CPU seconds, and the peak of the memory that is not backed by a file, in MB."""
    process = psutil.Popen([sys.executable, "-m", "tonemodel", *words], stdout=subprocess.DEVNULL)
    seconds = peak = 0.0
    while process.status() != psutil.STATUS_ZOMBIE:
        memory, seconds = process.memory_info(), sum(process.cpu_times()[:2])
        peak = max(peak, (memory.rss - memory.shared) / 1e6)
        time.sleep(0.1)
    if process.wait():
        raise SystemExit(f"failed: tonemodel {' '.join(words)}")
    return seconds, peak
