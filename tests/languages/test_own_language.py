"""A language of two tones, written with Chao's numbers, from its YAML file through the verbs."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
import yaml

from tonemodel.cli.main import main
from tonemodel.inference.checkpoint import Checkpoint

SEMITONES = {21: (-2, -6), 55: (3, 6)}
FORMANTS = {"kwoe": 350, "tsaam": 1400}
SECONDS, PAUSE = 0.34, 0.12  # of a syllable, and around each
NETWORK = "model=tone_ctc features=tone_encoder model.width=32 model.hidden=32 model.augment=false"


def spoken(base, tone, random):
    hz = 170 * 2 ** ((np.linspace(*SEMITONES[tone], round(16000 * SECONDS)) + random.uniform(-1, 1)) / 12)
    phase = 2 * np.pi * hz.cumsum() / 16000
    voice = sum(np.sin(k * phase) / (1 + ((k * hz - FORMANTS[base]) / 500) ** 2) for k in range(1, 15))
    return np.pad(random.uniform(0.02, 0.1) * voice * np.hanning(len(voice)) ** 0.5, (round(16000 * PAUSE), 0))


def table(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines(), delimiter="\t"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """`mine.yaml`, a corpus, and in `run` a CTC network that was trained from the text in two parts."""
    folder, random, rows = tmp_path_factory.mktemp("mine"), np.random.default_rng(0), ["audio\tspeaker\tsplit\ttext"]
    for number, split in enumerate(["train"] * 24 + ["dev"] * 2 + ["test"] * 4):
        said = [(base, random.choice(list(SEMITONES))) for base in [*FORMANTS] * 3]
        samples = np.pad(np.concatenate([spoken(*one, random) for one in said]), (0, round(16000 * PAUSE)))
        soundfile.write(folder / f"u{number}.wav", samples + 1e-4 * random.normal(size=len(samples)), 16000)
        tokens = ["".join(map(str, one)) for one in said]
        tokens[0] = {0: "kwoe7", 24: "dzoe" + tokens[0][-2:]}.get(number, tokens[0])  # a wrong tone, a new onset
        rows.append(f"u{number}.wav\t{split}\t{split}\t{' '.join(tokens)}.")
    (folder / "utterances.tsv").write_text("\n".join(rows))
    (folder / "mine.yaml").write_text("name: mine\ntones: [21, 55]\n")
    words = f"{NETWORK} batch_size=2 optimizer.lr=0.01 optimizer.schedule=constant trainer.max_epochs=12".split()
    assert main(["train", *words, f"language={folder}/mine.yaml", *data(folder), f"out={folder}/run"]) == 0
    assert main(["train", f"resume={folder}/run", "trainer.max_epochs=14"]) == 0
    return folder


def data(folder):
    return "data=table", f"data.root={folder}"


def texts(folder):
    return {Path(row["audio"]).stem: row["text"].strip(".").split() for row in table(folder / "utterances.tsv")}


def test_the_syllables_are_those_of_the_training_text_and_a_misfit_is_named(folder):
    assert Checkpoint.load(folder / "run").inventory.bases == ("kwoe", "tsaam")
    (row,) = table(folder / "run/skipped.tsv")
    assert "'kwoe7'" in row["reason"] and row["file"] == str(folder / "u0.wav")
    metrics = json.loads((folder / "run/metrics.json").read_text())
    assert metrics["tone_error_rate"] < 0.1 and metrics["per_tone"].keys() == {"21", "55"}
    assert metrics["dev"]["syllables"] == 12  # with the one that training lacked


def test_the_run_aligns_and_its_textgrids_are_read_back(cli, folder):
    cli("align", f"checkpoint={folder}/run", *data(folder), "out=aligned")
    rows = [line.split() for line in Path("aligned/syllables.ctm").read_text().splitlines() if line.startswith("u29")]
    assert [row[4] for row in rows] == texts(folder)["u29"]
    ends = [float(row[2]) + float(row[3]) for row in rows]
    assert ends == pytest.approx((PAUSE + SECONDS) * np.arange(1, 7), abs=0.04)

    cli("evaluate", f"checkpoint={folder}/run", *data(folder), "data.alignments=aligned", "aligner=null", "out=scores")
    rows = table("scores/syllables.tsv")
    assert [row["syllable"] for row in rows[-6:]] == texts(folder)["u29"]
    assert np.mean([row["predicted"] == row["reference"] == row["syllable"][-2:] for row in rows]) > 0.9


def test_export_predict_and_decode_use_the_languages_labels(cli, folder):
    cli("export", f"checkpoint={folder}/run", *data(folder), "out=frames")
    assert Path("frames/tokens.txt").read_text().split()[:6:2] == ["<blank>", "kwoe21", "kwoe55"]
    said = texts(folder)["u29"]
    for text in [], [f"text={' '.join(said)}"]:
        header, *rows = cli("predict", folder / "u29.wav", f"checkpoint={folder}/run", *text).out.splitlines()
        assert header.split("\t")[3:] == ["syllable", "predicted", "p21", "p55"]
        assert [row.split("\t")[3:5] for row in rows] == [[one, one[-2:]] for one in said]
    cli("decode", f"checkpoint={folder}/run", *data(folder), "out=decoded")
    assert json.loads(Path("decoded/metrics.json").read_text())["tone_error_rate"] < 0.1


@pytest.mark.parametrize("model", ["msptm model.leaves=4 model.curves=1", "toneme_mlp model.hidden=[32] batch_size=2"])
def test_the_run_is_the_aligner_of_other_models(cli, folder, model):
    words = *f"model={model} trainer.max_epochs=4".split(), f"language={folder}/mine.yaml", *data(folder), "out=other"
    assert "no aligner for Mine" in cli("train", *words, fails=True).err
    cli("train", *words, aligner := f"aligner={folder}/run")
    assert json.loads(Path("other/metrics.json").read_text())["tone_accuracy"] > 0.9
    assert "<th>tone 55</th>" in Path("other/report.html").read_text()
    cli("export", "checkpoint=other", "level=syllable", aligner, *data(folder), "out=rows")
    assert "55\t55" in cli("predict", folder / "u29.wav", "checkpoint=other", aligner).out


def test_analyze_takes_its_language_from_the_aligner(cli, folder):
    cli("analyze", f"aligner={folder}/run", *data(folder), "out=analysis")
    tones = json.loads(Path("analysis/analysis.json").read_text())["tones"]
    assert np.mean(tones["55"]["contour"]) - np.mean(tones["21"]["contour"]) > 6


def test_another_language_keeps_the_trunk_and_gets_new_heads(cli, folder):
    Path("three.yaml").write_text("name: three\ntones: [7, 21, 55]\nonsets: [ts, kw, dz]\nrimes: [aam, oe, on]")
    words = f"init={folder}/run", *data(folder), "trainer.max_epochs=1", "optimizer.lr=0"
    cli("train", *words, "language=three.yaml", "out=three")
    old, new = (Checkpoint.load(path).model for path in (folder / "run", "three"))
    assert len(new.frame_labels) == 1 + 9 * 3 and new.frame_labels[-1] == "dzon55"
    for before, after in zip(*(model.networks[0].trunk.parameters() for model in (old, new)), strict=True):
        assert torch.equal(before, after)
    assert yaml.safe_load(cli("train", "--cfg", *words).out)["language"] is None


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("train model=hmm language=RUN/../mine.yaml", "model.units=right_context is for Mandarin only"),
        ("train model=msptm aligner=RUN", "is for Mine with the tones [21, 55], and the model is for Mandarin"),
        ("train init=msptm language=RUN/../mine.yaml", "can change their language"),
        ("decode asr=openai/whisper-tiny checkpoint=RUN", "asr= is for Mandarin only"),
        ("evaluate checkpoint=RUN merge=msptm", "cannot be merged"),
        ("evaluate checkpoint=RUN data.accent=taiwan", "is for Mandarin"),
        ("evaluate checkpoint=msptm", "language="),
    ],
)
def test_two_languages_are_never_mixed_up(cli, folder, words, cause):
    assert cause in cli(*words.replace("RUN", str(folder / "run")).split(), *data(folder), fails=True).err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name: x", "a list of tone numbers"),
        ("name: x\ntones: [H, L]", "a list of tone numbers"),
        ("name: x\ntones: [1]", "two tones or more"),
        ("name: x\ntones: [0, 1, 2]", "above 0"),
        ("name: x\ntones: [1, 2]\nrhymes: [a]", "Did you mean 'rimes'"),
        ("name: x\ntones: [1, 2]\nrimes: [a]", "both onsets and rimes"),
        ("name: x\ntones: [1, 2]\nonsets: [k]\nrimes: [a1]", "'a1' is not"),
        ("name: cantonese\ntones: [1, 2]", "built-in"),
    ],
)
def test_a_mistake_in_the_file_is_named(cli, text, cause):
    Path("x.yaml").write_text(text)
    error = cli("train", "language=x.yaml", fails=True).err
    assert "x.yaml" in error and cause in error
