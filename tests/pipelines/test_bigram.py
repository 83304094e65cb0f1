"""Training a tone encoder with a bigram of tonal syllables, and which results the bigram changes."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from runs import weights

import tonemodel
from tonemodel.cli.main import main
from tonemodel.corpus.demo import demo_corpus
from tonemodel.corpus.records import Word
from tonemodel.corpus.skipped import Skipped
from tonemodel.formats.audio import read_audio
from tonemodel.inference.classification import classify
from tonemodel.inference.predictor import Predictor
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.pinyin import BASES
from tonemodel.training.examples import SyllableExamples
from tonemodel.training.tasks.bigram import calibrate_bigram

TINY = ["model=tone_encoder", "model.width=16", "model.hidden=16", "model.dilations=[1]", "trainer.max_epochs=1"]
DATA = "data.utterances=20"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bigram") / "run"
    assert main(["train", *TINY, DATA, "bigram=true", f"out={folder}"]) == 0
    return folder


def pairs(folder):
    """The stored counts, by pinyin such as "ni2 hao3"."""
    stored = weights(folder / "model.ckpt")
    names = [f"{base}{tone}" for base in BASES for tone in range(1, 6)]
    rows = zip(*(stored.get(f"model.bigram.{name}", np.zeros(0)).tolist() for name in ("pairs", "counts")), strict=True)
    return {f"{names[pair // len(names)]} {names[pair % len(names)]}": count for pair, count in rows}


def test_texts_add_their_spoken_pairs_within_phrases(cli, run, tmp_path, monkeypatch):
    (tmp_path / "a.txt").write_text("熊猫，饺子\n熊猫\n", encoding="utf-8")
    (tmp_path / "b.txt").write_text("雨伞\n", encoding="utf-8")
    cli("train", *TINY, DATA, "bigram=true", "texts=[a.txt,b.txt]", "out=more")
    before, after = pairs(run), pairs(tmp_path / "more")
    added = {pair: count - before.get(pair, 0) for pair, count in after.items() if count != before.get(pair)}
    assert added == {"xiong2 mao1": 2, "jiao3 zi5": 1, "yu2 san3": 1}

    monkeypatch.chdir(tmp_path / "more")  # the run still finds its texts, and counts nothing twice
    cli("train", "resume=.")
    assert pairs(tmp_path / "more") == after


def test_held_out_sentences_are_not_counted(cli, run, tmp_path, feature_cache):
    held_out = [one.text for one in demo_corpus(feature_cache, utterances=20) if one.split != "train"]
    (tmp_path / "leak.txt").write_text("\n".join(held_out), encoding="utf-8")
    shutil.copytree(run, tmp_path / "run")
    assert f"Left out {len(held_out)} sentences" in cli("train", "resume=run", "texts=leak.txt").err
    assert pairs(tmp_path / "run") == pairs(run)


def test_copies_of_a_sentence_count_once(cli, run, tmp_path):
    cli("train", *TINY, DATA, "bigram=true", "copies.data=1", "out=copied")
    assert pairs(tmp_path / "copied") == pairs(run)


def test_fine_tuning_keeps_the_bigram_unless_told_otherwise(cli, run, tmp_path):
    for name, setting in ("kept", "null"), ("dropped", "false"):
        cli("train", f"init={run}", "trainer.max_epochs=1", "data.utterances=10", f"bigram={setting}", f"out={name}")
    assert pairs(tmp_path / "kept") == pairs(run) != {} == pairs(tmp_path / "dropped")


def test_its_weights_are_fitted_on_dev(run, feature_cache):
    def loss(checkpoint):
        predictor, skipped = Predictor(checkpoint), Skipped()
        dev = [one for one in demo_corpus(feature_cache, utterances=20) if one.split == "dev"]
        found = predictor.tone_posteriors(dev, skipped)
        return -sum(np.log(row[s.tone - 1]) for one, rows in found for row, s in zip(rows, one.syllables, strict=True))

    checkpoint = tonemodel.load(run).checkpoint
    fitted = loss(checkpoint)
    checkpoint.model.bigram.weights.fill_(1)
    assert fitted < loss(checkpoint)


def test_a_dev_set_of_isolated_syllables_leaves_the_weights(run, feature_cache):
    predictor = tonemodel.load(run)
    predictor.model.bigram.weights = torch.tensor([0.8, 0.5])
    isolated = [
        replace(one, words=(Word("", tuple(one.syllables[:1])),)) for one in demo_corpus(feature_cache, utterances=20)
    ]
    calibrate_bigram(predictor.model, SyllableExamples(predictor.store.pack(isolated, Skipped()), Skipped(), MANDARIN))
    assert predictor.model.bigram.weights.tolist() == pytest.approx([0.8, 0.5])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["model=sptm", "bigram=true"], "model=tone_encoder"),
        ([*TINY, "bigram=true", "model.identity_weight=0"], "identity_weight"),
        ([*TINY, "texts=a.txt"], "add bigram=true"),
        ([*TINY, "bigram=0.5"], "true, false or null"),
        ([*TINY, "bigram=true", "texts=missing.txt"], "missing.txt"),
    ],
)
def test_bad_settings_are_refused_before_training(cli, tmp_path, words, message):
    assert message in cli("train", *words, DATA, "out=run", fails=True).err
    assert not (tmp_path / "run/last.ckpt").exists()


@pytest.fixture(scope="module")
def strong(run):
    """The shipped networks, with the demo's bigram at full weight."""
    checkpoint = tonemodel.load().checkpoint
    checkpoint.model.bigram.load_state_dict(tonemodel.load(run).model.bigram.state_dict())
    checkpoint.model.bigram.weights.fill_(1)
    checkpoint.save(run.parent / "strong.ckpt")
    return run.parent / "strong.ckpt"


@pytest.fixture(scope="module")
def utterance(feature_cache):
    return next(one for one in demo_corpus(feature_cache, utterances=20) if one.split == "test")


def test_the_bigram_does_not_see_the_transcripts_pinyin(strong, utterance):
    predictor = tonemodel.load(strong)
    frames = predictor.checkpoint.recipe.compute(read_audio(utterance.audio))
    other = [Word("", (replace(one, base="ma", tone=1),)) for one in utterance.syllables]
    assert torch.equal(classify(predictor.model, frames, utterance.words), classify(predictor.model, frames, other))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_recording_of_one_word_goes_by_its_sound(strong, utterance, count):
    with_it, without = (tonemodel.load(strong, bigram=bigram) for bigram in (True, False))
    frames = with_it.checkpoint.recipe.compute(read_audio(utterance.audio))
    words = [Word("", tuple(utterance.syllables[:count]))]
    assert torch.equal(classify(with_it.model, frames, words), classify(without.model, frames, words)) == (count < 3)


@torch.no_grad()
@pytest.mark.parametrize("bigram", [True, False])
def test_bigram_false_gives_the_networks_own_posteriors_in_every_verb(strong, utterance, tmp_path, bigram):
    checkpoint = tonemodel.load(strong).checkpoint
    model, frames = checkpoint.model, checkpoint.recipe.compute(read_audio(utterance.audio))
    given = model.tone_posteriors(tonemodel.Speech.from_words([frames], [utterance.words])).exp()
    analysis = model.analyse(torch.from_numpy(frames))
    detected = (analysis.scores(analysis.find().spans) / model.temperature).softmax(1)

    settings = {"checkpoint": strong, "data": {"utterances": 20}, "alone": True, "bigram": bigram}
    tonemodel.export(**settings, level="syllable", out=tmp_path / "export")
    exported = np.load(tmp_path / "export/posteriors.npz")[utterance.id]
    tonemodel.evaluate(**settings, out=tmp_path / "evaluate")
    with (tmp_path / "evaluate/syllables.tsv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["utterance"] == utterance.id]
    evaluated = [[float(row[f"p{tone}"]) for tone in range(1, 6)] for row in rows]
    (prediction,) = tonemodel.predict(utterance.audio.path, checkpoint=strong, bigram=bigram).predictions.values()
    predicted = [one.probabilities for one in prediction.syllables]
    for result, plain in (exported, given), (evaluated, given), (predicted, detected):
        assert np.allclose(result, plain, atol=1e-3) != bigram


def test_a_cast_model_still_predicts(strong, utterance):
    predictor = tonemodel.load(strong)
    single = [one.probabilities for one in predictor.predict(utterance.audio.path)]
    predictor.model.double()
    np.testing.assert_allclose(
        [one.probabilities for one in predictor.predict(utterance.audio.path)], single, atol=1e-4
    )


def test_check_goes_by_the_sound(strong, utterance, tmp_path):
    plain = tonemodel.load(strong, bigram=False).checkpoint
    plain.save(tmp_path / "plain.ckpt")
    first, second = (
        tonemodel.check(utterance.audio.path, text=utterance.text, checkpoint=path).checks
        for path in (strong, tmp_path / "plain.ckpt")
    )
    assert first == second and all(first.values()) and first
