"""`tonemodel predict -`, with the shipped `tone_stream`."""

import io
import json
import subprocess
import sys
import threading
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import correlate

import tonemodel
from tonemodel.cli.main import main
from tonemodel.formats.live import live_audio
from tonemodel.inference.live import live_syllables

SPEECH = np.tile(soundfile.read(Path(__file__).parents[1] / "checkpoints/clip.flac", dtype="int16")[0], 2)


def saved(samples, rate=16000, **format):
    soundfile.write(file := io.BytesIO(), samples, rate, **{"format": "WAV"} | format)
    return file.getvalue()


def encoded(container, codec, rate=16000, **options):
    with av.open(file := io.BytesIO(), "w", container, options=options) as output:
        stream = output.add_stream(codec, rate, layout="mono")
        frame = av.AudioFrame.from_ndarray(SPEECH[None], format="s16", layout="mono")
        frame.sample_rate = 16000
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return file.getvalue()


def bare_mp3(rate=16000):
    return encoded("mp3", "mp3", rate, id3v2_version="0", write_xing="0")


@pytest.fixture
def piped(monkeypatch, capsys):
    def run(data, *words):
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BufferedReader(io.BytesIO(data)), isatty=bool))
        status = main(["predict", "-", *words])
        out, err = capsys.readouterr()
        return err if status else out.splitlines()

    return run


@pytest.fixture(scope="module")
def whole():
    found = tonemodel.load("tone_stream").predict(SPEECH)
    assert len(found) >= 3
    return found


def assert_like(rows, whole):
    assert [int(syllable[-1]) for _, _, syllable in rows] == [s.tone for s in whole]
    np.testing.assert_allclose([[float(a), float(b)] for a, b, _ in rows], [s[:2] for s in whole], atol=0.1)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (SPEECH.astype("<i2").tobytes(), []),
        (SPEECH.astype("<i2").tobytes() + b"\0", []),
        (soxr.resample(SPEECH, 16000, 48000).astype("<i2").tobytes(), ["sample_rate=48000"]),
        (saved(SPEECH), []),
        (saved(SPEECH)[:40] + bytes(4) + saved(SPEECH)[44:], []),  # a recorder cannot know the length
        (saved(soxr.resample(np.c_[SPEECH, SPEECH], 16000, 44100), 44100, subtype="PCM_24"), []),
        (saved(np.c_[SPEECH[::-1], SPEECH]), ["channel=1"]),
        (saved(SPEECH, format="FLAC"), []),
    ],
    ids=["raw", "odd", "raw48", "wav", "no_length", "stereo24", "channel", "flac"],
)
def test_a_pipe_gives_the_syllables_of_the_file(piped, whole, data, words):
    header, *rows = piped(data, *words)
    assert header.startswith("audio\tstart\tend\tsyllable\t")
    assert_like([row.split("\t")[1:4] for row in rows], whole)


@pytest.mark.parametrize(
    "data",
    [bare_mp3(), bare_mp3(44100), encoded("mp3", "mp3"), encoded("adts", "aac"), encoded("ogg", "libopus", 48000)],
    ids=["mp3", "mp3_44", "id3", "aac", "opus"],
)
def test_compressed_audio_is_decoded(data):
    rate, chunks = live_audio(io.BufferedReader(io.BytesIO(data)), None, None)
    samples = soxr.resample(np.concatenate(list(chunks))[:, 0], rate, 16000)
    assert len(samples) == pytest.approx(len(SPEECH), abs=3000)
    assert correlate(samples, SPEECH / 1.0).max() > 0.9 * np.linalg.norm(samples) * np.linalg.norm(SPEECH / 1.0)


@pytest.mark.parametrize(
    "samples", [np.r_[-1025, SPEECH], np.clip(SPEECH * 20.0, -32768, 32767)], ids=["like_mp3", "clipped"]
)
def test_raw_audio_is_not_taken_for_compressed(samples):
    _, chunks = live_audio(io.BufferedReader(io.BytesIO(samples.astype("<i2").tobytes())), None, None)
    np.testing.assert_array_equal(np.concatenate(list(chunks))[:, 0] * 32768, samples)


def test_a_tag_in_gbk_does_no_harm(piped):
    tag = b"LIST\x10\0\0\0INFOINAM\x04\0\0\0" + "录音".encode("gbk")
    assert piped(saved(SPEECH)[:36] + tag + saved(SPEECH)[36:]) == piped(saved(SPEECH))


def test_a_config_files_checkpoint_is_used(piped, tmp_path):
    (tmp_path / "mine.yaml").write_text("defaults: [predict, _self_]\ncheckpoint: toneme_mlp\n")
    assert "toneme_mlp needs the whole" in piped(saved(SPEECH), f"--config-dir={tmp_path}", "--config-name=mine")


def test_what_follows_a_wav_files_samples_is_not_audio(piped):
    notes = b"LIST" + (len(SPEECH) * 2).to_bytes(4, "little") + SPEECH.tobytes()
    assert piped(saved(SPEECH) + notes) == piped(saved(SPEECH))


def test_json_has_a_line_for_each_syllable(piped, whole):
    rows = map(json.loads, piped(saved(SPEECH), "format=json"))
    assert_like([(row["start"], row["end"], row["syllable"]) for row in rows], whole)


@pytest.mark.parametrize(
    ("data", "words", "message"),
    [
        (b"", [], "no audio"),
        (saved(SPEECH)[:44], [], "no audio"),
        (b"\0\0\0\x20ftypM4A ", [], "M4A"),
        (saved(SPEECH), ["sample_rate=8000"], "its own sample rate"),
        (saved(SPEECH), ["channel=1"], "no channel 1"),
        (saved(SPEECH), ["text=你好"], "text= cannot"),
        (saved(SPEECH), ["other.wav"], "together with files"),
        (saved(SPEECH), ["checkpoint=toneme_mlp"], "tone_stream can"),
        (saved(SPEECH), ["accent=taiwan"], "accent= cannot"),
        (saved(SPEECH) * 2, [], "several recordings"),
        (bare_mp3() + bare_mp3(24000), [], "several recordings"),
        (bare_mp3(), ["sample_rate=16000"], "not raw 16-bit"),
        (bare_mp3()[101:], [], "not raw 16-bit"),
        (encoded("ac3", "ac3", 48000), [], "not raw 16-bit"),
        ((SPEECH / 32768 * 0.9).astype("<f4").tobytes(), [], "not raw 16-bit"),
        (SPEECH.astype(">i2").tobytes(), [], "not raw 16-bit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_refused(piped, data, words, message):
    assert message in piped(data, *words)


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
def test_a_stream_does_not_take_bytes_for_8_bit_samples(kind):
    with pytest.raises(tonemodel.TonemodelError, match="frombuffer"):
        tonemodel.load("tone_stream").stream().push(kind(SPEECH.tobytes()))


def test_a_short_chunk_in_torchaudios_shape_is_not_taken_for_channels():
    model = tonemodel.load("tone_stream")
    stream, chunks = model.stream(), np.split(SPEECH[None], [4000, 4020, 4052], 1)
    rows = np.concatenate([*map(stream.push, chunks), stream.finish()])
    np.testing.assert_allclose(np.exp(rows), model.posteriors([SPEECH])[0].exp(), atol=1e-3)


def test_the_chunks_do_not_matter_and_no_syllable_is_repeated(whole):
    step, samples = tonemodel.load("tone_stream").step, np.tile(np.pad(SPEECH, (0, 16000)), 4)
    one, many = (list(live_syllables(step, np.array_split(samples, parts), 16000)) for parts in (1, 211))
    assert [s[:4] for s in one] == [s[:4] for s in many]
    assert len(one) == 4 * len(whole) and all(a.end <= b.start for a, b in pairwise(one))


def test_syllables_are_printed_while_the_pipe_is_open(whole):
    command = [sys.executable, "-m", "tonemodel", "predict", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        watchdog = threading.Timer(300, process.kill)
        watchdog.start()
        process.stdin.write(SPEECH.astype("<i2").tobytes() + bytes(2 * 12000))
        process.stdin.flush()
        _, *rows = (process.stdout.readline().decode() for _ in range(1 + len(whole)))
        watchdog.cancel()
    assert_like([row.split("\t")[1:4] for row in rows], whole)


@pytest.mark.parametrize("sound", ["zeros", "offset", "noise", "hum"])
def test_a_room_without_speech_has_no_syllables(piped, sound):
    noise, hum = np.random.default_rng(0).normal(0, 0.01, 160000), 0.02 * np.sin(np.arange(160000) * np.pi / 160)
    samples = {"zeros": 0 * noise, "offset": 0 * noise + 0.25, "noise": noise, "hum": hum + noise / 10}[sound]
    assert piped(saved(samples))[1:] == []
