"""Whisper's encoder inside the network, against that of transformers."""

import math
from pathlib import Path

import numpy as np
import pytest
import torch
import transformers
from encoders import tiny_whisper

from tonemodel.errors import TonemodelError
from tonemodel.features.extractors.spectra import WhisperMel
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.models.neural import encoding, whisper
from tonemodel.models.neural.ensemble import Ensemble

STREAMS = {"log_mel": 80, "log_pitch": 1, "confidence": 1}
PRESENT = torch.ones(2, 100, dtype=torch.bool)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return str(tiny_whisper(tmp_path_factory.mktemp("whisper")))


@pytest.fixture(autouse=True)
def positions_from_zero(monkeypatch):
    monkeypatch.setattr(whisper, "_SHIFTED", 0)


def encoder(folder, **settings):
    torch.manual_seed(0)
    own = whisper.Whisper(whisper.EncoderSettings(folder, **settings).resolved(), 80)
    own.load_pretrained()
    return own


def ensemble(**settings):
    torch.manual_seed(0)
    return Ensemble(STREAMS, encoder=settings, width=16, hidden=16, dilations=[], unet=[1, 1, 1], phases=[0]).eval()


def frames(length):
    return torch.column_stack([15 + 3 * torch.randn(length, 80), 5 + 0.05 * torch.randn(length), torch.rand(length)])


@pytest.mark.parametrize("settings", [{}, {"checkpointing": True}, {"lora_rank": 2}], ids=str)
@pytest.mark.parametrize("training", [True, False])
def test_the_states_and_gradients_are_those_of_transformers(folder, training, settings):
    ours, theirs = encoder(folder, **settings).train(training), transformers.AutoModel.from_pretrained(folder).encoder
    inputs, direction = torch.randn(2, 100, 80), torch.randn(2, 50, 16)
    states = ours(inputs, PRESENT), theirs(inputs.mT).last_hidden_state
    torch.testing.assert_close(*states, atol=1e-4, rtol=0)
    (sum(states) * direction).sum().backward()
    for name, weight in ours.named_parameters():
        if ".update.1." in name:  # W + BA, so B's gradient is W's times the transpose of A
            layer = name.partition(".update.")[0]
            expected = theirs.get_submodule(layer).weight.grad @ ours.get_submodule(layer).update[0].weight.T
            torch.testing.assert_close(weight.grad, expected, atol=1e-3, rtol=1e-3)
        elif "lora_rank" in settings:
            assert weight.requires_grad == (".update." in name)
        else:
            torch.testing.assert_close(weight.grad, theirs.get_parameter(name).grad, atol=1e-3, rtol=1e-3)


@torch.no_grad()
def test_only_training_begins_the_positions_at_random(folder, monkeypatch):
    own, inputs = encoder(folder), torch.randn(2, 100, 80)
    usual = own(inputs, PRESENT)
    monkeypatch.setattr(whisper, "_SHIFTED", 1)
    assert not torch.allclose(own(inputs, PRESENT), usual, atol=0.01)
    torch.testing.assert_close(own.eval()(inputs, PRESENT), usual, atol=1e-4, rtol=0)


def test_checkpointing_keeps_far_less_for_the_gradient(folder):
    def kept(**settings):
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(lambda one: sizes.append(one.numel()), lambda _: None):
            encoder(folder, **settings)(torch.randn(2, 100, 80), PRESENT)
        return sum(sizes)

    assert kept(checkpointing=True) < 0.6 * kept()


def test_lora_stores_only_its_updates(folder):
    trained, loaded, inputs = encoder(folder, lora_rank=2), encoder(folder, lora_rank=2), torch.randn(2, 100, 80)
    assert all(".update." in name for name in trained.state_dict())
    for weight in trained.state_dict().values():
        weight += 0.1
    assert not torch.allclose(loaded(inputs, PRESENT), trained(inputs, PRESENT))
    loaded.load_state_dict(trained.state_dict())
    torch.testing.assert_close(loaded(inputs, PRESENT), trained(inputs, PRESENT))


@pytest.mark.parametrize("bands", [80, 128])
def test_whisper_mel_has_whispers_filterbank(bands):
    theirs = transformers.WhisperFeatureExtractor(feature_size=bands, n_fft=512).mel_filters
    np.testing.assert_allclose(WhisperMel(bands=bands).filters, theirs, atol=1e-6)


def test_the_input_is_whispers_own_at_the_usual_level():
    samples = read_audio(AudioSource(Path(__file__).parents[2] / "checkpoints/clip.flac"))
    log_mel = torch.tensor(WhisperMel(noise_floor_db=None).extract(samples))[None]
    ours = whisper._normalised(log_mel, torch.ones(log_mel.shape[:2], dtype=torch.bool))[0, 2:-2].numpy()
    theirs = (
        transformers.WhisperFeatureExtractor()(samples[80:], sampling_rate=16000).input_features[0].T
    )  # same centres
    assert abs(ours - (theirs[2 : len(ours) + 2] - theirs.max() + 1.3)).mean() < 0.02


@torch.no_grad()
@pytest.mark.parametrize("padding", [1e6, math.nan])
def test_states_depend_on_neither_the_padding_nor_the_batch(padding):
    (network,), lengths = ensemble(model=None, shape=[1, 16, 2]).networks, [1, 37, 1200, 1201, 2203]
    recordings = list(map(frames, lengths))
    batch = torch.nn.utils.rnn.pad_sequence(recordings, batch_first=True, padding_value=padding)
    for own, count, recording in zip(*network(batch, torch.tensor(lengths)), recordings, strict=True):
        (alone,), _ = network(recording[None], torch.tensor([len(recording)]))
        torch.testing.assert_close(own[:count], alone, atol=1e-4, rtol=0)


@torch.no_grad()
def test_a_step_takes_its_states_from_the_window_around_it():
    part, values = ensemble(model=None, shape=[1, 16, 2]).networks[0].encoder, frames(2500)

    def states(start, stop):
        return part(values[None, start:stop], torch.zeros(1, stop - start, dtype=torch.bool))[0]

    windows = states(0, 1200)[:-25], states(1000, 2200)[25:-25], states(2000, 2500)[25:]
    torch.testing.assert_close(states(0, 2500), torch.cat(windows), atol=1e-4, rtol=0)


@torch.no_grad()
def test_inference_on_a_cpu_changes_only_the_rounding():
    (network,), recording = ensemble(model=None, shape=[1, 128, 2]).networks, frames(2500)
    (plain,), _ = network(recording[None], torch.tensor([len(recording)]))
    with torch.no_grad():
        torch.testing.assert_close(encoding.encode(network, [recording], 0)[0], plain, atol=1e-4, rtol=0)


@pytest.mark.parametrize("dilations", [[1], [25], [26]])  # the last reaches beyond a window's context
def test_blocks_do_not_change_the_states(monkeypatch, dilations):
    monkeypatch.setattr(encoding, "_BLOCK", 500)
    model = Ensemble(STREAMS, encoder={"model": None, "shape": [1, 16, 2]}, width=16, dilations=dilations, phases=[0])
    (network,), recording = model.eval().networks, frames(7333)
    (whole,), _ = network(recording[None], torch.tensor([len(recording)]))
    torch.testing.assert_close(encoding.encode(network, [recording], 0)[0], whole, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": None}, "model.encoder.shape is"),
        ({"model": None, "shape": [1, 16, 3]}, "model.encoder.shape is"),
        ({"model": None, "shape": [1, 16, 2], "lora_rank": 2}, "need a model"),
        ({"model": None, "shape": [1, 16, 2], "revision": "main"}, "need a model"),
        ({"lora_rank": -1}, "negative"),
        ({"lora_rank": 1, "shape": [3, 16, 2]}, "Leave out model.encoder.shape"),
        ({"rank": 1}, "lora_rank"),
    ],
)
def test_bad_settings_are_refused(folder, settings, message):
    with pytest.raises(TonemodelError, match=message):
        ensemble(**{"model": folder} | settings)
