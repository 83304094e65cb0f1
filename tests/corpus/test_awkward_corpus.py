"""One table with every kind of bad row and awkward name, through the commands that read a corpus."""

import csv
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tonemodel.corpus.demo import demo_corpus
from tonemodel.formats.audio import read_audio
from tonemodel.formats.ctm import read_ctm

NAMES = ["../../x", "=1+1", "<script>", "A2_1", "A11_0"]
REASONS = {
    "no-text": "no transcript",
    "no-audio": "does not exist",
    "header-only": "no samples",
    "too-short": "need at least",
}


@pytest.fixture
def data(tmp_path, feature_cache):
    spoken = demo_corpus(feature_cache)[0]
    soundfile.write(tmp_path / "empty.wav", np.zeros(0), 16000)
    soundfile.write(tmp_path / "short.wav", read_audio(spoken.audio)[8000:9600], 16000)
    rows = [(name, spoken.audio.path, spoken.text, name) for name in NAMES]
    rows += zip(
        REASONS, [spoken.audio.path, "gone.wav", "empty.wav", "short.wav"], ["", *[spoken.text] * 3], strict=True
    )
    lines = ["id\taudio\ttext\tspeaker", *("\t".join(map(str, row)) for row in rows)]
    (tmp_path / "utterances.tsv").write_text("\n".join(lines), "utf-8")
    return "data=table", f"data.root={tmp_path}", "out=a/b/out"


def table(name):
    with Path("a/b/out", name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def first_fields(name):
    return [line.split()[0] for line in Path("a/b/out", name).read_text("utf-8").splitlines()]


def test_bad_rows_are_listed_and_names_stay_text_inside_the_folder(cli, data):
    assert "Skipped 4 utterances" in cli("align", *data).err
    assert list(read_ctm(Path("a/b/out/syllables.ctm"))) == sorted(NAMES)
    assert len(list(Path("a/b/out").glob("*.TextGrid"))) == len(NAMES)

    cli("evaluate", "checkpoint=msptm", *data, "overwrite=true")
    reasons = {row["utterance"]: row["reason"] for row in table("skipped.tsv")}
    assert reasons.keys() == REASONS.keys()
    assert all(REASONS[name] in reason for name, reason in reasons.items())
    assert {row["utterance"] for row in table("syllables.tsv")} == {*NAMES, "'=1+1"} - {"=1+1"}
    assert "<script>" not in Path("a/b/out/report.html").read_text("utf-8")

    cli("export", "checkpoint=msptm", "format=kaldi", *data, "overwrite=true")
    assert first_fields("posteriors.scp") == ["../../x", "<script>", "=1+1", "A11_0", "A2_1"]
    cli("export", "checkpoint=msptm", "format=htk", *data)
    assert len(list(Path("a/b/out").glob("*.htk"))) == len(NAMES)
    assert [str(path) for path in Path("a").rglob("*") if not path.is_relative_to("a/b/out")] == ["a/b"]
