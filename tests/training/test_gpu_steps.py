"""Steps on the simulated GPU: the CPU never waits for it, and the passes of MSPTM come in large batches."""

import math
from pathlib import Path

import pytest
import torch
import transformers
from gpu import simulated_gpu, step_transfers

from tonemodel.corpus.demo import demo_corpus
from tonemodel.models.trajectory.msptm import MSPTM

SHORT = "data.utterances=10 data.speakers=5 trainer.max_epochs=1 trainer.limit_val_batches=0 out=run"
TRUNK = "model.width=8 model.hidden=8"
WHISPER = f"{TRUNK} model.unet=[1,1,1] bigram=false"
RANDOM_WHISPER = f"experiment=whisper_tiny {WHISPER} model.encoder.model=null +model.encoder.shape=[1,16,2]"
CTC = f"model=tone_ctc {TRUNK} model.dilations=[1] features.pretrained.model=whisper trainer.deterministic=false"
WINDOWS = "augment=speech model.hidden=[8] model.delays=[4]"
SPEECH = " ".join(f"augment.{name}.probability=1" for name in ("voice", "room", "noise", "microphone", "telephone"))
WORDS = "augment.words.probability=1 augment.citation.probability=1"
TRAJECTORY = "model.em_passes=1 model.kmeans_passes=0 model.leaves=5 model.duration_components=1"
WAVEFORMS = {
    "tone_encoder": (f"model=tone_encoder augment=words {WORDS} {TRUNK} model.dilations=[1]", "16-mixed"),
    "tone_ctc": (f"{CTC} augment=speech features.pretrained.tuned_layers=1", "bf16-mixed"),
    "tone_ctc without times": (f"{CTC} augment=speech aligner=null data=folder data.root=corpus", "16-mixed"),
    "tone_stream": (f"experiment=tone_stream {TRUNK} model.causal=[1] {WORDS}", "bf16-mixed"),
    "whisper_tiny": (f"{RANDOM_WHISPER} {WORDS}", "bf16-mixed"),
    "whisper_tiny in float16": (RANDOM_WHISPER, "16-mixed"),
    "checkpointing": (f"{RANDOM_WHISPER} model.encoder.checkpointing=true", "32"),
    "lora": (f"experiment=whisper_small_lora {WHISPER} model.encoder.model=whisper", "bf16-mixed"),
    "tone_mlp": (f"model=tone_mlp {WINDOWS}", "bf16-mixed"),
    "toneme_mlp": (f"model=toneme_mlp {WINDOWS}", "16-mixed"),
    "hats": ("model=hats augment=speech model.context=2 model.bands=2 model.hidden=4", "bf16-mixed"),
}


class Trained(Exception):
    pass


@pytest.fixture
def steps(cli, monkeypatch):
    """A function that trains on the GPU, and gives the transfers of each step but the first, which moves modules."""

    def stop(*_):
        raise Trained

    def train(settings, precision="32", kind="cuda"):
        monkeypatch.setattr("tonemodel.training.fit.Training._choose_weights", stop)
        short = [word for word in SHORT.split() if "data.root" not in settings or not word.startswith("data.")]
        with (
            simulated_gpu(kind, mixed_precision=precision != "32") as transfers,
            step_transfers(transfers) as found,
            pytest.raises(Trained),
        ):
            cli("train", *settings.split(), *short, f"trainer.precision={precision}")
        assert math.isfinite(torch.load("run/last.ckpt", weights_only=True)["training"]["history"][-1]["loss"])
        assert found[1:] and all(step.uploads for step in found)
        return found[1:]

    return train


@pytest.mark.parametrize("name", WAVEFORMS)
def test_a_step_from_the_waveform_does_not_wait(steps, feature_cache, name):
    settings, precision = WAVEFORMS[name]
    if "model=whisper" in settings:
        sizes = {"encoder_layers": 1, "encoder_attention_heads": 2, "encoder_ffn_dim": 64, "decoder_layers": 0}
        config = transformers.WhisperConfig(d_model=16, decoder_attention_heads=2, **sizes)
        transformers.WhisperModel(config).save_pretrained("whisper")
    for one in demo_corpus(feature_cache, utterances=10, speakers=5) if "data.root" in settings else ():
        path = Path("corpus", one.speaker, f"{one.id}.wav")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(one.audio.path.read_bytes())
        path.with_suffix(".txt").write_text(one.text, encoding="utf-8")
    for step in steps(f"{settings} {SPEECH} batch_size=2", precision):
        scaler = precision == "16-mixed"  # it reads whether the gradients have overflowed
        assert (step.downloads, step.blocking_uploads) == (scaler, 0)


def test_tone_encoder_needs_no_float64_from_the_waveform(steps):
    found = steps(f"{WAVEFORMS['tone_encoder'][0]} {SPEECH} batch_size=2", kind="mps")
    assert not any(step.downloads for step in found)


def test_the_whisper_experiments_stay_deterministic_on_a_cpu(cli):
    torch.use_deterministic_algorithms(False)
    cli("train", *RANDOM_WHISPER.split(), *SHORT.split(), "trainer.precision=32", "trainer.fast_dev_run=1")
    assert torch.are_deterministic_algorithms_enabled()


def test_msptm_takes_large_batches_in_its_passes_and_does_not_wait_in_mce(steps, monkeypatch):
    sizes, summarize = [], MSPTM.summarize

    def counted(model, batch, stage):
        sizes.append(len(batch.speech.lengths))
        return summarize(model, batch, stage)

    monkeypatch.setattr(MSPTM, "summarize", counted)
    found = steps(f"model=msptm {TRAJECTORY} batch_size=2")
    assert sizes == [6, 6, 6] and len(found) == 2
    assert all((step.downloads, step.blocking_uploads) == (0, 0) for step in found)
