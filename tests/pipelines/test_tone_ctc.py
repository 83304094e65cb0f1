"""`model=tone_ctc` through every verb, on the demo corpus."""

import json
import re
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
from encoders import tiny_encoder
from runs import IN_A_GRADIENT_STEP, run_and_kill, weights

import tonemodel
from tonemodel.cli.main import main
from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.corpus.demo import demo_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.features.recipe import Recipe
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.inference import sections
from tonemodel.inference.recording import RecordingPredictor
from tonemodel.pipelines.corpora import Corpus

DATA = ["data.utterances=20"]
TINY = ["model=tone_ctc", "model.width=32", "model.hidden=32", "model.dilations=[1]", "batch_size=4", *DATA]


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    return f"features.pretrained.model={tiny_encoder(tmp_path_factory.mktemp('encoder'))}"


@pytest.fixture(scope="module")
def run(tmp_path_factory, feature_cache):
    """Trained on whisper-tiny, which is downloaded by name."""
    folder = tmp_path_factory.mktemp("ctc") / "run"
    words = [
        "features.pretrained.model=openai/whisper-tiny",
        "trainer.max_epochs=25",
        "optimizer.lr=0.01",
        "model.augment=false",
    ]
    assert main(["train", *TINY, *words, "trainer.check_val_every_n_epoch=25", f"out={folder}"]) == 0
    return folder


@pytest.fixture(scope="module")
def seen(feature_cache):
    return next(u for u in demo_corpus(feature_cache, utterances=20) if u.split == "train")


def metrics(folder):
    return json.loads(Path(folder, "metrics.json").read_text())


def test_the_checkpoint_names_the_encoder_and_holds_none_of_its_weights(run):
    stream = torch.load(run / "model.ckpt", weights_only=True)["tonemodel"]["features"]["pretrained"]
    assert (stream["model"], len(stream["revision"])) == ("openai/whisper-tiny", 40)
    assert (run / "model.ckpt").stat().st_size < 500_000


def test_evaluate_and_decode_agree_that_it_has_learned_its_training_set(cli, run):
    cli("evaluate", f"checkpoint={run}", *DATA, "data.split=train", "out=scores")
    cli("decode", f"checkpoint={run}", *DATA, "data.split=train", "out=first")
    cli("rescore", f"checkpoint={run}", "lattices=first/lattices", *DATA, "data.split=train", "out=second")
    assert metrics("scores")["tone_accuracy"] > 0.9
    assert max(metrics(out)["tonal_syllable_error_rate"] for out in ("scores", "first", "second")) < 0.2


def test_export_has_a_row_for_each_40_ms_and_the_blank_first(cli, run, seen):
    cli("export", f"checkpoint={run}", *DATA, "data.split=train", "out=all")
    labels, matrix = Path("all/labels.txt").read_text("utf-8").split(), np.load("all/posteriors.npz")[seen.id]
    assert matrix.shape == (-(-len(read_audio(seen.audio)) // 640), len(labels))
    assert (labels[0], "ma3" in labels) == ("<blank>", True)
    assert {labels[column] for column in matrix.argmax(1)} & {syllable.pinyin for syllable in seen.syllables}
    cli("export", f"checkpoint={run}", *DATA, "data.split=train", "units=tones", "format=htk", "out=tones")
    data = Path(f"tones/{seen.id}.htk").read_bytes()
    assert struct.unpack(">ii", data[:8]) == (len(matrix), 400_000)
    third = matrix[:, [label.endswith("3") for label in labels]].sum(1)
    np.testing.assert_allclose(np.frombuffer(data[12:], ">f4").reshape(-1, 6)[:, 3], third, atol=1e-5)
    assert "\nma3 tone3\n" in Path("tones/lexicon.txt").read_text("utf-8")
    assert Path("all/tokens.txt").read_text("utf-8").split()[::2] == labels
    assert "CTC model" in cli("export", "checkpoint=toneme_mlp", "lexicon=all/lexicon.txt", fails=True).err
    assert "framing=" in cli("export", f"checkpoint={run}", "framing=kaldi", fails=True).err
    assert "CTC model" in cli("export", "checkpoint=toneme_mlp", "units=tones", fails=True).err


def test_it_tells_hypotheses_with_the_same_tones_apart(cli, run, seen):
    right = [syllable.pinyin for syllable in seen.syllables]
    wrong = [f"zhuang{syllable[-1]}" if place % 2 else syllable for place, syllable in enumerate(right)]
    Path("lists.txt").write_text(f"{seen.id} {' '.join(wrong)}\n{seen.id} {' '.join(right)}\n", "utf-8")
    cli("rescore", f"checkpoint={run}", f"aligner={run}", "lattices=lists.txt", *DATA, "data.split=train", "out=second")
    assert Path("second/hypotheses.txt").read_text("utf-8").split()[1:] == right


def test_it_aligns(cli, run, seen):
    found = tonemodel.Aligner.load(run).align(read_audio(seen.audio), seen.text)
    times = [[(s.start, s.end) for w in words for s in w.syllables] for words in (found.words, seen.words)]
    assert np.median(abs(np.subtract(*times))) < 0.03
    assert not found.suspect
    first = cli("align", f"checkpoint={run}", *DATA, "out=first")
    assert "Aligning" in first.err
    assert "Aligning" not in cli("align", f"checkpoint={run}", *DATA, "out=cached").err
    assert Path("first/syllables.ctm").read_text() == Path("cached/syllables.ctm").read_text()


def test_predict_gives_pinyin_without_a_text(cli, run, seen):
    found = tonemodel.load(run).predict(seen.audio.path)
    assert len({s.syllable for s in found} & {s.pinyin for s in seen.syllables}) > len(seen.syllables) / 2
    assert {(s.expected, s.differs) for s in found} == {(None, False)}
    printed = cli("predict", seen.audio.path, f"checkpoint={run}").out
    assert [line.split("\t")[3] for line in printed.splitlines()[1:]] == [s.syllable for s in found]
    assert tonemodel.load(run).predict(np.zeros(16000)) == tonemodel.load(run).predict(np.zeros(1)) == []


@pytest.mark.parametrize("as_file", [False, True])
def test_a_long_recording_is_predicted_in_sections_that_end_in_pauses(run, seen, monkeypatch, tmp_path, as_file):
    clip = np.pad(read_audio(seen.audio), (0, 16000))
    clip = clip[: len(clip) // 640 * 640]
    soundfile.write(tmp_path / "twice.wav", np.tile(clip, 2), 16000, "FLOAT")
    monkeypatch.setattr(sections, "SECTION_FRAMES", len(clip) // 160 + 10)
    audio = tmp_path / "twice.wav" if as_file else np.tile(clip, 2)
    cuts = [first for first, _ in sections.sections(AudioSource(audio) if as_file else audio)]
    assert seen.syllables[-1].end * 100 < cuts[1] < len(clip) / 160 + seen.syllables[0].start * 100
    predict = tonemodel.load(run).predict
    found = predict(audio)
    monkeypatch.undo()
    parts = [predict(part) for part in np.split(np.tile(clip, 2), 160 * np.array(cuts[1:]))]
    expected = [(s.syllable, s.start + cut / 100) for cut, part in zip(cuts, parts, strict=True) for s in part]
    assert len(parts[1]) > 3
    assert [(s.syllable, s.start) for s in found] == [(name, pytest.approx(start)) for name, start in expected]
    assert {s.expected for s in found} == {None}


def test_merging_with_another_kind_of_model_averages_log_posteriors(run, seen):
    def tones(*models):
        found = tonemodel.load(models[0], merge=models[1:]).predict(seen.audio.path, seen.text)
        return torch.tensor([syllable.probabilities for syllable in found])

    torch.testing.assert_close(tones(run, "msptm"), ((tones(run).log() + tones("msptm").log()) / 2).softmax(1))


def test_it_trains_from_text_alone_with_mce(cli, feature_cache, seen):
    for utterance in demo_corpus(feature_cache, utterances=20):
        path = Path("DIR", utterance.speaker, f"{utterance.id}.wav")
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(utterance.audio.path, path)
        path.with_suffix(".txt").write_text(f"{utterance.text} OK", encoding="utf-8")
    words = ["data=folder", "data.root=DIR", "aligner=null", "features.pretrained=null", "loss=mce", "copies.data=0.5"]
    said = cli("train", *TINY[:-1], *words, "trainer.max_epochs=4", "optimizer.lr=0.01", "out=run").err
    losses = [float(line.split("loss ")[1].split()[0]) for line in said.splitlines() if line.startswith("epoch")]
    assert losses[-1] < 0.7 * losses[0]
    assert not weights("run/model.ckpt")["model.has_times"]
    assert metrics("run")["syllables"] > 0


def test_the_top_layers_learn_at_their_own_rate_and_a_killed_run_resumes_exactly(cli, encoder):
    words = ["train", *TINY, encoder, "features.pretrained.tuned_layers=1", "trainer.max_epochs=2"]
    cli(*words, "optimizer.encoder_lr=0", "out=frozen")
    cli(*words, "out=whole")
    run_and_kill(IN_A_GRADIENT_STEP, 6, *words, "out=killed")
    cli("train", "resume=killed")
    frozen, whole, resumed = (weights(f"{out}/model.ckpt") for out in ("frozen", "whole", "killed"))
    torch.testing.assert_close(resumed, whole, rtol=0, atol=0)
    original = tonemodel.load("whole").checkpoint.recipe.extractors[0].top_layers().state_dict()
    changes = [max((one[f"model.tuned.{k}"] - v).abs().max() for k, v in original.items()) for one in (frozen, whole)]
    assert changes[0] == 0 < changes[1] < 1e-3


def test_other_models_take_the_stream_but_cannot_fine_tune_it(cli, encoder):
    words = [
        "train",
        "model=tone_mlp",
        *DATA,
        "features.pretrained.extractor=pretrained",
        encoder,
        "trainer.max_epochs=1",
    ]
    cli(*words, "out=run")
    assert tonemodel.load("run").checkpoint.recipe.columns["pretrained"].stop > 16
    assert "tuned_layers=0" in cli(*words, "features.pretrained.tuned_layers=1", fails=True).err
    assert "tuned_layers above 0" in cli("train", *TINY, encoder, "optimizer.encoder_lr=0.1", fails=True).err


def test_tone_encoder_learns_from_the_stream(cli, encoder):
    words = ["train", "model=tone_encoder", *TINY[1:], "features.pretrained.extractor=pretrained", encoder]
    cli(*words, "trainer.max_epochs=1", "optimizer.lr=0", "out=before")
    cli(*words, "trainer.max_epochs=1", "optimizer.weight_decay=0", "out=after")
    before, after = (weights(f"{out}/model.ckpt") for out in ("before", "after"))
    assert after["model.networks.0.pretrained.mean"].all()
    assert (
        after["model.networks.0.pretrained.project.weight"] != before["model.networks.0.pretrained.project.weight"]
    ).any()
    assert "untrained" in cli(*words, "trainer.max_epochs=0", fails=True).err


def test_the_textgrid_has_the_recognised_pinyin(cli, run, seen):
    printed = cli("predict", seen.audio.path, f"checkpoint={run}", "out=out").out
    (grid,) = Path("out").glob("*.TextGrid")
    written = re.findall(r'text = "([a-z]+\d)"', grid.read_text("utf-8"))
    assert written == [line.split("\t")[3] for line in printed.splitlines()[1:]] != []


def test_as_the_aligner_it_shares_the_models_features(run, seen, monkeypatch):
    shaped, shape = [], Recipe.shape
    monkeypatch.setattr(Recipe, "shape", lambda *arguments: shaped.append(1) or shape(*arguments))
    found = RecordingPredictor(tonemodel.load(run).checkpoint, str(run)).predict(seen.audio, seen.text)
    assert ([s.syllable[:-1] for s in found.syllables], shaped) == ([s.base for s in seen.syllables], [1])


def test_the_aligners_encoder_runs_on_the_runs_device(run, monkeypatch):
    devices = []
    monkeypatch.setattr(Pretrained, "to", lambda _, device: devices.append(device))
    data = compose(Arguments.parse("train", ["data.utterances=20"])).data
    assert Corpus(data, Skipped(), None, run, "cuda:1").aligner
    assert devices == ["cuda:1"]


def test_a_run_does_not_resume_on_another_revision_of_its_encoder(cli, run):
    shutil.copytree(run, "run", ignore=shutil.ignore_patterns("model.ckpt"))
    settings = Pretrained.settings.fget
    with pytest.MonkeyPatch.context() as patch:  # the name now stands for a newer commit
        patch.setattr(
            Pretrained, "settings", property(lambda self: settings(self) | {"revision": self.revision or "2"})
        )
        assert "set features.pretrained.revision to" in cli("train", "resume=run", fails=True).err
