"""The oracle is each model's own forward pass in transformers."""

import itertools
import pickle
import shutil
import subprocess
import sys
from collections import namedtuple

import numpy as np
import pytest
import soundfile
import torch
import transformers
from encoders import tiny_encoder

from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.features.extractors.base import Derived
from tonemodel.features.extractors.pretrained import hub
from tonemodel.features.extractors.pretrained.extractor import Pretrained
from tonemodel.features.extractors.pretrained.pieces import CONTEXT_ROWS, PIECE_ROWS, pieces
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.store import FeatureStore
from tonemodel.formats.audio import AudioSource, read_audio

KINDS = ["wav2vec2", "wav2vec2 stable", "hubert", "wavlm", "wavlm stable"]


def noise(samples, seed=0):
    return np.random.default_rng(seed).normal(0, 0.1, samples).astype(np.float32)


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    return {kind: str(tiny_encoder(tmp_path_factory.mktemp("encoder"), kind)) for kind in KINDS}


@pytest.fixture
def utterances(tmp_path):
    for number, length in enumerate([8000, 5001, 12345]):
        soundfile.write(tmp_path / f"{number}.wav", noise(length, number), 16000)
    return [Utterance(str(n), AudioSource(tmp_path / f"{n}.wav"), "someone") for n in range(4)]  # the last is missing


@torch.no_grad()
def test_whisper_tiny_from_the_hub_agrees_with_transformers():
    name, samples = "openai/whisper-tiny", noise(30 * 16000)
    extractor = Pretrained(name, layers=(2, -1), precision="float32")
    assert len(extractor.settings["revision"]) == 40
    inputs = transformers.AutoFeatureExtractor.from_pretrained(name)(samples[160:], sampling_rate=16000)
    encoder = transformers.WhisperModel.from_pretrained(name).encoder
    expected = encoder(torch.tensor(np.array(inputs["input_features"])), output_hidden_states=True)
    found = extractor.module().piece(torch.from_numpy(samples))
    np.testing.assert_allclose(found, torch.cat([expected.hidden_states[2][0], expected[0][0]], 1), atol=0.02)
    for length, rows in (1, 1), (320, 1), (321, 2), (16000, 50):
        states = extractor.extract(samples[:length])
        assert (states.shape, states.dtype) == ((rows, 768), np.float16)
    together = extractor.extract_many([samples[:8000], samples[:16000]])
    np.testing.assert_allclose(together[0], extractor.extract(samples[:8000]), atol=0.02)


@pytest.mark.parametrize("kind", KINDS)
@torch.no_grad()
def test_a_folders_encoder_agrees_with_transformers_also_in_a_padded_batch(folders, kind):
    recordings, model = [noise(9600), noise(4800, 1)], transformers.AutoModel.from_pretrained(folders[kind])
    preprocessor = transformers.AutoFeatureExtractor.from_pretrained(folders[kind])
    found = Pretrained(folders[kind], layers=(1, -1), precision="float32").extract_many(recordings)
    for samples, states in zip(recordings, found, strict=True):
        inputs = preprocessor(np.pad(samples, 40), sampling_rate=16000, return_tensors="pt")
        expected = model(inputs["input_values"], output_hidden_states=True)
        np.testing.assert_allclose(states, torch.cat([expected.hidden_states[1][0], expected[0][0]], 1), atol=5e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_the_tuned_layers_continue_where_the_stream_ends(folders, kind):
    lower = Pretrained(folders[kind], tuned_layers=2, precision="float32")
    (found,) = lower.top_layers()([torch.from_numpy(lower.extract(noise(9600))).float()], [2])
    np.testing.assert_allclose(found, Pretrained(folders[kind], precision="float32").extract(noise(9600)), atol=0.01)


@pytest.mark.parametrize("rows", [1, 99, 600, 601, 1100, 1101, 180_000])
def test_pieces_cover_every_row_once_with_context(rows):
    kept = [range(rows)[start:stop][part] for start, stop, part in pieces(rows)]
    assert list(itertools.chain(*kept)) == list(range(rows))
    for (start, stop, _), own in zip(pieces(rows), kept, strict=True):
        assert stop - start <= PIECE_ROWS
        assert (start, stop) == (max(own.start - CONTEXT_ROWS, 0), min(own.stop + CONTEXT_ROWS, rows))


def test_a_long_recording_is_joined_from_its_pieces(folders):
    extractor, samples = Pretrained(folders["hubert"], precision="float32"), noise(1100 * 320)
    first, second = extractor.extract(samples[: 600 * 320]), extractor.extract(samples[500 * 320 :])
    np.testing.assert_allclose(extractor.extract(samples), np.r_[first[:550], second[50:]], atol=5e-3)


def test_a_short_recording_is_centred_in_silence(folders):
    plain, padding = (Pretrained(folders["hubert"], precision="float32", min_seconds=s) for s in (0, 1))
    short, long = noise(3000), noise(20000)  # 10 rows, and more than the 50 of a second
    np.testing.assert_array_equal(padding.extract(short), plain.extract(np.pad(short, (6400, 6600)))[20:30])
    np.testing.assert_array_equal(padding.extract(long), plain.extract(long))
    assert padding.cache_key != plain.cache_key


@pytest.mark.parametrize("others", [{}, {"energy": {"extractor": "energy"}}])
def test_it_is_stored_once_and_read_at_the_frame_rate(folders, utterances, tmp_path, others, capsys):
    recipe = Recipe(
        {**others, "states": {"extractor": "pretrained", "model": folders["hubert"], "precision": "float32"}}
    )
    store, skipped = FeatureStore(recipe, tmp_path / "cache"), Skipped()
    pack = store.pack(utterances, skipped)
    assert "0.0 minutes of audio need about" in capsys.readouterr().err
    assert [skip.utterance for skip in skipped] == ["3"]
    stored = [np.load(path) for path in (tmp_path / "cache/pretrained").rglob("*.npy")]
    assert sorted((one.shape, one.dtype) for one in stored) == [((rows, 16), np.float16) for rows in (16, 25, 39)]
    assert pack.frames.shape == (50 + 32 + 78, len(others))
    expected = [recipe.compute(read_audio(utterance.audio)) for utterance in pack.utterances]
    assert (expected[0][0::2, -16:] == expected[0][1::2, -16:]).all()
    shutil.rmtree(tmp_path / "cache/pretrained")
    pack, rows = store.pack(utterances, skipped), np.array([[0, 49, 50], [159, 83, 1]])
    np.testing.assert_allclose(np.concatenate(list(pack)), np.concatenate(expected), atol=5e-3)
    np.testing.assert_allclose(pack.take(rows), np.concatenate(expected)[rows], atol=5e-3)


def test_a_full_disk_is_found_before_the_work(folders, utterances, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(2000))  # 79 rows need 2528 bytes
    store = FeatureStore(
        Recipe({"states": {"extractor": "pretrained", "model": folders["hubert"]}}), tmp_path / "cache"
    )
    with pytest.raises(TonemodelError, match="cache=DIR"):
        store.fill(utterances, Skipped())
    assert not (tmp_path / "cache").exists()


def test_other_weights_in_the_folder_are_another_revision(tmp_path):
    before = Pretrained(str(tiny_encoder(tmp_path, "hubert")))
    after = Pretrained(str(tiny_encoder(tmp_path, "hubert", seed=1)))
    assert before.cache_key != after.cache_key
    with pytest.raises(TonemodelError, match="Restore that model"):
        Pretrained(**before.settings)


def test_mistakes_say_what_to_do(folders, tmp_path, monkeypatch):
    for settings, advice in [
        ({"model": str(tmp_path / "absent")}, "does not exist"),
        ({"model": str(tmp_path)}, "save_pretrained"),
        ({"model": folders["hubert"], "layers": (4,)}, "from 0 to 3"),
        ({"model": folders["hubert"], "layers": (2,), "tuned_layers": 1}, "layers="),
    ]:
        with pytest.raises(TonemodelError, match=advice):
            Pretrained(**settings)
    monkeypatch.setattr(hub, "find_spec", lambda _: None)
    with pytest.raises(TonemodelError, match=r"pip install '\.\[pretrained\]'"):
        Pretrained()


def test_without_a_network_the_message_says_what_to_do(tmp_path, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path))
    command = [sys.executable, "-m", "tonemodel", "features", "features.states.extractor=pretrained"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert "hf download openai/whisper-small --revision main" in done.stderr


def test_a_folder_that_lacks_a_config_says_which(tmp_path, monkeypatch):
    (tiny_encoder(tmp_path / "encoder") / "preprocessor_config.json").unlink()
    monkeypatch.chdir(tmp_path)
    with pytest.raises(TonemodelError, match=r"preprocessor_config\.json is missing"):
        Pretrained("encoder")
    (tmp_path / "encoder/config.json").unlink()
    with pytest.raises(TonemodelError, match=r"needs config\.json"):
        Pretrained("encoder")


@pytest.mark.parametrize("kind", ["whisper", "wav2vec2"])
def test_a_fine_tuned_recogniser_gives_the_states_of_its_encoder(folders, tmp_path, kind):
    if kind == "whisper":  # it needs no preprocessor_config.json
        sizes = {"d_model": 12, "encoder_ffn_dim": 8, "decoder_ffn_dim": 8, "decoder_layers": 1, "num_mel_bins": 128}
        whole = transformers.WhisperForConditionalGeneration(transformers.WhisperConfig(**sizes))
    else:
        whole = transformers.AutoModelForCTC.from_pretrained(folders[kind])
    for name, model in ("whole", whole), ("base", whole.base_model):
        model.save_pretrained(tmp_path / name)
        if kind != "whisper":
            transformers.Wav2Vec2FeatureExtractor().save_pretrained(tmp_path / name)
    found, expected = (Pretrained(str(tmp_path / name), layers=(1, 3)) for name in ("whole", "base"))
    for samples in noise(8000), noise(1), np.zeros(321, np.float32):
        states = found.extract(samples)
        assert np.isfinite(states).all()
        np.testing.assert_array_equal(states, expected.extract(samples))


def test_loading_in_bfloat16_leaves_the_default_dtype_of_other_threads_alone(folders, monkeypatch):
    defaults = []
    monkeypatch.setattr(torch, "set_default_dtype", defaults.append)
    half, full = (Pretrained(folders["hubert"], precision=p).extract(noise(8000)) for p in ("bfloat16", "float32"))
    assert set(defaults) <= {torch.float32}
    assert 0 < abs(half - full).mean() < 0.1


def test_the_space_for_the_inputs_of_a_derived_stream_is_estimated(folders, utterances, tmp_path, capsys):
    class Doubled(Derived):
        width, step, sources = 16, 2, (Pretrained(folders["hubert"]),)

        def derive(self, raws):
            return 2 * raws[0]

    store = FeatureStore(Recipe({"states": {"extractor": "doubled"}}, {"doubled": Doubled}), tmp_path / "cache")
    store.fill(utterances, Skipped())
    assert "need about" in capsys.readouterr().err


def test_a_pickled_pack_and_recipe_hold_neither_features_nor_weights(folders, utterances, tmp_path):
    recipe = Recipe({"states": {"extractor": "pretrained", "model": folders["hubert"]}})
    pack = FeatureStore(recipe, tmp_path / "cache").pack(utterances, Skipped())
    assert len(pickle.dumps(pack)) < pack[2].nbytes
    assert b"conv_layers" not in pickle.dumps(recipe).replace(b"num_conv_layers", b"")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(pack))[2], pack[2])
    np.testing.assert_array_equal(*(one.compute(noise(999)) for one in (recipe, pickle.loads(pickle.dumps(recipe)))))
