"""Training with `augment=`, and the verbs on a model like that of experiment=whisper_tiny."""

import json
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
import transformers
import yaml
from encoders import tiny_encoder, tiny_whisper
from runs import weights

import tonemodel
from tonemodel.cli.main import main
from tonemodel.corpus.demo import demo_corpus
from tonemodel.errors import TonemodelError
from tonemodel.training.modules import GradientStage

DEMO = ["data.utterances=15", "data.speakers=5"]
TRUNK = ["model.width=16", "model.hidden=16"]
SMALL = [*TRUNK, "model.unet=[1,1,1]", "trainer.precision=32", "trainer.max_epochs=1", "batch_seconds=10"]
TINY = ["experiment=whisper_tiny", *SMALL, "model.encoder.model=null", "model.encoder.shape=[1,16,2]"]
FOLDER = ["data=folder", "data.root=clips"]


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    return tiny_whisper(tmp_path_factory.mktemp("whisper"))


@pytest.fixture(scope="module")
def run(tmp_path_factory, feature_cache, encoder):
    """It was trained from a folder that is gone."""
    folder = tmp_path_factory.mktemp("waveform")
    words = "experiment=whisper_tiny", *SMALL, *DEMO, f"model.encoder.model={shutil.copytree(encoder, folder / 'gone')}"
    assert main(["train", *words, f"out={folder / 'run'}"]) == 0
    shutil.rmtree(folder / "gone")
    return folder / "run"


@pytest.fixture
def clips(cli, feature_cache):
    """Recordings of three speakers in `clips`, with their text and no times."""
    for utterance in demo_corpus(feature_cache, utterances=15, speakers=5)[:9:2]:
        (folder := Path("clips", utterance.speaker)).mkdir(parents=True, exist_ok=True)
        Path(shutil.copy(utterance.audio.path, folder / f"{utterance.id}.wav")).with_suffix(".txt").write_text(
            utterance.text, "utf-8"
        )
    return sorted(Path("clips").glob("*/*.wav"))


def losses(outcome):
    return [float(loss) for loss in re.findall(r"\(gradient\)  total_loss (\S+)", outcome.err)]


@pytest.mark.parametrize(
    "words",
    [
        "model=tone_mlp augment=words augment.citation=null",
        "model=toneme_mlp augment=speech model.hidden=[16] copies.data=0.5",
        "model=hats augment=speech model.hidden=16 model.band_hidden=2",
        "model=tone_encoder augment=words model.width=16 model.hidden=16 optimizer.lr=0.02",
        "model=tone_ctc augment=speech model.width=16 model.hidden=16 features.pretrained.layers=[1]",
    ],
    ids=lambda words: words.split()[0],
)
def test_each_network_learns_from_the_waveform(cli, tmp_path, words):
    pretrained = [f"features.pretrained.model={tiny_encoder(tmp_path / 'frozen')}"] if "tone_ctc" in words else []
    own = "+augment.mine._target_=torchaudio.transforms.Vol", "augment.mine.gain=0.5"
    outcome = cli("train", *words.split(), *pretrained, *own, *DEMO, "batch_seconds=10", "trainer.max_epochs=3")
    assert losses(outcome)[2] < losses(outcome)[0]


def test_a_resumed_run_ends_with_the_same_weights(cli, monkeypatch):
    words = ["train", *TINY, *DEMO, "trainer.accumulate_grad_batches=2", "model.encoder.checkpointing=true"]
    words += ["augment.words.probability=0.5", "checkpoint_seconds=0", "batch_size=1"]
    monkeypatch.setattr("tonemodel.training.callbacks._CLOCK_CHECK_STEPS", 1)
    cli(*words, "out=whole")
    start = GradientStage.on_train_batch_start

    def killing(stage, batch, number):
        if number == 5:
            raise TonemodelError("killed")
        start(stage, batch, number)

    with monkeypatch.context() as patch:
        patch.setattr(GradientStage, "on_train_batch_start", killing)
        cli(*words, "out=broken", fails=True)
    assert torch.load("broken/last.ckpt", weights_only=True)["global_step"] == 2
    cli(*words, "out=broken", "resume=broken", "num_workers=1")
    torch.testing.assert_close(weights("broken/model.ckpt"), weights("whole/model.ckpt"), rtol=0, atol=0)


@pytest.mark.parametrize(
    "words", [TINY, ["model=tone_mlp", "augment=speech", "batch_seconds=10"]], ids=["whisper", "mlp"]
)
def test_every_precision_gives_about_the_same_loss(cli, words):
    words = [word for word in words if "precision" not in word]
    found = [
        losses(cli("train", *words, *DEMO, "trainer.fast_dev_run=true", f"trainer.precision={precision}"))[0]
        for precision in (32, 64, "bf16-mixed", "bf16-true")
    ]
    assert found == pytest.approx([found[0]] * 4, rel=0.05)


def test_lora_trains_without_times_and_stores_no_frozen_weights(cli, encoder, clips):
    words = "experiment=whisper_small_lora", *SMALL, f"model.encoder.model={encoder}", *FOLDER, "aligner=null"
    assert "model.tone_frames=false" in cli("train", *words, "model.tone_frames=true", fails=True).err
    outcome = cli("train", *words, "out=run")
    assert "augment.words does nothing" in outcome.err and "bigram=true does nothing" in outcome.err
    stored = {name: value for name, value in weights("run/model.ckpt").items() if ".whisper." in name}
    assert stored and all(".update." in name and value.any() for name, value in stored.items())
    assert tonemodel.load("run").model.frame_step == 4


def test_with_every_module_left_out_the_waveform_is_still_read(cli):
    names = yaml.safe_load(cli("train", "--cfg", *TINY).out)["augment"]
    words = "train", *TINY, *DEMO, "trainer.fast_dev_run=true"
    without, cached = cli(*words, *(f"augment.{name}=null" for name in names)), cli(*words, "augment=none")
    assert "model.augment does nothing" in cached.err and "Warning" not in without.err
    assert losses(without) == pytest.approx(losses(cached), rel=0.1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("model=hmm augment=speech", "not for hmm"),
        ("model=tone_mlp augment=words", "augment.citation"),
        ("model=tone_mlp batch_seconds=10", "leave out batch_seconds"),
        ("model=tone_encoder augment=speech length_buckets=2", "leave out length_buckets"),
        ("model=tone_encoder augment=speech varieties.rounds=1", "varieties"),
        ("model=tone_encoder augment=speech features.confidence.extractor=autocorrelation", "no tensor form"),
        ("model=msptm augment=speech trainer.max_epochs=0", "max_epochs"),
    ],
)
def test_settings_that_would_have_no_effect_are_refused(cli, words, message):
    assert message in cli("train", *words.split(), fails=True).err


def test_a_wholly_fine_tuned_model_needs_neither_transformers_nor_its_folder(cli, run, encoder, clips, monkeypatch):
    trained = weights(run / "model.ckpt")["model.networks.0.encoder.whisper.conv1.weight"]
    change = trained - transformers.AutoModel.from_pretrained(encoder).encoder.conv1.weight
    assert 0 < change.abs().max() < 0.01
    monkeypatch.setitem(sys.modules, "transformers", None)
    cli("train", f"resume={shutil.copytree(run, 'copy')}")
    cli("train", f"init={run}", *DEMO, "trainer.max_epochs=1", "augment.room=null", "out=tuned")
    listed = yaml.safe_load(Path("tuned/config.yaml").read_text("utf-8"))["augment"]
    assert listed["words"] and listed["noise"] and not listed["room"]
    model = tonemodel.load("tuned")
    assert not model.model.bigram.is_empty
    assert all(re.fullmatch("[a-zü]+[1-5]", one.syllable) and not one.differs for one in model.predict(clips[0]))
    samples = torch.tensor(soundfile.read(clips[0], dtype="float32")[0])
    found = model.front_end()(samples[None]).frames[0]
    np.testing.assert_allclose(found, model.checkpoint.recipe.compute(samples.numpy()), atol=1e-3)


def test_a_wholly_fine_tuned_model_does_not_say_where_its_encoder_was(run):
    for name in "model.ckpt", "README.md":
        assert str(run.parent).encode() not in (run / name).read_bytes()


def test_export_gives_the_tones_of_each_frame_unless_it_is_given_units(cli, run, clips):
    def exported(out, *words):
        cli("export", f"checkpoint={run}", *FOLDER, f"out={out}", *words)
        return {path.name for path in Path(out).glob("[!.]*")}, np.load(f"{out}/posteriors.npz")[clips[0].stem]

    samples = soundfile.info(clips[0]).frames
    files, tones = exported("frames", "framing=kaldi", f"merge=[{run}]")
    assert files == {"labels.txt", "posteriors.npz", "skipped.tsv"} and tones.shape == (1 + (samples - 400) // 160, 6)
    assert Path("frames/labels.txt").read_text().split() == ["no_tone", "tone1", "tone2", "tone3", "tone4", "tone5"]
    more, ctc = exported("ctc", "units=tones")
    assert more - files == {"tokens.txt", "alphabet.json", "lexicon.txt", "lexiconp.txt", "lexicon_flashlight.txt"}
    assert ctc.shape == (-(-samples // 640), 6)
    assert exported("syllables", "level=syllable")[1].shape[1] == 5
    words = "export", f"checkpoint={run}", *FOLDER
    cli(*words, "units=tones", "format=htk", "out=htk")
    assert np.fromfile(next(Path("htk").rglob("*.htk")), ">i4", 2)[1] == 400_000
    assert "every 4 frames" in cli(*words, "units=tones", "framing=kaldi", fails=True).err
    assert "units=" in cli(*words, "lexicon=ctc/lexicon.txt", fails=True).err
    assert "units=" in cli(*words, "units=tones", "merge=[toneme_mlp]", fails=True).err


def test_the_verbs_of_a_ctc_model_and_those_of_a_tone_encoder_take_it(cli, run, clips):
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["tonal_syllable_error_rate"] >= metrics["base_syllable_error_rate"] > 0
    text = clips[0].with_suffix(".txt").read_text("utf-8")
    count = len(re.findall(r"\d", text))
    for words in ["predict", f"aligner={run}", "checkpoint=msptm"], ["check", f"checkpoint={run}"]:
        assert cli(*words, clips[0], f"text={text}").out.count(clips[0].stem) == count
    cli("decode", f"checkpoint={run}", *FOLDER, "beam=3", "out=decoded")
    assert len(list(Path("decoded/lattices").iterdir())) == len(clips)


@pytest.mark.parametrize("name", ["tone_encoder", "with a CTC head"])
def test_rescoring_lists_with_a_tone_encoder_adds_only_tone_scores(cli, run, clips, name):
    for other in clips[1:]:
        other.unlink()
    text, checkpoint = clips[0].with_suffix(".txt").read_text("utf-8"), run
    if name == "tone_encoder":
        checkpoint = Path(__file__).parents[1] / "checkpoints/tone_encoder.ckpt"
    Path("lists.txt").write_text(f"{clips[0].stem} {text}\n{clips[0].stem} {text.replace('1', '2')}\n", "utf-8")

    def scores(*words):
        cli("rescore", f"checkpoint={checkpoint}", "lattices=lists.txt", *FOLDER, "nbest=2", "out=out", *words)
        return Path("out/nbest.tsv").read_text("utf-8")

    assert scores() == scores("syllable_weight=0")
    assert checkpoint != run or scores() != scores("syllable_weight=5")
