import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import torch

from tonemodel.cli.main import main
from tonemodel.corpus.identity import Identifier
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import training_splits
from tonemodel.corpus.stored_split import StoredSplit
from tonemodel.formats.audio import AudioSource
from tonemodel.pipelines.held_out import for_fine_tuning

QUICK = ["model=sptm", "trainer.max_epochs=0", "data=folder"]


def rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def metrics(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


def members(run, split):
    return {row["utterance"] for row in rows(Path(run, "split.tsv")) if row["split"] == split}


def scored(folder):
    return {row["utterance"] for row in rows(Path(folder, "syllables.tsv"))}


def stored_split(train, test=()):
    return StoredSplit.of({"train": Identifier()(train), "dev": [], "test": Identifier()(test)})


@pytest.fixture(scope="module")
def trained(tmp_path_factory, feature_cache):
    """A plain folder of 30 recordings by ten speakers, and a run on it."""
    root = tmp_path_factory.mktemp("held_out")
    for utterance in read_corpus("demo", Skipped(), cache=feature_cache, utterances=30):
        path = root / "speech" / utterance.speaker / f"{utterance.id}.wav"
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(utterance.audio.path, path)
        path.with_suffix(".lab").write_text(utterance.text, encoding="utf-8")
    assert main(["train", *QUICK, f"data.root={root / 'speech'}", f"out={root / 'run'}"]) == 0
    return root / "speech", root / "run"


@pytest.fixture
def changed(trained, tmp_path):
    """A copy of the folder with one training file deleted, and with every speaker renamed."""
    speech, run = trained
    for number, speaker in enumerate(sorted(speech.iterdir())):
        shutil.copytree(speaker, tmp_path / "moved" / f"voice{number}")
    for path in list(tmp_path.glob(f"moved/*/{min(members(run, 'train'))}.*")):
        path.unlink()
    return ["data=folder", f"data.root={tmp_path / 'moved'}"]


def test_evaluate_selects_the_runs_test_split_after_the_folder_has_changed(cli, trained, changed):
    run = trained[1]
    said = cli("evaluate", f"checkpoint={run}", *changed, "data.split=test", "out=test").err
    assert scored("test") == scored(run) <= members(run, "test")  # the aligner may flag synthetic speech
    assert metrics("test")["tone_accuracy"] == metrics(run)["tone_accuracy"]
    assert metrics("test")["training_overlap"] == metrics(run)["training_overlap"] == 0
    assert "training data" not in said


def test_overlap_is_counted_by_recording(cli, trained, changed):
    run = trained[1]
    said = cli("evaluate", f"checkpoint={run}", *changed, "out=all").err
    count = len(scored("all") & members(run, "train"))
    assert metrics("all")["training_overlap"] == count > 15
    assert f"own training data: {count} of" in said
    assert f"trained on {count} of" in Path("all/report.html").read_text(encoding="utf-8")


def test_a_checkpoint_without_a_split_selects_it_from_the_unchanged_corpus(cli, trained):
    speech, run = trained
    contents = torch.load(run / "model.ckpt", weights_only=True)
    del contents["tonemodel"]["split"]
    torch.save(contents, "old.ckpt")
    data = "data=folder", f"data.root={speech}"
    cli("evaluate", "checkpoint=old.ckpt", *data, "data.split=test", "out=test")
    assert (scored("test"), metrics("test")["training_overlap"]) == (scored(run), None)
    assert "own training data" in cli("evaluate", "checkpoint=old.ckpt", *data).err
    assert "stores no split" in cli("lm", *data, "data.split_from=old.ckpt", fails=True).err


def test_fine_tuning_keeps_the_held_out_recordings_and_remembers_the_training_ones(cli, trained, changed):
    speech, run = trained
    cli("train", f"init={run}", *changed, "trainer.max_epochs=1", "out=tuned")
    assert members("tuned", "test") == members(run, "test")
    cli("evaluate", "checkpoint=tuned", "data=folder", f"data.root={speech}", "out=all")
    assert metrics("all")["training_overlap"] == len(scored("all") & members(run, "train"))


def test_lm_decode_and_tuning_stay_held_out(cli, trained, changed, hmm_run):
    run = trained[1]
    data = *changed, f"data.split_from={run}"
    decode = "decode", f"checkpoint={hmm_run}", "lm=lm/bigram.arpa", *data, "out=first"
    assert "data.split=train" in cli("lm", *changed, "out=lm").err
    assert "estimated from the transcripts" in cli(*decode).err
    assert metrics("first")["language_model_overlap"] == len(members(run, "test"))
    cli("lm", *data, "out=lm")
    assert "estimated from the transcripts" not in cli(*decode).err
    assert metrics("first")["language_model_overlap"] == 0

    rescore = "rescore", f"checkpoint={run}", "lattices=first/lattices", *changed, "tune=grid", "out=second"
    assert "test split" in cli(*rescore, "data.split=test", fails=True).err
    assert "tuned on the utterances that are scored" in cli(*rescore).err
    assert metrics("second")["tuning_overlap"] == len(members(run, "test"))


def test_split_from_refuses_another_corpus(cli, trained):
    words = "features", "data.seed=5", "data.utterances=10", f"data.split_from={trained[1]}"
    assert "none of the corpus's recordings" in cli(*words, fails=True).err


@pytest.mark.parametrize(
    ("change", "seen"),
    [
        ({}, True),
        ({"start": 11.0, "end": 13.0}, True),
        ({"start": 0.0, "end": None}, True),
        ({"channel": None, "speed": 1.1}, True),
        ({"start": 19.5, "end": 25.0}, True),
        ({"start": 19.8, "end": 25.0}, False),
        ({"channel": 1}, False),
    ],
)
def test_segments_overlap_by_time_and_channel(tmp_path, change, seen):
    (tmp_path / "talk.wav").write_bytes(bytes(range(256)) * 400)
    audio = AudioSource(tmp_path / "talk.wav", 10.0, 20.0, channel=0)
    stored = stored_split([Utterance("a", audio, "anna")])
    assert stored.trained_on(*Identifier()([Utterance("b", replace(audio, **change), "bo")])) == seen
    assert "talk" not in str(stored.tables)


@pytest.fixture
def utterance(tmp_path):
    def make(name, speaker):
        (tmp_path / name).write_text(name)
        return Utterance(name, AudioSource(tmp_path / name), speaker)

    return make


def test_a_model_can_be_fine_tuned_on_one_of_its_test_speakers(utterance):
    own = [utterance(name, "bo") for name in "bcdef"]
    stored = stored_split([utterance("a", "anna")], own[:3])
    splits = training_splits(for_fine_tuning(own, stored, Identifier()), 0)
    assert [len(splits[name]) for name in ("train", "dev", "test")] == [3, 1, 1]


def test_a_new_recording_joins_its_speakers_split(utterance):
    stored = stored_split([utterance("a", "anna")], [utterance("b", "bo")])
    now = [utterance(*pair) for pair in [("a", "anna"), ("b", "bo"), ("c", "bo"), ("d", "dan")]]
    assert [one.split for one in stored.applied(now, Identifier()(now))] == ["train", "test", "test", "train"]
