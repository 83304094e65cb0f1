"""THCHS-30: `ID.wav` and `ID.wav.trn` in `data/`, and links to them in `train/`, `dev/` and `test/`."""

from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from tonemodel.corpus.readers.listing import NO_AUDIO, audio_by_stem, corpus_folder, find_files, split_named
from tonemodel.corpus.records import SPLITS, Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError, file_error
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.text import numbered_lines

_MAX_POINTERS = 4


def read_thchs30(root: Path, skipped: Skipped) -> Iterator[Utterance]:
    """Read the split folders, or else `data/` without splits. The speaker is the part of the id before `_`."""
    if any(root.glob("*.trn")):
        folders = [root]
    else:
        root = corpus_folder(root, [f"{name}/*.trn" for name in (*SPLITS, "data")], "data/, train/, dev/ and test/")
        folders = [root / split for split in SPLITS if (root / split).is_dir()] or [root / "data"]
    for folder in folders:
        transcripts = {path.name.partition(".")[0]: path for path in find_files(folder, (".trn",))}
        for name, path in audio_by_stem(folder).items():
            transcript = transcripts.pop(name, None)
            try:
                lines = _lines(transcript) if transcript else []
            except TonemodelError as error:
                skipped.add(name, transcript or path, str(error))
                continue
            text, pinyin = [*lines, None, None][:2]
            speaker, split = name.partition("_")[0], split_named(folder.name)
            person = speaker.lstrip("ABCD")  # the letter is a group of sentences, so A11 and B11 may be one person
            yield Utterance(name, AudioSource(path), speaker, text, pinyin, split, persons=(person,))
        for name, path in transcripts.items():
            skipped.add(name, path, NO_AUDIO)


def _lines(path: Path) -> list[str]:
    """The word, pinyin and phone lines of a .trn file. A file that holds only another's path is followed as a link."""
    for _ in range(_MAX_POINTERS):
        lines = [" ".join(line.split()) for _, line in numbered_lines(path)]
        if len(lines) != 1 or not lines[0].endswith(".trn"):
            return lines
        path = path.parent / PureWindowsPath(lines[0]).as_posix()
    raise file_error(path, "the .trn files point at each other and never at text")
