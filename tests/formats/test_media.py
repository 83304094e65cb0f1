"""Containers, and files that are joined, unfinished or damaged."""

import io
import shlex
import struct
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from tonemodel.errors import TonemodelError
from tonemodel.formats import containers, media, spool
from tonemodel.formats.audio import AudioSource, audio_length, read_audio

seeded = settings(max_examples=25, derandomize=True, database=None, deadline=None)


def sine(hertz, seconds=1.0, rate=16000):
    return 0.5 * np.sin(2 * np.pi * hertz * np.arange(round(seconds * rate)) / rate)


def pitch(samples):
    return pytest.approx(np.abs(np.fft.rfft(samples)).argmax() * 16000 / len(samples), abs=4)


def encode(path, codec, pieces, rate=48000, video=False, container=None):
    """Write each (start in seconds, samples `[channels, n]`), after a video track that starts at 0."""
    with path.open("wb") as file, av.open(file, "w", format=container) as output:
        pictures = output.add_stream("mpeg4", 25, width=16, height=16) if video else None
        layout = ("mono", "stereo")[len(pieces[0][1]) - 1] if pieces else None
        sound = output.add_stream(codec, rate, layout=layout, bit_rate=64000) if pieces else None
        if pictures:
            picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8), "rgb24")
            output.mux([*pictures.encode(picture), *pictures.encode()])
        for start, samples in pieces:
            frame = av.AudioFrame.from_ndarray(np.array(samples, np.float32), "fltp", layout)
            frame.rate, frame.time_base, frame.pts = rate, Fraction(1, rate), round(start * rate)
            output.mux(sound.encode(frame))
        if sound:
            output.mux(sound.encode())
    return path


@pytest.mark.parametrize(
    "kind", ["m4a aac", "m4a alac", "aac aac", "webm libopus", "wma wmav2", "mp4 aac", "mkv ac3", "ts mp2", "mov aac"]
)
def test_containers_keep_their_channels_and_times(tmp_path, kind):
    suffix, codec = kind.split()
    left = np.concatenate([sine(200, 0.5, 48000), sine(300, 0.5, 48000)])
    video = suffix in ("mp4", "mkv", "ts", "mov")
    path = encode(tmp_path / f"a.{suffix}", codec, [(0, [left, sine(500, 1, 48000)])], video=video)
    path = path.rename(tmp_path / "录音.wav")  # the content decides
    assert len(read_audio(AudioSource(path))) == pytest.approx(16000, abs=1200)  # codecs pad their frames
    assert pitch(read_audio(AudioSource(path, 0.1, 0.4, 0))) == 200
    assert pitch(read_audio(AudioSource(path, 0.6, 0.9, 0))) == 300
    assert pitch(read_audio(AudioSource(path, channel=1))) == 500


def test_audio_stays_on_the_clock_of_its_video(tmp_path):
    pieces = [(1, [sine(200, 0.5)]), (2, [sine(300, 0.5)])]
    samples = read_audio(AudioSource(encode(tmp_path / "a.mkv", "pcm_s16le", pieces, 16000, video=True)))
    expected = np.concatenate([np.zeros(16000), sine(200, 0.5), np.zeros(8000), sine(300, 0.5)])
    np.testing.assert_allclose(samples, expected, atol=1e-4)


def test_a_stream_may_change_its_rate_and_channels(tmp_path):
    first = encode(tmp_path / "1.aac", "aac", [(0, [sine(200, 1, 48000)] * 2)])
    second = encode(tmp_path / "2.aac", "aac", [(0, [sine(300, 1, 32000)])], 32000)
    first.write_bytes(first.read_bytes() + second.read_bytes())
    samples = read_audio(AudioSource(first))
    assert (pitch(samples[:16000]), pitch(samples[-14000:])) == (200, 300)
    assert len(samples) == pytest.approx(32000, abs=2000)


@pytest.mark.parametrize(
    ("magic", "frame", "rate"), [(b"#!AMR\n", b"\x3c" * 32, 8000), (b"#!AMR-WB\n", b"\x44" * 61, 16000)]
)
def test_amr_has_20_ms_in_each_frame(tmp_path, magic, frame, rate):
    (tmp_path / "a.amr").write_bytes(magic + frame * 50)
    assert audio_length(AudioSource(tmp_path / "a.amr")) == (rate, rate)


def shorten_sphere(coding, sample_type, values):
    """A SPHERE file of values `[n, channels]`, in shorten's blocks of 256 with first differences (Robinson, 1994)."""

    def unsigned(value, bits):
        return "0" * (value >> bits) + "1" + f"{value:032b}"[32 - bits :]

    def number(value):
        return unsigned(value.bit_length(), 2) + unsigned(value, value.bit_length())

    stream = "".join(map(number, (sample_type, values.shape[1], 256, 0, 0, 0)))
    for block in np.diff(values, axis=0, prepend=0).reshape(-1, 256, values.shape[1]):
        for channel in block.T.tolist():
            stream += (
                unsigned(1, 2) + unsigned(7, 3) + "".join(unsigned(2 * d if d >= 0 else ~d * 2 + 1, 8) for d in channel)
            )
    stream += unsigned(4, 2)
    stream += "0" * (-len(stream) % 32)
    size, order = (2, "-s2 01") if coding == "pcm" else (1, "-s1 1")
    coding += ",embedded-shorten-v2.00"
    header = (
        f"NIST_1A\n   1024\nchannel_count -i {values.shape[1]}\nsample_count -i {len(values)}\nsample_rate -i 8000\n"
    )
    header += (
        f"sample_n_bytes -i {size}\nsample_byte_format {order}\nsample_coding -s{len(coding)} {coding}\nend_head\n"
    )
    return header.encode().ljust(1024) + b"ajkg\x02" + int(stream, 2).to_bytes(len(stream) // 8, "big")


def test_shorten_sphere(tmp_path, monkeypatch):
    path = tmp_path / "a.sph"
    values = (4000 * np.stack([sine(200, 2.56, 8000), sine(300, 2.56, 8000)], 1)).astype(int)
    path.write_bytes(shorten_sphere("pcm", 5, values))
    np.testing.assert_array_equal(read_audio(AudioSource(path, channel=1), 8000) * 32768, values[:, 1])

    steps = np.arange(512).reshape(256, 2) % 128  # shorten counts the steps of µ-law up from zero, which is 0xFF
    path.write_bytes(shorten_sphere("ulaw", 8, steps))
    codes = io.BytesIO(bytes((255 - steps[:, 1]).tolist()))
    expected = soundfile.read(codes, samplerate=8000, channels=1, format="RAW", subtype="ULAW")[0]
    np.testing.assert_array_equal(read_audio(AudioSource(path, channel=1), 8000), expected)
    monkeypatch.setattr(media, "MAX_SHORTEN_SAMPLES", 255)
    with pytest.raises(TonemodelError, match="unpacks to more than 255"):
        read_audio(AudioSource(path.rename(tmp_path / "b.sph")))


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "MAX_DECODED_BYTES", 50_000)
    with pytest.raises(TonemodelError, match=r"a\.m4a: the audio unpacks to more than"):
        read_audio(AudioSource(encode(tmp_path / "a.m4a", "alac", [(0, [np.zeros(48000)])]), 0.5))


def test_a_silent_film_is_named(tmp_path):
    with pytest.raises(TonemodelError, match=r"a\.mp4: the file has no audio track"):
        read_audio(AudioSource(encode(tmp_path / "a.mp4", None, [], video=True)))


def test_ffmpeg_reads_the_given_file_and_no_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    other = encode(tmp_path / "other.aac", "aac", [(0, [sine(200, 1, 48000)])])
    playlists = {
        "a.m3u8": f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{other}\n#EXT-X-ENDLIST\n",
        "a.mp4": "ffconcat version 1.0\nfile other.aac\n",
    }
    for name, text in playlists.items():
        (tmp_path / name).write_text(text)
        with pytest.raises(TonemodelError, match="playlist"):
            read_audio(AudioSource(tmp_path / name))
    like_url = encode(tmp_path / "own.aac", "aac", [(0, [sine(300, 1, 48000)])]).rename("file:other.aac")
    assert pitch(read_audio(AudioSource(like_url))) == 300


@pytest.mark.parametrize("kind", ["m4a aac", "webm libopus", "aac aac"])
def test_damage_gives_samples_or_our_own_error(tmp_path, kind):
    suffix, codec = kind.split()
    original = encode(tmp_path / f"a.{suffix}", codec, [(0, [sine(200, 0.2, 48000)])]).read_bytes()

    @seeded
    @given(st.integers(0, len(original)), st.sampled_from([1, 4, 9999]), st.binary(max_size=4))
    def damage(start, removed, inserted):
        path = tmp_path / f"{start}-{removed}-{inserted.hex()}"
        path.write_bytes(original[:start] + inserted + original[start + removed :])
        with suppress(TonemodelError):
            assert np.abs(read_audio(AudioSource(path, end=0.2))).max() < 2

    damage()


def test_an_unfinished_wav_is_read_to_its_end(tmp_path):
    @seeded
    @given(st.sampled_from([0, 600, 0x7FFFF000, 0xFFFFFFFF]), st.sampled_from(["PCM_16", "PCM_24", "FLOAT", "ULAW"]))
    def unfinished(size, subtype):
        soundfile.write(path := tmp_path / "a.wav", sine(200), 16000, subtype)
        expected, data = soundfile.read(path, dtype="float32")[0], bytearray(path.read_bytes())
        at = data.index(b"data") + 4
        data[4:8], data[at : at + 4] = struct.pack("<I", min(size + at - 4, 0xFFFFFFFF)), struct.pack("<I", size)
        path.write_bytes(data)
        np.testing.assert_array_equal(read_audio(AudioSource(path)), expected)
        np.testing.assert_array_equal(read_audio(AudioSource(path, 0.5)), expected[8000:])

    unfinished()


@pytest.mark.parametrize("tail", [b"LIST\x88\x13\0\0" + b"x" * 5000, b"ID3" + b"x" * 5000], ids=["chunk", "tag"])
def test_metadata_after_the_samples_is_not_audio(tmp_path, tail):
    for length in 100, 0:
        soundfile.write(path := tmp_path / "a.wav", np.zeros(length), 16000)
        path.write_bytes(path.read_bytes() + tail)
        if length:
            assert len(read_audio(AudioSource(path))) == length
    with pytest.raises(TonemodelError, match="no samples"):
        read_audio(AudioSource(path))


def test_a_streamed_flac_has_no_length(tmp_path):
    soundfile.write(path := tmp_path / "a.flac", sine(200), 16000)
    data = path.read_bytes()
    path.write_bytes(data[:22] + bytes(4) + data[26:])
    np.testing.assert_allclose(read_audio(AudioSource(path)), sine(200), atol=1e-4)


@pytest.mark.parametrize(
    ("gain", "offset", "expected"), [(-1, 0, 1), (-0.6, 0, 1), (-1, 0.4, 1), (0, 0, 0.5), (1, 0, 1)]
)
def test_channels_that_cancel_give_the_louder_one(tmp_path, gain, offset, expected):
    soundfile.write(tmp_path / "a.wav", np.stack([sine(200), gain * sine(200)], 1) + offset, 16000, "FLOAT")
    assert read_audio(AudioSource(tmp_path / "a.wav")).std() == pytest.approx(expected * sine(200).std(), 1e-4)


def test_a_command_runs_once_for_all_segments_and_few_outputs_are_kept(tmp_path, monkeypatch):
    soundfile.write(wav := tmp_path / "a.wav", sine(200), 16000, "FLOAT")
    command = f"echo >> {shlex.quote(str(tmp_path / 'runs'))}; cat {shlex.quote(str(wav))}"
    sources = [AudioSource(wav, n / 8, (n + 1) / 8, command=command) for n in range(8)]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(np.concatenate(list(pool.map(read_audio, sources))), sine(200), atol=1e-6)
    assert (tmp_path / "runs").read_text() == "\n"
    monkeypatch.setattr(spool, "_KEPT_BYTES", 1000)
    read_audio(AudioSource(wav, command=f"cat {shlex.quote(str(wav))}"))
    read_audio(sources[0])
    assert (tmp_path / "runs").read_text() == "\n\n"


def test_audio_that_was_decoded_for_its_length_is_not_decoded_again(tmp_path, monkeypatch):
    source = AudioSource(encode(tmp_path / "a.webm", "libopus", [(0, [sine(200, 1, 48000)])]))
    expected = read_audio(source)
    audio_length(source)
    monkeypatch.delattr(containers.Track, "_frames")
    np.testing.assert_array_equal(read_audio(source), expected)


def saved(samples, kind, rate=16000):
    buffer, (container, subtype) = io.BytesIO(), kind.split()
    soundfile.write(buffer, samples, rate, subtype, format=container)
    return buffer.getvalue()


def read_consistently(path):
    """The samples, after checking that the length and a late segment agree with them."""
    samples, (length, rate) = read_audio(AudioSource(path)), audio_length(AudioSource(path))
    original = read_audio(AudioSource(path), rate)
    assert len(original) == length
    np.testing.assert_array_equal(read_audio(AudioSource(path, (length - 5000) / rate), rate), original[-5000:])
    with media.open_media(path) as track:
        assert track.seconds() == pytest.approx(length / rate, abs=0.1)
    return samples


MP3 = "MP3 MPEG_LAYER_III"
TAG = b"ID3\3\0\0\0\0\x20\0" + np.random.default_rng(0).bytes(4096)  # as with a cover picture


@pytest.mark.parametrize("kind", ["OGG VORBIS", "OGG OPUS", MP3, "WAV PCM_16"])
@pytest.mark.parametrize(("rate", "channels"), [(16000, 1), (48000, 1), (24000, 2)])
def test_joined_files_are_read_whole_and_on_time(tmp_path, kind, rate, channels, capsys):
    first, second = saved(sine(200), kind), saved(np.tile(sine(300, 2, rate), (channels, 1)).T, kind, rate)
    tag = TAG + bytes(500) if kind == MP3 else b""
    (path := tmp_path / "a").write_bytes(tag + first + tag + second + first)
    samples = read_consistently(path)
    assert len(samples) == pytest.approx(64000, abs=16)
    assert [pitch(part) for part in np.split(samples, [16000, 48000])] == [200, 300, 200]
    assert not capsys.readouterr().err


def test_an_mp3_without_a_length_header_is_read_whole(tmp_path, capsys):
    loud_then_quiet = np.r_[np.random.default_rng(0).uniform(-0.5, 0.5, 16000), np.zeros(64000), sine(300)]
    data = saved(loud_then_quiet, MP3)
    (path := tmp_path / "a.mp3").write_bytes(data[data.index(data[:2], data.index(b"LAME")) :])
    samples = read_consistently(path)
    assert len(samples) == pytest.approx(96000, abs=2000)  # the codec's delay is stored only in that header
    assert pitch(samples[-12000:]) == 300
    assert not capsys.readouterr().err


@pytest.mark.parametrize("kind", ["ts mp2", "ts aac", "mkv aac", "flv aac", "mpg mp2", "webm libopus"])
@pytest.mark.parametrize("start", [2, 30])
def test_a_gap_in_the_timestamps_is_silence(tmp_path, kind, start):
    suffix, codec = kind.split()
    pieces = [(0, [sine(200, 0.96, 48000)]), (start, [sine(300, 1.92, 48000)])]
    samples = read_consistently(encode(tmp_path / f"a.{suffix}", codec, pieces))
    assert len(samples) / 16000 == pytest.approx(start + 1.92, abs=0.1)
    assert pitch(samples[-16000:]) == 300


def test_programmes_with_their_own_clocks_follow_each_other(tmp_path):
    parts = [encode(tmp_path / "a.ts", "mp2", [(at, [sine(200, 0.96, 48000)])]).read_bytes() for at in (50, 9000, 0)]
    (tmp_path / "a.ts").write_bytes(b"".join(parts))
    assert len(read_consistently(tmp_path / "a.ts")) == pytest.approx(3 * 0.96 * 16000, abs=1600)


NOISE = np.random.default_rng(0).uniform(-0.3, 0.3, 96000)


@pytest.mark.parametrize("kind", ["WAV PCM_16", "AIFF PCM_16", "AU ULAW", "NIST PCM_16", "OGG VORBIS", "OGG OPUS", MP3])
def test_a_file_that_is_cut_off_is_read_up_to_there_and_named(tmp_path, kind, capsys):
    (path := tmp_path / "whole").write_bytes(data := saved(NOISE, kind))
    assert len(read_consistently(path)) == len(NOISE)
    assert not capsys.readouterr().err
    (path := tmp_path / "part").write_bytes(data[: len(data) * 2 // 3 + 1])
    assert len(NOISE) / 3 < len(read_consistently(path)) < len(NOISE) * 0.7
    assert "part is cut off" in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize("kind", ["OGG VORBIS", "OGG OPUS"])
def test_a_damaged_page_does_not_shift_what_follows(tmp_path, kind, capsys):
    data = saved(NOISE, kind)
    (path := tmp_path / "a").write_bytes(data[: len(data) // 2] + bytes(50) + data[len(data) // 2 + 50 :])
    assert len(read_consistently(path)) == pytest.approx(len(NOISE), abs=800)
    assert "is damaged" in " ".join(capsys.readouterr().err.split())


def test_a_flac_is_exact_or_refused(tmp_path):
    data, middle = saved(NOISE, "FLAC PCM_24"), 100_000
    for name, good in {"plain": data, "tagged": TAG + data + b"TAG" + bytes(125)}.items():
        (tmp_path / name).write_bytes(good)
        np.testing.assert_allclose(read_consistently(tmp_path / name), NOISE, atol=2**-22)
    for number, bad in enumerate([data[:middle], data[:middle] + bytes(9) + data[middle + 9 :], data + data]):
        (path := tmp_path / str(number)).write_bytes(bad)
        with pytest.raises(TonemodelError, match="damaged"):
            read_audio(AudioSource(path))


@pytest.mark.parametrize("kind", ["WAV PCM_24", "FLAC PCM_16", "NIST ULAW"])
def test_segments_of_lossless_audio_need_no_temporary_file(tmp_path, kind, monkeypatch):
    (path := tmp_path / "a").write_bytes(saved(NOISE, kind))
    monkeypatch.setattr(containers, "MAX_DECODED_BYTES", 0)
    expected = soundfile.read(path, dtype="float32")[0]
    for first in (1, 4095, 4096, 50_001, 94_300, 95_999):
        segment = read_audio(AudioSource(path, first / 16000, first / 16000 + 0.25))
        np.testing.assert_array_equal(segment, expected[first : first + 4000])


def test_a_coding_that_ffmpeg_gets_wrong_is_refused(tmp_path):
    (path := tmp_path / "a.wav").write_bytes(saved(sine(200), "WAV G721_32"))
    with pytest.raises(TonemodelError, match="convert it"):
        read_audio(AudioSource(path))


@pytest.mark.parametrize(
    ("name", "seconds"),
    [("chained.ogg", 8), ("chained.opus", 8), ("joined.mp3", 12), ("vbr_no_xing.mp3", 20), ("gap.ts", 4)],
)
def test_shared_cases(shared, name, seconds):
    samples = read_consistently(shared / "cases/faults/audio" / name)
    assert len(samples) / 16000 == pytest.approx(seconds, abs=0.05)
    assert (np.abs(samples) > 0.1).argmax() / 16000 == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize("kind", ["mp3 libmp3lame", "aac aac", "ac3 ac3"])
def test_a_loss_that_would_shift_the_rest_is_refused(tmp_path, kind):
    suffix, codec = kind.split()
    data = encode(path := tmp_path / f"a.{suffix}", codec, [(0, [np.tile(NOISE, 2)])]).read_bytes()
    path.write_bytes(data[:12000] + bytes(4000) + data[16000:])
    with pytest.raises(TonemodelError, match="damaged"):
        read_audio(AudioSource(path))


@pytest.mark.parametrize(("start", "video"), [(0, True), (5, False)])
def test_only_a_matroska_file_that_is_cut_off_is_named(tmp_path, capsys, start, video):
    read_consistently(path := encode(tmp_path / "a.mkv", "aac", [(start, [NOISE])], video=video))
    assert not capsys.readouterr().err
    path.write_bytes(path.read_bytes()[:9000])
    read_audio(AudioSource(path))
    assert "is cut off" in " ".join(capsys.readouterr().err.split())
