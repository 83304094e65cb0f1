"""`export format=onnx input=audio`: ONNX Runtime agrees with `export alone=true`, from samples to posteriors."""

import json
import math
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
import soundfile
import torch
import yaml
from encoders import tiny_encoder

import tonemodel
from tonemodel.features.extractors.pretrained.pieces import pieces
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.onnx_graphs import batched, in_pieces, trace
from tonemodel.inference.onnx_int8 import quantise

ROOT = Path(__file__).parents[2]
SPEECH = read_audio(AudioSource(ROOT / "tests/checkpoints/clip.flac"))
CLIPS = {
    "one_frame": SPEECH[9000:9100],
    "short": SPEECH[9000:12_200],
    "silent": np.zeros(8000, np.float32),
    "whole": SPEECH,
    "three_pieces": np.resize(SPEECH, 23 * 16000 + 77) * np.linspace(0.2, 1, 23 * 16000 + 77, dtype=np.float32),
}
TINY = {"width": 16, "hidden": 16, "dilations": [1, 2]}


def recipe(name):
    return yaml.safe_load((ROOT / f"configs/features/{name}.yaml").read_text().replace("swiftf0", "neural"))


def untrained(model, features):
    torch.manual_seed(0)
    checkpoint = Checkpoint.create(model, features)
    checkpoint.model.eval()
    return checkpoint


def agreeing_session(cli, checkpoint, *words):
    """Export the graph and the matrices, and compare them."""
    checkpoint.save(Path("model.ckpt"))
    Path("audio").mkdir()
    for name, samples in CLIPS.items():
        soundfile.write(f"audio/{name}.wav", samples, 16000, "FLOAT")
    words = "export", "checkpoint=model.ckpt", "kind=log_posteriors", *words
    cli(*words, "format=onnx", "input=audio", "out=graph")
    cli(*words, "data=folder", "data.root=audio", "alone=true", "out=matrices")
    onnx.checker.check_model("graph/model.onnx")
    assert b"site-packages" not in Path("graph/model.onnx").read_bytes()
    session, matrices = onnxruntime.InferenceSession("graph/model.onnx"), np.load("matrices/posteriors.npz")
    assert [(one.name, one.type, one.shape) for one in session.get_inputs()] == [
        ("audio", "tensor(float)", ["samples"])
    ]
    labels = json.loads(session.get_modelmeta().custom_metadata_map["labels"])
    assert labels == Path("matrices/labels.txt").read_text("utf-8").split()
    for name, samples in CLIPS.items():
        (found,) = session.run(["posteriors"], {"audio": samples})
        assert found.shape == matrices[name].shape, name
        np.testing.assert_allclose(found, matrices[name], atol=0.02, err_msg=name)  # as logs, so in ratio
    size = round(16000 * float(session.get_modelmeta().custom_metadata_map["row_seconds"]))
    batch = batched(onnx.load("graph/model.onnx"), size, len(labels))
    onnx.checker.check_model(batch)
    found, lengths = onnxruntime.InferenceSession(batch.SerializeToString()).run(None, padded(CLIPS.values()))
    for name, rows, length in zip(CLIPS, found, lengths, strict=True):
        np.testing.assert_allclose(np.exp(rows[:length]), np.exp(matrices[name]), atol=0.001, rtol=0, err_msg=name)
        assert not rows[length:].any()
    return session


def padded(clips):
    """The inputs of a batched graph. The padding is NaN, so that any use of it shows."""
    lengths = np.array([len(clip) for clip in clips])
    audio = [np.pad(clip, (0, lengths.max() + 700 - len(clip)), constant_values=np.nan) for clip in clips]
    return {"audio": np.stack(audio), "lengths": lengths}


def test_a_batched_int8_graph_of_a_shipped_model_and_the_example(cli):
    cli("export", "checkpoint=toneme_mlp", "format=onnx", "input=batch", "precision=int8", "out=graph")
    onnx.checker.check_model("graph/model.onnx")
    predictor, session = tonemodel.load("toneme_mlp"), onnxruntime.InferenceSession("graph/model.onnx")
    assert Path("graph/model.onnx").stat().st_size < 0.5 * sum(one.nbytes for one in predictor.model.parameters())
    assert [one.shape for one in session.get_outputs()] == [["batch", "rows", len(predictor.labels)], ["batch"]]
    inputs = padded([SPEECH, SPEECH[:0], CLIPS["short"]])
    found, lengths = session.run(["posteriors", "posterior_lengths"], inputs)
    assert lengths.tolist() == [math.ceil(len(SPEECH) / 160), 0, 20]
    (expected,) = predictor.posteriors([SPEECH])
    np.testing.assert_allclose(found[0, : lengths[0]], expected.exp(), atol=0.05, rtol=0)
    for wrong in [len(SPEECH) + 701, 1, 1], [1, 1]:
        with pytest.raises(Exception, match=r"cannot be reshaped|inconsistent sequence lengths"):
            session.run(None, inputs | {"lengths": np.array(wrong)})

    soundfile.write("long.wav", SPEECH, 16000, "FLOAT")
    soundfile.write("short.wav", CLIPS["short"], 16000, "FLOAT")
    without_us = "import runpy, sys; sys.modules.update(torch=None, tonemodel=None); del sys.argv[0]; "
    command = [sys.executable, "-c", without_us + "runpy.run_path(sys.argv[0], run_name='__main__')"]
    arguments = [ROOT / "scripts/examples/onnx_batch.py", "graph/model.onnx", "short.wav", "long.wav"]
    lines = subprocess.run([*command, *arguments], capture_output=True, text=True, check=True).stdout.splitlines()
    best = [predictor.labels[column] for column, _ in groupby(found[0, : lengths[0]].argmax(1)) if column]
    assert len(lines) == 2 and len(best) > 2 and lines[1].split() == ["long.wav", *best]


def test_int8_reaches_into_loops_and_shared_weights_and_says_if_nothing_is_large(capsys):
    class Twice(torch.nn.Linear):
        def forward(self, audio):
            rows = audio.view(1, -1, self.in_features)
            return (super().forward(rows) + super().forward(rows.square()))[0]

    for outputs in 256, 8:
        layer, audio = Twice(160, outputs), SPEECH[8000:9600]
        model = batched(trace(layer, {"audio": ("samples", torch.zeros(800))}, ["posteriors"]), 160, outputs)
        before = model.ByteSize()
        quantise(model)
        onnx.checker.check_model(model)
        assert (model.ByteSize() < before / 2) == (outputs == 256) != ("changes nothing" in capsys.readouterr().err)
        found, _ = onnxruntime.InferenceSession(model.SerializeToString()).run(None, padded([audio]))
        np.testing.assert_allclose(found[0, :10], layer(torch.from_numpy(audio)).detach(), atol=0.01)


def test_a_frame_network_with_missing_values_and_octave_repair(cli):
    features = recipe("mel_pitch") | {"contour": recipe("contour")["pitch"], "cepstra": recipe("two_stream")["cepstra"]}
    checkpoint = untrained({"name": "tone_mlp", "hidden": [16], "delays": [1]}, features)
    agreeing_session(cli, checkpoint)


@pytest.mark.parametrize("trunk", [{"networks": 2}, {"dilations": [], "unet": [1, 1, 1]}], ids=["dilated", "unet"])
def test_tone_encoder_also_scores_spans(cli, trunk):
    checkpoint = untrained({"name": "tone_encoder", **TINY, **trunk}, recipe("tone_encoder"))
    checkpoint.model.set_temperature(0.5)
    checkpoint.model.set_variety_matrix(torch.rand(6, 5, 5).softmax(2))
    session = agreeing_session(cli, checkpoint)
    assert session.run(None, {"audio": SPEECH})[1].shape == (0, 5)
    frames = torch.from_numpy(checkpoint.recipe.compute(SPEECH))
    for spans in [[30, 31]], [[0, 20], [20, 45], [55, 70], [70, len(frames)]]:
        speech = tonemodel.Speech.from_tensors([frames], [torch.tensor(spans)])
        (found,) = session.run(["span_posteriors"], {"audio": SPEECH, "spans": np.array(spans, np.int64)})
        np.testing.assert_allclose(found, checkpoint.model.tone_posteriors(speech).detach(), atol=0.02)


def test_a_tone_encoder_with_whisper_and_a_ctc_head_has_the_same_outputs(cli, monkeypatch):
    heads = {"ctc_weight": 1.0, "ctc_share": 0.3, "tone_frames": True, "phases": [0]}
    model = {"name": "tone_encoder", **TINY, **heads, "encoder": {"model": None, "shape": [1, 16, 2]}}
    checkpoint = untrained(model, recipe("tone_encoder") | {"log_mel": {"extractor": "whisper_mel"}})
    session = agreeing_session(cli, checkpoint)
    assert session.get_modelmeta().custom_metadata_map["row_seconds"] == "0.01"
    for samples in SPEECH[9000:10_600], np.resize(SPEECH, 40 * 16000):
        frames = torch.from_numpy(checkpoint.recipe.compute(samples))
        spans = torch.tensor([[0, 1], [2, 9], [len(frames) - 7, len(frames)]])
        tones = checkpoint.model.tone_posteriors(tonemodel.Speech.from_tensors([frames], [spans]))
        found = session.run(None, {"audio": samples, "spans": spans.numpy()})
        for own, expected in zip(found, (checkpoint.model.frame_posteriors(frames), tones), strict=True):
            np.testing.assert_allclose(np.exp(own), expected.detach().exp(), atol=0.001, rtol=0)

    cli("export", "checkpoint=model.ckpt", "format=onnx", "input=batch", "out=batch")
    found, lengths = onnxruntime.InferenceSession("batch/model.onnx").run(None, padded(CLIPS.values()))
    for rows, length, expected in zip(
        found, lengths, tonemodel.load("model.ckpt").posteriors(CLIPS.values()), strict=True
    ):
        np.testing.assert_allclose(rows[:length], expected.exp(), atol=0.001, rtol=0)

    monkeypatch.setattr("tonemodel.inference.onnx_audio.audio_graph", lambda *_, **__: onnx.ModelProto())  # it is slow
    cli("export", "checkpoint=model.ckpt", "format=onnx", "input=audio", "units=tones", "out=ctc")
    assert {one.key: one.value for one in onnx.load("ctc/model.onnx").metadata_props}["row_seconds"] == "0.04"


@pytest.mark.parametrize("kind", ["whisper", "hubert"])
def test_tone_ctc_has_its_encoder_inside(cli, tmp_path, kind):
    features = recipe("tone_ctc")
    if kind == "whisper":
        features["pretrained"] |= {
            "model": "openai/whisper-tiny",
            "layers": [1],
            "min_seconds": 1.0,
        }
    else:
        features["pretrained"] |= {
            "model": str(tiny_encoder(tmp_path / "encoder")),
            "tuned_layers": 1,
        }
    checkpoint = untrained({"name": "tone_ctc", **TINY}, features)
    for weight in checkpoint.model.encoder_parameters():
        weight.data.mul_(1.5)
    session = agreeing_session(cli, checkpoint, *["units=finals"] * (kind == "hubert"))
    assert session.get_modelmeta().custom_metadata_map["row_seconds"] == "0.04"


def test_export_runs_an_encoder_in_float32_unless_told_otherwise(cli, tmp_path):
    features = recipe("tone_ctc")
    features["pretrained"] |= {"model": str(tiny_encoder(tmp_path / "encoder")), "precision": "bfloat16"}
    untrained({"name": "tone_ctc", **TINY}, features).save(Path("model.ckpt"))
    Path("audio").mkdir()
    soundfile.write("audio/clip.wav", SPEECH, 16000)

    def exported(*words):
        cli("export", "checkpoint=model.ckpt", "data=folder", "data.root=audio", "units=tones", "out=out", *words)
        return np.load("out/posteriors.npz")["clip"]

    fast, default = exported("precision=bfloat16"), exported()
    np.testing.assert_array_equal(default, exported("precision=float32"))
    assert 0 < abs(fast - default).max() < 0.1


def test_the_loop_cuts_the_same_pieces_as_the_extractor():
    network = onnx.parser.parse_graph(
        """centre (float[n, 1] input) => (float[n, 1] output) {
            mean = ReduceMean(input)
            output = Sub(input, mean)
        }"""
    )
    model = onnx.parser.parse_model(
        '<ir_version: 8, opset_import: ["": 18]> main (float[n, 1] x) => (float[n, 1] y) {}'
    )
    model.graph.node.extend(in_pieces(network, "x", "y", 1))
    session = onnxruntime.InferenceSession(model.SerializeToString())
    for rows in 1, 99, 100, 101, 600, 601, 1100, 1101, 3001:
        x = np.arange(rows, dtype=np.float32)[:, None]
        expected = np.concatenate([(x[start:stop] - x[start:stop].mean())[kept] for start, stop, kept in pieces(rows)])
        np.testing.assert_allclose(session.run(None, {"x": x})[0], expected, atol=0.01)


@pytest.mark.parametrize(
    ("model", "words", "message"),
    [
        ("tone_mlp", "format=onnx input=audio", ".extractor=neural"),
        ("tone_encoder", "format=onnx", "needs input=audio"),
        ("tone_mlp", "input=audio", "belongs to format=onnx"),
        ("tone_mlp", "format=onnx input=samples", "unknown input"),
        ("tone_mlp", "precision=int8", "belongs to format=onnx"),
        ("tone_mlp", "precision=auto", "pretrained encoder"),
        ("tone_mlp", "format=onnx precision=auto", "writes float32"),
        ("msptm", "format=onnx input=audio", "rows of frames"),
    ],
)
def test_what_cannot_be_exported_is_refused(cli, model, words, message):
    checkpoint = f"checkpoint={ROOT}/tests/checkpoints/{model}.ckpt"
    assert message in cli("export", checkpoint, *words.split(), "out=out", fails=True).err
    assert not Path("out").exists()
