"""Mozilla Common Voice: `train.tsv`, `dev.tsv` and `test.tsv` beside `clips/`."""

from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from tonemodel.corpus.readers.listing import NO_AUDIO, audio_by_stem, corpus_folder
from tonemodel.corpus.records import SPLITS, Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.tables import read_table

_COLUMNS = {"path": (), "sentence": (), "client_id": ()}


def read_commonvoice(root: Path, skipped: Skipped) -> Iterator[Utterance]:
    """The three splits, or else `validated.tsv` without splits. Clips may have been converted to another format."""
    names = [f"{name}.tsv" for name in (*SPLITS, "validated")]
    root = corpus_folder(root, names, "train.tsv, dev.tsv, test.tsv and clips/")
    tables: dict[str | None, Path] = {split: path for split in SPLITS if (path := root / f"{split}.tsv").exists()}
    clips = audio_by_stem(root / "clips")
    for split, table in (tables or {None: root / "validated.tsv"}).items():
        for line, cells, problem in read_table(table, _COLUMNS, required=("path", "sentence")):
            name = PureWindowsPath(cells["path"]).stem
            if problem or name not in clips:
                skipped.add(name or f"{table.name}:{line}", f"{table}, line {line}", problem or NO_AUDIO)
            else:
                speaker = cells["client_id"] or name
                yield Utterance(name, AudioSource(clips[name]), speaker, cells["sentence"] or None, split=split)
