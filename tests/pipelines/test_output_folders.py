"""A verb replaces only its own untouched files, and leaves nothing stale or partial."""

import json
import shutil
from pathlib import Path

import pytest
from runs import run_and_kill

import tonemodel
from tonemodel.corpus.demo import demo_corpus
from tonemodel.inference.predictor import Predictor

DATA = ["data=folder", "data.root=own"]
TRAIN = ["train", "model=sptm", "trainer.max_epochs=0", "data.utterances=20"]
COMMANDS = {
    "align": ["align", *DATA],
    "analyze": ["analyze", *DATA],
    "check": ["check", *DATA],
    "decode": ["decode", *DATA, "nbest=2", "consensus=true"],
    "evaluate": ["evaluate", "checkpoint=msptm", *DATA],
    "export": ["export", "checkpoint=toneme_mlp", "format=kaldi", *DATA],
    "export of syllables": ["export", "checkpoint=msptm", "format=htk", *DATA],
    "features": ["features", *DATA],
    "lm": ["lm", *DATA, "order=3"],
    "predict": ["predict", "own/a.wav"],
    "rescore": ["rescore", "checkpoint=none", "lattices=first/lattices", *DATA],
}


def snapshot(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def names(folder):
    return {name for name, content in snapshot(folder).items() if content is not False and name[0] != "."}


@pytest.fixture(autouse=True)
def own(cli, feature_cache):
    Path("own").mkdir()
    for name, utterance in zip("ab", demo_corpus(feature_cache), strict=False):
        shutil.copy(utterance.audio.path, f"own/{name}.wav")
        Path(f"own/{name}.txt").write_text(utterance.text, encoding="utf-8")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_file_of_a_verb_is_guarded_before_any_work(cli, monkeypatch, name):
    words = [*COMMANDS[name], "out=out"]
    if name == "rescore":
        cli("decode", *DATA, "out=first")
    cli(*words)
    written = names("out")
    cli(*words)
    assert names("out") == written and snapshot("out").keys() - written <= {".tonemodel.json", "lattices"}

    with monkeypatch.context() as patch:
        patch.setattr("tonemodel.pipelines.output.Output.commit", lambda _: pytest.fail("the work was done"))
        for file in written:
            mine = Path("mine", file)
            mine.parent.mkdir(parents=True)
            mine.write_text("hours of work")
            before = snapshot("mine")
            assert str(mine) in cli(*COMMANDS[name], "out=mine", fails=True).err
            assert snapshot("mine") == before
            shutil.rmtree("mine")

    changed = Path("out", min(written))
    changed.write_text("hours of work")
    assert f"{changed}: this file has changed" in cli(*words, fails=True).err
    assert changed.read_text() == "hours of work"
    cli(*words, "overwrite=true")
    assert changed.read_bytes() != b"hours of work" and names("out") == written


@pytest.mark.parametrize("given", ["own/lexicon.txt", "link.txt"])
def test_overwrite_never_replaces_an_input(cli, given):
    Path("own/lexicon.txt").write_text("银行 yin2 hang2\n", encoding="utf-8")
    Path("link.txt").symlink_to("own/lexicon.txt")
    before = snapshot("own")
    words = ["export", "checkpoint=toneme_mlp", *DATA, f"data.dictionary={given}", "out=own", "overwrite=true"]
    assert "lexicon.txt: this command reads" in cli(*words, fails=True).err
    assert snapshot("own") == before


def test_overwrite_never_replaces_a_transcript_that_the_corpus_found(cli):
    for suffix in "wav", "txt":
        Path(f"own/a.{suffix}").rename(f"own/labels.{suffix}")
    before = snapshot("own")
    assert "labels.txt: this command reads" in cli("features", *DATA, "out=own", "overwrite=true", fails=True).err
    assert snapshot("own") == before


def test_results_that_a_verb_reads_are_kept_from_it(cli):
    cli("decode", *DATA, "out=first")
    before = snapshot("first")
    for words in ["decode", "baseline=first"], ["rescore", "checkpoint=none", "lattices=first/lattices"]:
        assert "this command reads" in cli(*words, *DATA, "out=first", "overwrite=true", fails=True).err
    assert snapshot("first") == before


def test_verbs_share_a_folder_unless_their_files_have_the_same_name(cli):
    cli("align", *DATA, "out=out")
    aligned = Path("out/syllables.ctm").read_bytes()
    assert "characters.ctm: this file is a result of align" in cli("decode", *DATA, "out=out", fails=True).err
    for _ in range(2):
        cli("export", "checkpoint=msptm", *DATA, "data.alignments=out/syllables.ctm", "out=out")
    assert Path("out/syllables.ctm").read_bytes() == aligned and {"a.TextGrid", "posteriors.npz"} <= names("out")


def test_an_export_takes_the_place_of_the_earlier_one_and_leaves_other_files(cli):
    cli("export", "checkpoint=toneme_mlp", "format=htk", *DATA, "out=out")
    Path("out/tokens.txt").write_text("mine")
    Path("own/b.wav").unlink()
    cli("export", "checkpoint=msptm", "format=htk", *DATA, "out=out")
    assert names("out") == {"a.htk", "labels.txt", "skipped.tsv", "tokens.txt"}


def test_kaldis_index_names_the_archive_where_it_ends_up(cli):
    result = tonemodel.export(*DATA, checkpoint="msptm", format="kaldi", out="out")
    assert result.folder == Path("out")
    assert Path("out/posteriors.scp").read_text().split()[1] == f"{Path('out/posteriors.ark').resolve()}:2"


def test_predictions_of_other_recordings_stay(cli):
    cli("predict", "own/a.wav", "out=out")
    cli("predict", "own/b.wav", "out=out")
    assert names("out") == {"a.TextGrid", "a.png", "b.TextGrid", "b.png"}


@pytest.mark.parametrize("out", ["own", "own/results"])
def test_results_inside_the_corpus_do_not_become_its_input(cli, out):
    for _ in range(2):
        assert not tonemodel.align(*DATA, out=out).skipped
        assert tonemodel.lm(texts="own", out=out).metrics["lines"] == 2


def test_a_file_that_is_changed_during_the_work_is_kept(cli, monkeypatch):
    words, whole = ["export", "checkpoint=msptm", *DATA, "out=out"], Predictor.tone_posteriors
    cli(*words)

    def meanwhile(*arguments):
        Path("out/labels.txt").write_text("hours of work")
        return whole(*arguments)

    monkeypatch.setattr(Predictor, "tone_posteriors", meanwhile)
    assert "labels.txt" in cli(*words, fails=True).err
    assert Path("out/labels.txt").read_text() == "hours of work"


@pytest.mark.parametrize("where", ["tonemodel.formats.matrices.write_htk", "shutil.move"])
def test_a_killed_command_can_be_repeated(cli, where):
    words = ["features", "format=htk", *DATA, "out=out"]
    cli(*words)
    before = snapshot("out")
    run_and_kill(where, 2, *words, "features=contour")
    cli(*words)
    assert snapshot("out") == before


def test_a_manifest_cannot_name_files_outside_its_folder(cli):
    cli("lm", *DATA, "out=out")
    shutil.copy("out/lm.json", "elsewhere.json")
    manifest = json.loads(Path("out/.tonemodel.json").read_text())
    Path("out/.tonemodel.json").write_text(json.dumps(manifest | {"../elsewhere.json": manifest["lm.json"]}))
    cli("lm", *DATA, "out=out")
    assert Path("elsewhere.json").exists()


@pytest.mark.parametrize("name", ["split.tsv", "syllables.tsv", "skipped.tsv"])
def test_training_keeps_the_users_files(cli, name):
    Path("own", name).write_text("hours of work")
    before = snapshot("own")
    assert name in cli(*TRAIN, "out=own", fails=True).err
    assert snapshot("own") == before


def test_resuming_keeps_a_corrected_table(cli):
    cli(*TRAIN, "out=run")
    Path("run/syllables.tsv").write_text("hours of work")
    before = snapshot("run")
    assert "syllables.tsv: this file has changed" in cli("train", "resume=run", fails=True).err
    assert snapshot("run") == before
    cli("train", "resume=run", "overwrite=true")
    cli("train", "resume=run")
    assert Path("run/syllables.tsv").read_text().startswith("utterance")


def test_overwrite_starts_a_run_anew_unless_it_is_the_input_or_the_command_is_wrong(cli):
    cli(*TRAIN, "out=run")
    before = snapshot("run")
    assert "this command reads" in cli("train", "init=run", "out=run", "overwrite=true", fails=True).err
    cli("train", "data=folder", "data.root=nowhere", "out=run", "overwrite=true", fails=True)
    assert snapshot("run") == before
    cli(*TRAIN, "model=supratone", "out=run", "overwrite=true")
    assert tonemodel.load("run").checkpoint.name == "supratone" and snapshot("run").keys() >= before.keys()
    assert not list(Path("run").glob(".tonemodel-draft*"))


@pytest.mark.parametrize("name", ["sweep.tsv", "multirun.yaml"])
def test_a_sweep_keeps_the_users_files(cli, name):
    Path("own", name).write_text("hours of work")
    before = snapshot("own")
    assert name in cli("evaluate", "-m", "checkpoint=msptm,toneme_mlp", *DATA, "out=own", fails=True).err
    assert snapshot("own") == before
