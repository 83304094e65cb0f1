"""What the shipped models and a bigram know of their training data."""

import json
from pathlib import Path

import pytest
import soundfile

from tonemodel.corpus.identity import Identifier
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.inference.checkpoint import Checkpoint, shipped_checkpoints
from tonemodel.inference.training_data import bigram_sentences, training_audio
from tonemodel.pipelines.held_out import overlaps


@pytest.fixture(scope="module")
def sentences(shared):
    """Two training sentences and a test sentence."""
    utterances = read_corpus("commonvoice", Skipped(), shared / "corpora" / "commonvoice")
    return [u for u in utterances if u.split == "train"][:2] + [u for u in utterances if u.split == "test"][:1]


@pytest.mark.parametrize("name", sorted(shipped_checkpoints()))
def test_every_shipped_model_lists_its_training_data(name):
    checkpoint = Checkpoint.load(name)
    assert sum(len(split.clips("train")) for split in training_audio(checkpoint)) >= 4932
    assert bigram_sentences(checkpoint) is not None


@pytest.mark.parametrize("name", sorted(shipped_checkpoints()))
def test_a_shipped_model_knows_its_clips(name, sentences):
    found = overlaps([Checkpoint.load(name)], sentences, Identifier())
    assert found == {"training_overlap": 2, "bigram_overlap": 2 * (name == "tone_encoder")}


def test_the_score_line_and_the_report_say_that_decoded_clips_are_training_data(cli, sentences):
    Path("speech").mkdir()
    for number, utterance in enumerate(sentences):
        soundfile.write(f"speech/{number}.flac", *soundfile.read(utterance.audio.path))
        Path(f"speech/{number}.txt").write_text(utterance.text, encoding="utf-8")
    words = "evaluate", "checkpoint=tone_encoder", "data=folder", "data.root=speech"
    said = cli(*words, "out=scores").out
    assert "(not held out: 2 utterances in the training audio, 2 utterances in the bigram's text)" in said
    report = Path("scores/report.html").read_text(encoding="utf-8")
    assert "trained on 2 of" in report
    assert "counted the sentences of 2 of" in report
    cli(*words, "bigram=false", "out=plain")
    assert json.loads(Path("plain/metrics.json").read_text())["bigram_overlap"] == 0


def test_a_bigram_knows_its_transcripts_and_texts(cli, feature_cache):
    utterances = read_corpus("demo", Skipped(), cache=feature_cache, utterances=10, seed=7)
    Path("texts.txt").write_text(f"{utterances[0].text}。{utterances[1].text}！\n", encoding="utf-8")
    tiny = "model=tone_encoder", "model.width=16", "model.hidden=16", "model.dilations=[1]", "trainer.max_epochs=1"
    said = cli("train", *tiny, "data.utterances=10", "bigram=true", "texts=texts.txt", "out=run").out
    assert "not held out" not in said
    checkpoint, own = Checkpoint.load("run"), read_corpus("demo", Skipped(), cache=feature_cache, utterances=10)
    assert overlaps([checkpoint], utterances, Identifier()) == {"training_overlap": 0, "bigram_overlap": 2}
    trained = checkpoint.trained_on["utterances"]
    assert overlaps([checkpoint], own, Identifier()) == {"training_overlap": trained, "bigram_overlap": trained}
