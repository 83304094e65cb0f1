"""Mozilla Common Voice: tables of sentences beside `clips/`, or of spontaneous speech beside `audios/`."""

from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

from tonemodel.corpus.readers.listing import NO_AUDIO, audio_by_stem, corpus_folder, split_named
from tonemodel.corpus.records import SPLITS, UNKNOWN, Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.formats.audio import AudioSource
from tonemodel.formats.tables import read_table

_COLUMNS = {
    "path": ("audio_file",),
    "sentence": ("transcription",),
    "client_id": ("speaker", "speaker_id"),
    "split": (),
}
_SPONTANEOUS = "ss-corpus-*.tsv"


def read_commonvoice(root: Path, skipped: Skipped) -> Iterator[Utterance]:
    """Read the three splits, or else `validated.tsv` without splits. Clips may be in another audio format.

    Spontaneous speech has one table. Its rows without a split have no validated text, and are skipped if others have.
    """
    names = [f"{name}.tsv" for name in (*SPLITS, "validated")]
    root = corpus_folder(root, [*names, _SPONTANEOUS], "train.tsv, dev.tsv, test.tsv and clips/")
    tables = [root / name for name in names[:-1] if (root / name).exists()]
    tables = tables or sorted(root.glob(_SPONTANEOUS)) or [root / "validated.tsv"]
    clips = audio_by_stem(root / "audios") | audio_by_stem(root / "clips")
    for table in tables:
        rows = list(read_table(table, _COLUMNS, required=("path", "sentence")))
        has_splits = not split_named(table.stem) and any(split_named(row.cells["split"]) for row in rows)
        for line, cells, problem in rows:
            name, split = PureWindowsPath(cells["path"]).stem, split_named(cells["split"] if has_splits else table.stem)
            if problem or name not in clips:
                skipped.add(name or f"{table.name}:{line}", f"{table}, line {line}", problem or NO_AUDIO)
            elif has_splits and not split:
                skipped.add(name, f"{table}, line {line}", "it has no split, so its text is not validated")
            else:
                speaker, persons = (cells["client_id"], ()) if cells["client_id"] else (name, UNKNOWN)
                text = cells["sentence"] or None
                yield Utterance(name, AudioSource(clips[name]), speaker, text, split=split, persons=persons)
