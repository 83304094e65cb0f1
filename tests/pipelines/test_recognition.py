import json
import re
import shutil

import numpy as np
import pytest
import yaml

from tonemodel.cli.main import main
from tonemodel.corpus.demo import demo_corpus
from tonemodel.formats.arpa import read_arpa, write_arpa
from tonemodel.formats.ctm import read_ctm
from tonemodel.formats.slf import read_slf

HMM = [
    "model=hmm",
    "model.components=1",
    "model.monophone_passes=1",
    "model.em_passes=1",
    "trainer.limit_val_batches=0",
]


def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


@pytest.fixture(scope="module")
def runs(tmp_path_factory, feature_cache):
    """A small HMM, a language model, and a first pass with both over the demo corpus's dev split."""
    folder = tmp_path_factory.mktemp("recognition")
    assert main(["train", *HMM, f"out={folder}/hmm"]) == 0
    assert main(["lm", "data=demo", f"out={folder}/lm"]) == 0
    words = [f"checkpoint={folder}/hmm", f"lexicon={folder}/lm/lexicon.txt", f"lm={folder}/lm/bigram.arpa"]
    assert main(["decode", *words, "data.split=dev", "nbest=3", "lattice_beam=3", f"out={folder}/first"]) == 0
    return folder


@pytest.fixture
def few(runs, tmp_path):
    """A folder with four of the lattices."""
    (tmp_path / "few").mkdir()
    return [shutil.copy(file, tmp_path / "few") for file in sorted((runs / "first/lattices").iterdir())[:4]]


def test_decoding_writes_its_hypotheses(runs):
    assert metrics(runs / "first")["tone_error_rate"] < 0.4
    lines = [line.split() for line in (runs / "first/hypotheses.txt").read_text(encoding="utf-8").splitlines()]
    words = read_ctm(runs / "first/words.ctm")
    assert all([word.label for word in words[key]["1"]] == said for key, *said in lines)
    assert read_slf(runs / f"first/lattices/{lines[0][0]}.slf")[1] == lines[0][0]


def test_the_lattices_carry_the_scores_of_a_trigram(cli, runs, tmp_path):
    unigrams, bigrams = read_arpa(runs / "lm/bigram.arpa")
    lines = [line.split() for line in (runs / "first/hypotheses.txt").read_text(encoding="utf-8").splitlines()]
    key, first, second, *_ = next(line for line in lines if line[2:] and ("<s>", line[1]) in bigrams)
    write_arpa(tmp_path / "trigram.arpa", [unigrams, bigrams, {("<s>", first, second): (-50.0, 0.0)}])
    words = f"checkpoint={runs}/hmm", f"lexicon={runs}/lm/lexicon.txt", "lm=trigram.arpa", "lattice_beam=0"
    assert "whole 3-gram model" in cli("decode", *words, "data.split=dev", "out=longer").err
    lattice, _ = read_slf(tmp_path / f"longer/lattices/{key}.slf")
    assert lattice.language[lattice.words][1] == pytest.approx(-50, abs=1e-3)


def test_tones_in_the_search_are_compared_with_a_baseline(cli, runs, demo_run, tmp_path):
    words = f"checkpoint={runs}/hmm", "data.split=dev", "lattice_beam=0", f"baseline={runs}/first"
    cli("decode", *words, "out=plain")
    assert "p = " in cli("decode", *words, f"tone_model={demo_run}", "out=toned").out
    found = metrics(tmp_path / "toned")
    assert found["baseline"]["tone"]["error_rate"] == metrics(runs / "first")["tone_error_rate"]
    assert found["tone_error_rate"] < metrics(tmp_path / "plain")["tone_error_rate"]


def test_zero_weight_keeps_the_best_paths_and_tuning_does_no_harm(cli, runs, demo_run, tmp_path):
    words = f"lattices={runs}/first/lattices", "data.split=dev"
    cli("rescore", f"checkpoint={demo_run}", *words, "tone_weight=0", "out=zero")
    for name in "hypotheses.txt", "syllables.ctm":
        assert (tmp_path / "zero" / name).read_bytes() == (runs / "first" / name).read_bytes()
    assert "tone_weight=" in cli("rescore", "checkpoint=oracle", *words, "tune=simplex", "out=oracle").out
    assert metrics(tmp_path / "oracle")["first_pass"]["tone"]["reduction"] > 0
    cli("rescore", f"checkpoint={demo_run}", *words, "max_entropy=0", "tone_weight=0.1", "out=unsure")
    cli("rescore", f"checkpoint={demo_run}", *words, "tone_weight=0.1", "out=sure")
    assert metrics(tmp_path / "sure")["tone_error_rate"] < metrics(tmp_path / "unsure")["tone_error_rate"]
    with np.load(tmp_path / "oracle/tone_posteriors.npz") as posteriors:
        np.testing.assert_allclose(posteriors[posteriors.files[0]].sum(1), 1, atol=1e-4)


def rows(path):
    return [line.split() for line in path.read_text(encoding="utf-8").splitlines()]


def test_decode_and_rescore_give_the_same_consensus_with_confidences(cli, runs, tmp_path):
    words = f"checkpoint={runs}/hmm", f"lexicon={runs}/lm/lexicon.txt", f"lm={runs}/lm/bigram.arpa", "lattice_beam=3"
    common = "data.split=dev", "consensus=true", "posterior_scale=0.5"
    assert "best path" in cli("decode", *words, *common, "out=decoded").out
    found, first = metrics(tmp_path / "decoded"), metrics(runs / "first")
    assert found["best_path"]["tonal_syllable"]["error_rate"] == first["tonal_syllable_error_rate"]
    assert found["tonal_syllable_error_rate"] < first["tonal_syllable_error_rate"] + 0.02

    ctm, (_, *arcs) = rows(tmp_path / "decoded/words.ctm"), rows(tmp_path / "decoded/networks.tsv")
    assert [row[:5] for row in ctm] == rows(tmp_path / "decoded/syllables.ctm")
    assert {(row[0], row[4], row[5]) for row in ctm} < {(arc[0], arc[4], arc[6]) for arc in arcs}
    confidences = np.array([row[5] for row in ctm], float)

    again = "rescore", "checkpoint=none", f"lattices={runs}/first/lattices", "data.split=dev", "out=again"
    cli(*again, *common[1:])
    assert rows(tmp_path / "again/hypotheses.txt") == rows(tmp_path / "decoded/hypotheses.txt")
    np.testing.assert_allclose([float(row[5]) for row in rows(tmp_path / "again/words.ctm")], confidences, atol=1e-3)
    cli(*again, "consensus=true", "posterior_scale=100")
    assert np.mean([float(row[5]) for row in rows(tmp_path / "again/words.ctm")]) > confidences.mean() + 0.01
    cli(*again)
    assert (tmp_path / "again/words.ctm").read_bytes() == (runs / "first/words.ctm").read_bytes()
    assert not (tmp_path / "again/networks.tsv").exists()


def test_lattices_are_combined_with_a_list_and_tuning_trusts_the_better_system(cli, runs, feature_cache, tmp_path):
    dev = [u for u in demo_corpus(feature_cache) if u.split == "dev"]
    (tmp_path / "right.txt").write_text("".join(f"{u.id} {u.text}\n" for u in dev[:12]), encoding="utf-8")
    words = "rescore", "checkpoint=none", f"aligner={runs}/hmm", "data.split=dev"
    both = f"lattices=[{runs}/first/lattices,right.txt]"
    assert "'system_weights=[1.0," in cli(*words, both, "system_weights=[1,0.3]", "tune=grid", "out=both").out
    found = metrics(tmp_path / "both")
    assert (found["scored_utterances"], found["skipped"]) == (12, len(dev) - 12)
    assert found["best_path_2"]["tonal_syllable"]["error_rate"] == 0
    assert found["tonal_syllable_error_rate"] < 0.2 * found["best_path_1"]["tonal_syllable"]["error_rate"]
    assert len([read_slf(file) for file in (tmp_path / "both/lattices").iterdir()]) == 12

    (tmp_path / "hanzi.txt").write_text(f"{dev[0].id} 你好\n", encoding="utf-8")
    assert "right.txt: it has no hanzi" in cli(*words, "lattices=[hanzi.txt,right.txt]", fails=True).err
    (tmp_path / "toneless").mkdir()
    for file in (runs / "first/lattices").iterdir():
        toneless = re.sub(r"(?<=W=)\S+", lambda word: re.sub("[1-5]", "", word[0]), file.read_text(encoding="utf-8"))
        (tmp_path / "toneless" / file.name).write_text(toneless, encoding="utf-8")
    assert "toneless: it has no tones" in cli(*words, "lattices=[toneless,right.txt]", fails=True).err
    assert "needs a tone model" in cli(*words, both, "tone_weight=0.3", fails=True).err


def test_syllable_times_are_found_where_lists_and_lattices_lack_them(cli, runs, demo_run, few, tmp_path):
    for file, missing in zip(sorted((tmp_path / "few").iterdir()), [" d=", " d=", " [dt]=", "^$"], strict=True):
        file.write_text(re.sub(rf"{missing}\S+", "", file.read_text(encoding="utf-8")), encoding="utf-8")
    lines = (runs / "first/nbest.tsv").read_text(encoding="utf-8").splitlines()
    (tmp_path / "lists.tsv").write_text("\n".join(lines[:7]), encoding="utf-8")
    first = read_ctm(runs / "first/syllables.ctm")
    for source in "few", "lists.tsv":
        words = f"checkpoint={demo_run}", f"aligner={runs}/hmm", "data.split=dev", "tone_weight=0"
        cli("rescore", *words, f"lattices={source}", "out=timed")
        found = read_ctm(tmp_path / "timed/syllables.ctm")
        assert len(found) >= 2
        for key, channels in found.items():
            shifts = [abs(a.start - b.start) for a, b in zip(channels["1"], first[key]["1"], strict=True)]
            assert np.median(shifts) < 0.02


def test_bad_lattices_are_named_and_the_others_go_on(cli, demo_run, few, tmp_path):
    cut, cyclic, foreign, _ = sorted((tmp_path / "few").iterdir())
    cut.write_bytes(b"\n".join(cut.read_bytes().split(b"\n")[:-3]))
    cyclic.write_text("N=2 L=2\nI=0 t=0\nI=1 t=1\nJ=0 S=0 E=1\nJ=1 S=1 E=0\n")
    foreign.write_text("N=2 L=1\nI=0 t=0\nI=1 t=1\nJ=0 S=0 E=1 W=hello\n")
    err = cli("rescore", f"checkpoint={demo_run}", "lattices=few", "data.split=dev", "out=second").err
    assert re.search(rf"{cut.name}: line \d+: it declares", err)
    assert re.search(rf"{cyclic.name}: line \d: the lattice has a cycle", err)
    assert f"{foreign.name}: no pronunciation with tones for 'hello'" in err
    assert len((tmp_path / "second/hypotheses.txt").read_text(encoding="utf-8").splitlines()) == 2
    assert cyclic.name in (tmp_path / "second/skipped.tsv").read_text(encoding="utf-8")


@pytest.mark.parametrize("verb", ["decode", "rescore"])
def test_every_experiment_sets_only_its_verbs_keys(cli, verb):
    names = re.findall(rf"{verb}_\w+", cli(verb, "--help").out)
    assert names
    for name in names:
        assert (
            yaml.safe_load(cli(verb, "--cfg", f"experiment={name}").out).keys()
            == yaml.safe_load(cli(verb, "--cfg").out).keys()
        )


def test_mistakes_get_a_message(cli, runs, demo_run, tmp_path):
    (tmp_path / "lexicon.txt").write_text("<unk> spn\n你好 n i3 h ao3\n", encoding="utf-8")
    decode, rescore = ("decode", f"checkpoint={runs}/hmm"), ("rescore", f"lattices={runs}/first/lattices")
    for words, message in [
        (("decode", f"checkpoint={demo_run}"), "cannot decode"),
        ((*decode, "lexicon=lexicon.txt"), "line 2"),
        ((*decode, "beam=wide"), "beam must be a number"),
        ((*decode, "tone_weight=1"), "needs a tone_model"),
        ((*decode, f"tone_model={runs}/hmm"), "trajectory model"),
        ((*decode, "posterior_scale=0.5"), "needs consensus=true"),
        ((*decode, "consensus=true", "posterior_scale=0"), "must be positive"),
        ((*decode, "consensus=true", "asr=openai/whisper-tiny"), "nbest.tsv"),
        ((*rescore, "system_weights=[1,2]"), "several systems"),
        (("rescore", f"lattices=[{runs}/first,{runs}/first]", "system_weights=[1]"), "one for each system"),
        (("rescore", "lattices=[]"), "needs a file or folder"),
        ((*rescore, "prune=false"), "is for checkpoint=oracle"),
        ((*rescore, "checkpoint=none", "max_entropy=1"), "are for tone models"),
        ((*rescore, "tune=grid"), "test split"),
        ((*rescore, f"checkpoint={demo_run}", "syllable_weight=1"), "scores base syllables"),
        ((*rescore, f"out={runs}/first"), "would be lost"),
        ((*rescore, "checkpoint=oracle"), "nothing to rescore"),
        (("train", "experiment=rescore_oracle"), "is for: tonemodel rescore"),
        (("lm",), "give texts="),
    ]:
        assert message in cli(*words, fails=True).err


def test_the_shipped_models_recognise_unknown_voices_without_transcripts(cli, shared, tmp_path):
    (tmp_path / "audio/someone").mkdir(parents=True)
    shutil.copy(shared / "corpora/thchs30/data/D12_900.wav", tmp_path / "audio/someone/clip.wav")
    data = "data=folder", "data.root=audio"
    cli("decode", "checkpoint=toneme_mlp", *data, "out=first")
    cli("rescore", "checkpoint=tone_encoder", "lattices=first/lattices", *data, "out=second")
    assert not (tmp_path / "second/metrics.json").exists()
    heard = (tmp_path / "second/hypotheses.txt").read_text(encoding="utf-8").split()[1:]
    reference = (shared / "corpora/thchs30/data/D12_900.wav.trn").read_text(encoding="utf-8").splitlines()[1].split()
    assert len(set(heard) & set(reference)) > 0.25 * len(reference)


def test_tones_choose_among_unscored_texts_and_a_single_text_is_said_to_leave_no_choice(cli, runs, demo_run, tmp_path):
    key, *said = (runs / "first/hypotheses.txt").read_text(encoding="utf-8").splitlines()[0].split()
    text = "".join(said)
    words = "rescore", f"checkpoint={demo_run}", f"aligner={runs}/hmm", "data.split=dev", "lattices=lists.txt"
    (tmp_path / "lists.txt").write_text(f"{key} {'是' * len(text)}。\n{key} {text}。\n", encoding="utf-8")
    assert "1 of 1 lists lack scores" in cli(*words, "out=two").err
    assert "".join((tmp_path / "two/hypotheses.txt").read_text(encoding="utf-8").split()[1:]) == text
    (tmp_path / "lists.txt").write_text(f"{key} {text}。\n{key} {text}！\n", encoding="utf-8")
    assert "1 of 1 utterances have a single hypothesis" in cli(*words, "out=one").err
    assert "nothing to tune" in cli(*words, "tune=grid", fails=True).err
    assert "describe Kaldi's lattices" in cli(*words, "word_aligned=true", fails=True).err
