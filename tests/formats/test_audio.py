import shlex
import struct
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

from tonemodel.clock import frame_count
from tonemodel.errors import TonemodelError
from tonemodel.formats import audio, containers
from tonemodel.formats.audio import AudioSource, audio_seconds, read_audio, resample


def sine(length, rate, hertz=220):
    return 0.5 * np.sin(2 * np.pi * hertz * np.arange(length) / rate)


@pytest.fixture
def wav(tmp_path):
    return tmp_path / "录音 1.wav"


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 22050, 44100, 48000])
def test_resampling_keeps_the_frame_count(wav, rate):
    for length in (1, 400, 441, 442, 480, 481, 1103, 4000):
        soundfile.write(wav, sine(length, rate), rate)
        for samples in (read_audio(AudioSource(wav)), resample(sine(length, rate), rate, 16000)):
            assert samples.dtype == np.float32
            assert frame_count(len(samples)) == frame_count(length, rate)


@pytest.mark.parametrize(
    "kind", ["WAV PCM_24", "WAV FLOAT", "WAV ULAW", "WAV ALAW", "FLAC PCM_16", "NIST PCM_16", "AU ULAW", "OGG OPUS"]
)
def test_formats_are_told_by_content_and_give_the_same_sine(wav, kind):
    container, subtype = kind.split()
    soundfile.write(wav, sine(24000, 48000), 48000, subtype, format=container)
    assert np.abs(read_audio(AudioSource(wav)) - sine(8000, 16000))[800:-800].max() < 0.04


@pytest.mark.parametrize("kind", ["WAV PCM_16", "MP3 MPEG_LAYER_III", "OGG OPUS"])
def test_blocks_join_without_a_seam(wav, kind, monkeypatch):
    container, subtype = kind.split()
    noise = 0.1 * np.random.default_rng(0).standard_normal(48000)
    soundfile.write(wav, noise * sine(48000, 48000, 2), 48000, subtype, format=container)
    monkeypatch.setattr(containers, "_BLOCK", 5000)
    whole = resample(soundfile.read(wav)[0], 48000, 16000)
    np.testing.assert_allclose(read_audio(AudioSource(wav)), whole, atol=1e-4)


def test_stretches_and_channels(wav):
    stereo = np.stack([sine(16000, 16000), sine(16000, 16000, 330)], 1)
    soundfile.write(wav, stereo, 16000, "FLOAT")
    np.testing.assert_allclose(read_audio(AudioSource(wav)), stereo.mean(1), atol=1e-6)
    np.testing.assert_allclose(read_audio(AudioSource(wav, 0.25, 0.5, 1)), stereo[4000:8000, 1], atol=1e-6)
    assert audio_seconds(AudioSource(wav, 0.25, 1.1)) == 0.75
    with pytest.raises(TonemodelError, match="no channel 2"):
        read_audio(AudioSource(wav, channel=2))
    with pytest.raises(TonemodelError, match="not within its 1 s"):
        read_audio(AudioSource(wav, 0.5, 500))


def test_memory_stays_near_the_size_of_the_result(wav):
    soundfile.write(wav, np.zeros((48000 * 120, 2), np.int16), 48000)
    tracemalloc.start()
    samples = read_audio(AudioSource(wav))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * samples.nbytes  # the whole file as floats would be six times


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "does not exist"),
        (lambda path: path.mkdir(), "cannot read"),
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_text("not audio at all"), "damaged"),
        (lambda path: path.write_bytes(b"\0\0\0 ftypM4A "), "damaged"),
        (lambda path: path.write_bytes(b"\x02#!SILK_V3"), "SILK"),
        (lambda path: soundfile.write(path, np.zeros(0), 16000), "no samples"),
        (lambda path: soundfile.write(path, np.full(9, np.nan), 16000, "FLOAT"), "NaN"),
        (lambda path: soundfile.write(path, np.zeros(9), 1), "sample rate"),
    ],
)
def test_bad_audio_is_named(wav, make, cause):
    make(wav)
    with pytest.raises(TonemodelError, match=f"录音 1.wav: .*{cause}"):
        read_audio(AudioSource(wav))


def test_overlong_audio_is_refused_but_a_stretch_of_it_is_not(wav, monkeypatch):
    soundfile.write(wav, np.zeros(32000), 16000)
    monkeypatch.setattr(audio, "MAX_SECONDS", 1)
    with pytest.raises(TonemodelError, match="longer than"):
        read_audio(AudioSource(wav))
    assert len(read_audio(AudioSource(wav, 1.5))) == 8000


def test_a_pipe_may_print_a_wav_of_unknown_length(wav):
    soundfile.write(wav, sine(1600, 16000), 16000)
    data = bytearray(wav.read_bytes())
    data[4:8] = data[40:44] = struct.pack("<I", 0xFFFFFFFF)
    wav.write_bytes(data)
    piped = read_audio(AudioSource(wav.parent, command=f"cat {shlex.quote(str(wav))}"))
    np.testing.assert_allclose(piped, sine(1600, 16000), atol=1e-4)
    with pytest.raises(TonemodelError, match="status 3: no disk"):
        read_audio(AudioSource(wav, command="echo no disk >&2; exit 3"))


def test_threads_do_not_disturb_each_other(wav):
    soundfile.write(wav, sine(44100, 44100), 44100)
    sources = [AudioSource(wav, start / 20) for start in range(16)]
    with ThreadPoolExecutor(4) as pool:
        for source, samples in zip(sources, pool.map(read_audio, sources), strict=True):
            np.testing.assert_array_equal(samples, read_audio(source))


def test_shared_audio(shared):
    for path in (shared / "formats/audio").iterdir():
        info = soundfile.info(path)
        assert frame_count(len(read_audio(AudioSource(path)))) == frame_count(info.frames, info.samplerate)
