"""Streams give what the whole recording gives. The network has random weights, so that every input matters."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import soundfile
import soxr
import torch
import yaml

import tonemodel
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.predictor import Predictor

ROOT = Path(__file__).parents[2]
FEATURES = yaml.safe_load((ROOT / "configs/features/tone_stream.yaml").read_text())
MODEL = yaml.safe_load((ROOT / "configs/model/tone_stream.yaml").read_text())["model"] | {"width": 16, "hidden": 24}
CLIP, EXAMPLE = ROOT / "tests/checkpoints/clip.flac", ROOT / "scripts/examples/onnx_stream.py"
SPEECH = soundfile.read(CLIP, dtype="float32")[0]


def untrained(features=FEATURES, **settings):
    torch.manual_seed(0)
    checkpoint = Checkpoint.create(MODEL | settings, features)
    for network in checkpoint.model.networks:
        for block in network.trunk.blocks:
            block.project.weight.data *= 10
    return Predictor(checkpoint)


@pytest.fixture(scope="module")
def model():
    return untrained()


def streamed(model, samples, rate=16000, seed=0, largest=3000):
    random, stream, rows, start = np.random.default_rng(seed), model.stream(rate), [], 0
    while start < len(samples):
        size = int(random.choice([0, 1, 2, *random.integers(largest, size=5)]))
        rows.append(stream.push(samples[start : start + size]))
        start += size
    return torch.cat([*rows, stream.finish()])


def assert_same(found, expected):
    torch.testing.assert_close(found, expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("rate", [16000, 8000, 22050, 44100, 48000])
def test_random_chunks_give_the_rows_of_the_whole_recording(model, rate):
    samples = soxr.resample(SPEECH, 16000, rate)[:-77]
    assert_same(streamed(model, samples, rate, rate), model.posteriors([samples], rate)[0])


@pytest.mark.parametrize("length", [1, 159, 640, 641, 4480, 5000])
def test_a_short_recording_too(model, length):
    samples = SPEECH[8000 : 8000 + length]
    rows = streamed(model, samples)
    assert len(rows) == -(-length // 640)
    assert_same(rows, model.posteriors([samples])[0])


def test_a_long_recording_in_one_chunk_or_in_a_batch(model):
    """It is longer than the blocks of the extractors, of the network and of the stream."""
    long = np.resize(np.r_[SPEECH, np.zeros(9000, np.float32), 0.1 * SPEECH], 16000 * 125)
    stream, (whole, short) = model.stream(), model.posteriors([long, SPEECH])
    assert_same(torch.cat([stream.push(long), stream.finish()]), whole)
    assert_same(short, streamed(model, SPEECH))


def test_several_networks_and_other_units():
    model = untrained(networks=2, causal=[2, 0])
    stream, whole = model.stream(units="tones"), model.posteriors([SPEECH])[0]
    tones = torch.cat([whole[:, :1], whole[:, 1:].unflatten(1, (-1, 5)).logsumexp(1)], 1)
    assert_same(torch.cat([stream.push(SPEECH), stream.finish()]), tones)


def test_integers_and_channels(model):
    stereo = (np.c_[SPEECH, 0.5 * SPEECH] * 32767).astype(np.int16)
    assert_same(streamed(model, stereo), model.posteriors([stereo])[0])


@pytest.mark.parametrize(("rate", "most"), [(16000, 0.28), (8000, 0.5), (44100, 0.5), (48000, 0.5)])
def test_no_row_is_late(model, rate, most):
    stream, samples, rows, size = model.stream(rate), soxr.resample(SPEECH, 16000, rate), 0, rate // 100
    for start in range(0, len(samples) - size, size):
        rows += len(stream.push(samples[start : start + size]))
        assert (rows + 1) * 0.04 + most > (start + size) / rate + 1e-9


def test_the_level_and_what_follows_do_not_matter(model):
    alone, quiet, followed = model.posteriors([SPEECH, SPEECH / 16, np.r_[SPEECH, 5 * SPEECH]])
    assert_same(followed[: len(alone) - 8], alone[:-8])
    torch.testing.assert_close(quiet.exp(), alone.exp(), atol=1e-3, rtol=0)


def test_a_stream_keeps_no_more_after_a_minute(model):
    def kept(stream):
        values = [one for value in vars(stream).values() for one in (value if isinstance(value, list) else [value])]
        return sum(
            one.untyped_storage().nbytes() if torch.is_tensor(one) else getattr(one, "nbytes", 0) for one in values
        )

    stream, sizes = model.stream(), []
    for _ in range(2):
        stream.push(np.resize(SPEECH, 16000 * 60))
        sizes.append(kept(stream))
    assert sizes[0] == sizes[1] < 200_000


def test_streams_in_threads_are_independent(model):
    recordings = [np.roll(SPEECH, 4000 * number) for number in range(4)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda samples: streamed(model, samples), recordings))
    for rows, expected in zip(found, model.posteriors(recordings), strict=True):
        assert_same(rows, expected)


def test_a_refused_chunk_leaves_the_stream_whole(model):
    stream = model.stream(48000)
    first = stream.push(SPEECH[:20000])
    with pytest.raises(tonemodel.TonemodelError, match="NaN"):
        stream.push([0.0, np.nan])
    assert_same(torch.cat([first, stream.push(SPEECH[20000:]), stream.finish()]), model.posteriors([SPEECH], 48000)[0])
    with pytest.raises(tonemodel.TonemodelError, match="finished"):
        stream.push(SPEECH)


def test_a_stream_without_audio_has_no_rows(model):
    assert model.stream().finish().shape == (0, len(model.model.frame_labels))


def test_what_cannot_stream_says_what_can():
    with pytest.raises(tonemodel.TonemodelError, match="tone_stream can"):
        tonemodel.load("toneme_mlp").stream()
    with pytest.raises(tonemodel.TonemodelError, match="features=tone_stream"):
        untrained(FEATURES | {"log_mel": {"extractor": "log_mel"}}).stream()


def exported(model, folder, source):
    model.checkpoint.save(folder / "model.pt")
    settings = {"format": "onnx", "input": source, "kind": "log_posteriors", "out": folder / source}
    return tonemodel.export(checkpoint=folder / "model.pt", **settings).folder / "model.onnx"


def test_the_onnx_step_gives_the_same_rows_and_the_example_reads_them(tmp_path):
    model = tonemodel.load("tone_stream")
    (expected,), path = model.posteriors([SPEECH]), exported(model, tmp_path, "stream")
    session, rows = onnxruntime.InferenceSession(path), []
    delay, state = 7, np.zeros(session.get_inputs()[1].shape, np.float32)
    assert session.get_modelmeta().custom_metadata_map["delay_rows"] == str(delay)
    audio = np.pad(SPEECH, (0, 640 * (len(expected) + delay) - len(SPEECH)))
    for chunk in np.split(audio, 640 * np.array([1, 2, 6, 7, 20])):
        new, state = session.run(None, {"audio": chunk, "state": state})
        rows.append(new)
    assert_same(torch.from_numpy(np.concatenate(rows)[delay:]), expected)

    script = f"import runpy, sys; sys.modules.update(torch=None, tonemodel=None); runpy.run_path({str(EXAMPLE)!r})"
    printed = subprocess.check_output([sys.executable, "-c", script, path, CLIP], text=True).split()[1::2]
    best = [model.model.frame_labels[column] for column in expected.argmax(1).unique_consecutive() if column]
    assert len(best) >= 2 and printed == best


def test_the_onnx_batch_gives_them_too(tmp_path):
    model, recordings = untrained(causal=[1, 0]), [SPEECH, SPEECH[:7001], SPEECH[4000:4100]]
    session, lengths = onnxruntime.InferenceSession(exported(model, tmp_path, "batch")), list(map(len, recordings))
    audio = np.stack([np.pad(one, (0, len(SPEECH) - len(one)), constant_values=0.3) for one in recordings])
    found, counts = session.run(None, {"audio": audio, "lengths": np.array(lengths)})
    for rows, count, expected in zip(found, counts, model.posteriors(recordings), strict=True):
        assert_same(torch.from_numpy(rows[:count]), expected)
