"""A resumed run keeps its splits, and refuses changed data."""

import csv
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import soundfile
import torch

from tonemodel.cli.main import main
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.pipelines import corpora

RESUME = "train", "resume=run", "data.root=speech", "mix.more.root=more"


def splits():
    with Path("run/split.tsv").open(encoding="utf-8") as file:
        return list(csv.reader(file, delimiter="\t"))[1:]


@pytest.fixture(scope="module")
def begun(tmp_path_factory, feature_cache):
    root = tmp_path_factory.mktemp("resumed")
    for number, utterance in enumerate(read_corpus("demo", Skipped(), cache=feature_cache, utterances=14)):
        path = root / (f"speech/voice{number % 6}" if number < 12 else "more/extra") / f"u{number}.wav"
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(utterance.audio.path, path)
        path.with_suffix(".lab").write_text(utterance.text, encoding="utf-8")
    data = "data=folder", f"data.root={root / 'speech'}", "+data@mix.more=folder", f"mix.more.root={root / 'more'}"
    assert main(["train", "model=sptm", "trainer.max_epochs=0", *data, f"out={root / 'run'}"]) == 0
    return root


@pytest.fixture
def moved(begun, cli, tmp_path):
    """The run and its corpora in another place. Gives a recording that the run was trained on."""
    shutil.copytree(begun, tmp_path, dirs_exist_ok=True)
    skipped = Path("run/skipped.tsv").read_text(encoding="utf-8")
    name = next(name for name, _, split in splits() if split == "train" and f"{name}\t" not in skipped)
    return next(Path("speech").glob(f"*/{name}.wav"))


def as_stored_by(release):
    contents = torch.load("run/last.ckpt", weights_only=True)
    description = contents["tonemodel"]
    del description["inputs"]
    tables = description.pop("split")
    if release == "f003732":
        del description["trained_on"]["labelling"]
    else:
        lines = {name: [" ".join(line.split()[:5]) for line in text.splitlines()] for name, text in tables.items()}
        description["split"] = {name: "\n".join(own) for name, own in lines.items()}
    torch.save(contents, "run/last.ckpt")


def quieter(path):
    samples, rate = soundfile.read(path)
    samples[rate // 2 : rate // 2 + 800] /= 2
    soundfile.write(path, samples, rate)


def halve(path):
    """That release hashed only 16 KB of a file, so it can tell only a change that reaches them."""
    samples, rate = soundfile.read(path)
    soundfile.write(path, samples / 2, rate)


def add(path):
    samples, rate = soundfile.read(path)
    soundfile.write(path.with_name("new.wav"), samples, rate + 160)
    shutil.copy(path.with_suffix(".lab"), path.with_name("new.lab"))


def remove(path):
    path.unlink()
    path.with_suffix(".lab").unlink()


def retype(path):
    text = path.with_suffix(".lab").read_text(encoding="utf-8")
    path.with_suffix(".lab").write_text(text[1:], encoding="utf-8")


def test_a_moved_and_converted_corpus_resumes(cli, moved):
    before = splits()
    for path in list(Path().glob("*/*/*.wav")):
        soundfile.write(path.with_suffix(".flac"), *soundfile.read(path), subtype="PCM_24")
        path.unlink()
    cli(*RESUME)
    assert splits() == before


def test_each_change_is_named(cli, moved):
    other, third = [path for path in sorted(Path("speech").glob("*/*.wav")) if path != moved][:2]
    quieter(moved), add(other), retype(other), remove(third), quieter(Path("more/extra/u12.wav"))
    changes = f"added: new; removed: {third.stem}; other audio: {moved.stem}; other text: {other.stem}"
    assert f"({changes}; other audio in mix.more: u12)" in cli(*RESUME, fails=True).err


@pytest.mark.parametrize("release", ["90af802", "f003732"])
def test_an_earlier_run_keeps_its_splits_although_speakers_are_guessed_differently(cli, moved, release, monkeypatch):
    def with_other_speakers(*given, **options):
        return [replace(u, speaker="one") for u in read_corpus(*given, **options)]

    before = splits()
    as_stored_by(release)
    monkeypatch.setattr(corpora, "read_corpus", with_other_speakers)
    for epochs in 1, 2:
        cli(*RESUME, f"trainer.max_epochs={epochs}")
        assert splits() == before


@pytest.mark.parametrize(
    ("release", "change", "message"),
    [
        ("90af802", halve, "other audio"),
        ("90af802", add, "added: new"),
        ("90af802", remove, "no longer has 1 of"),
        ("90af802", retype, "its labels differ"),
        ("f003732", add, "training data has changed"),
    ],
)
def test_an_earlier_run_refuses_changed_data(cli, moved, release, change, message):
    as_stored_by(release)
    change(moved)
    assert message in cli(*RESUME, fails=True).err
