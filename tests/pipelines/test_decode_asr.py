"""`decode asr=`, with whisper-tiny and the shipped tone_ctc."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from encoders import tiny_encoder
from lattices import read_nbest
from whisper_outputs import proposal

import tonemodel
from tonemodel.corpus.demo import demo_corpus
from tonemodel.formats.audio import read_audio
from tonemodel.formats.ctm import read_ctm
from tonemodel.search.asr.whisper import Whisper

ASR = "asr=openai/whisper-tiny"
FOLDER = "data=folder", "data.root=clips", "data.split=all"


@pytest.fixture
def clip(cli, feature_cache):
    """`clips/a.wav` holds an utterance of the demo corpus."""
    utterance = demo_corpus(feature_cache, utterances=10)[0]
    Path("clips").mkdir()
    shutil.copy(utterance.audio.path, "clips/a.wav")
    return utterance


def test_whisper_runs_once_and_its_cached_hypotheses_serve_other_weights(cli, clip, monkeypatch):
    Path("clips/a.txt").write_text(clip.text, encoding="utf-8")
    assert "first pass" in cli("decode", ASR, *FOLDER, "asr_beam=2", "nbest=3", "out=first").out
    metrics = json.loads(Path("first/metrics.json").read_text())
    assert (metrics["model"], metrics["asr"], metrics["asr_beam"]) == ("tone_ctc", "openai/whisper-tiny", 2)
    hypotheses = read_nbest(Path("first/nbest.tsv"))["a"]
    assert ("a", *hypotheses[0].words) == tuple(Path("first/hypotheses.txt").read_text(encoding="utf-8").split())
    totals = [one.acoustic + one.language for one in hypotheses]
    assert totals == sorted(totals, reverse=True)

    monkeypatch.delattr(Whisper, "transcribe")
    tuned = tonemodel.decode(ASR, *FOLDER, asr_beam=2, tune="simplex", tone_weight=0, out="second")
    assert tuned.tuned["tone_weight"] == 0
    assert tuned.metrics["first_pass"]["tone"]["error_rate"] == metrics["first_pass"]["tone"]["error_rate"]
    assert tonemodel.decode(ASR, *FOLDER, asr_beam=2, **tuned.tuned, out="third").hypotheses == tuned.hypotheses


def test_silence_never_reaches_whisper_and_bad_files_are_listed(cli, clip, monkeypatch):
    speech, sent = read_audio(clip.audio), []
    soundfile.write("clips/a.wav", np.r_[speech, np.zeros(7 * 16000), speech], 16000)
    soundfile.write("clips/quiet.wav", np.zeros(16000), 16000)
    Path("clips/broken.wav").write_bytes(b"not audio")

    def transcribe(self, clips):
        sent.extend(len(samples) for samples in clips)
        return [[proposal("你好")] for _ in clips]

    monkeypatch.setattr(Whisper, "transcribe", transcribe)
    cli("decode", ASR, *FOLDER, "syllable_weight=0", "tone_weight=0", "asr_prompt=你好，世界", "out=out")
    assert len(sent) == 2 and sum(sent) < 2 * len(speech) + 3.5 * 16000  # at most half of the pause
    assert Path("out/hypotheses.txt").read_text(encoding="utf-8") == "a 你好 你好\nquiet\n"
    first, second = read_ctm(Path("out/words.ctm"))["a"]["1"]
    assert first.end < len(speech) / 16000 + 0.5 and second.start > len(speech) / 16000 + 5
    assert "broken.wav" in Path("out/skipped.tsv").read_text()
    assert not Path("out/metrics.json").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((ASR, "lm=a.arpa"), "lm does not apply with asr="),
        ((ASR, "beam=8"), "asr_beam"),
        ((ASR, "adaptation=mllr"), "adaptation does not apply"),
        (("syllable_weight=1",), "syllable_weight applies only with asr="),
        (("tune=grid",), "tune applies only with asr="),
        ((ASR, "checkpoint=toneme_mlp"), "needs a CTC model"),
        ((ASR, "tone_weight=-1"), "cannot be negative"),
        ((ASR, "edit_weight=much"), "edit_weight must be a number"),
        ((ASR, "asr_beam=0"), "asr_beam must lie between"),
        ((ASR, "tune=best"), "unknown tune"),
        ((ASR, "tune=grid", "data.utterances=10"), "test split"),
        (("asr=./missing/folder",), "does not exist"),
    ],
)
def test_a_wrong_setting_is_refused(cli, words, message):
    assert message in cli("decode", *words, fails=True).err


def test_a_model_that_is_no_whisper_is_refused(cli, tmp_path):
    assert "is a hubert model" in cli("decode", f"asr={tiny_encoder(tmp_path / 'model')}", fails=True).err
