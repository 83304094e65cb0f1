"""Audio files as they come, through every extractor."""

import numpy as np
import pytest
import soundfile

import tonemodel
from tonemodel.errors import TonemodelError
from tonemodel.features.extractors.pitch.octaves import repair_octaves
from tonemodel.features.extractors.pitch.registry import TRACKERS, track_pitch
from tonemodel.features.recipe import EXTRACTORS, Recipe
from tonemodel.features.samples import as_recording
from tonemodel.formats.audio import AudioSource, read_audio

SETTINGS = {"pretrained": {"model": "openai/whisper-tiny", "layers": [1]}}
PITCHES = [*TRACKERS, "causal_pitch"]
RATES = [8000, 11_025, 16_000, 22_050, 44_100, 48_000]
KINDS = {
    "stereo": ("PCM_16", lambda x: np.c_[x, 0.5 * x]),
    "24-bit": ("PCM_24", lambda x: x),
    "float": ("FLOAT", lambda x: x),
    "float on the scale of integers": ("FLOAT", lambda x: 32768 * x),
    "mu-law": ("ULAW", lambda x: x),
    "clipped": ("PCM_16", lambda x: np.clip(20 * x, -1, 1)),
    "offset": ("PCM_16", lambda x: x + 0.4),
}


def voice(hz, rate):
    """Harmonics under a formant at 700 Hz, whose pitch at each sample is `hz`."""
    phase = 2 * np.pi * np.cumsum(hz) / rate
    return 0.1 * sum(np.sin(k * phase) / (1 + abs(k * hz - 700) / 300) for k in range(1, 16))


@pytest.fixture(scope="module")
def recipe():
    return Recipe({name: {"extractor": name, **SETTINGS.get(name, {})} for name in EXTRACTORS})


@pytest.fixture
def streams(tmp_path, recipe):
    """The pitch of each tracker for a file of these samples, once every stream has proved whole."""

    def extract(samples, rate, subtype="PCM_16"):
        soundfile.write(tmp_path / "a.wav", samples, rate, subtype)
        audio = read_audio(AudioSource(tmp_path / "a.wav"))
        raws, count = {}, int(np.ceil(100 * len(samples) / rate))
        whole = recipe.compute(audio, raws)
        found = {name: whole[:, columns] for name, columns in recipe.columns.items()}
        assert len(whole) == count
        assert [len(raw) for raw in raws.values()] == [-(-count // extractor.step) for extractor in recipe.extractors]
        assert all(np.isfinite(frames).all() for name, frames in found.items() if name not in PITCHES)
        return {name: found[name][:, 0] for name in TRACKERS}

    return extract


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("kind", KINDS)
def test_every_stream_of_a_short_file_has_the_same_frame_count(streams, kind, rate):
    subtype, change = KINDS[kind]
    for length in 400, 441, 1103, 4000:
        pitches = streams(change(voice(np.full(length, 200), rate)), rate, subtype)
    for pitch in pitches.values():
        assert np.nanmedian(pitch) == pytest.approx(200, rel=0.02)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize(("offset", "subtype"), [(0.0, "PCM_16"), (0.25, "PCM_16"), (0.0, "ALAW")])
def test_a_silent_file_has_no_pitch_and_finite_spectra(streams, rate, offset, subtype):
    for length in 400, rate:
        for pitch in streams(np.full(length, offset), rate, subtype).values():
            assert np.isnan(pitch).all()


@pytest.mark.parametrize("rate", [8000, 44_100])
@pytest.mark.parametrize("kind", KINDS)
def test_a_padded_vowel_has_pitch_only_where_it_sounds(streams, kind, rate):
    subtype, change = KINDS[kind]
    for pitch in streams(change(np.pad(voice(np.full(rate // 5, 200), rate), rate // 2)), rate, subtype).values():
        assert np.isnan(pitch[:47]).all() and np.isnan(pitch[73:]).all()
        np.testing.assert_allclose(pitch[53:67], 200, rtol=0.02)


@pytest.mark.parametrize("rate", [8000, 44_100])
@pytest.mark.parametrize("weak", [0.1, 0.25])
def test_deep_creak_leaves_the_spectra_finite_and_the_repaired_pitch_unhalved(streams, rate, weak):
    """Every other pulse is so weak that the trackers hear the octave below."""
    samples = voice(np.interp(np.arange(round(0.4 * rate)) / rate, [0, 0.16, 0.24, 0.4], [190, 140, 140, 200]), rate)
    creak = samples[round(0.16 * rate) : round(0.24 * rate)]
    creak *= np.where(np.arange(len(creak)) * 140 // rate % 2, weak, 0.6)
    samples = np.pad(samples, rate // 10)
    for tracker, tracked in streams(samples, rate).items():
        for pitch in repair_octaves(tracked), track_pitch(samples, rate, tracker):
            assert pitch[pitch > 0].min() > 120 and (pitch > 0).sum() >= 30


@pytest.mark.parametrize("dtype", ["float64", "int16", "int32"])
def test_samples_in_memory_equal_their_file(tmp_path, dtype):
    sound = voice(np.full(4000, 200), 44_100)
    soundfile.write(tmp_path / "a.wav", np.c_[sound, -0.5 * sound], 44_100)
    samples, rate = soundfile.read(tmp_path / "a.wav", dtype=dtype)
    for given, channel in (samples, None), (samples.T, 1):
        expected = read_audio(AudioSource(tmp_path / "a.wav", channel=channel))
        np.testing.assert_allclose(as_recording(given, rate, channel), expected, atol=1e-6)
    assert as_recording(np.array([0, 128, 192], np.uint8), 16_000).tolist() == [-1, 0, 0.5]
    with pytest.raises(TonemodelError, match="sample_rate"):
        as_recording(samples, 44.1)


@pytest.mark.parametrize("rows", [2, 8, 40])
def test_a_batch_is_never_mixed_down_as_if_it_were_stereo(rows):
    batch = np.random.default_rng(0).normal(0, 0.1, (rows, 8000))
    calls = (
        tonemodel.load("msptm").predict,
        lambda samples: tonemodel.Aligner.load().align(samples, "ma1"),
        lambda samples: track_pitch(list(samples), 16_000),
    )
    for call in calls:
        with pytest.raises(TonemodelError, match=r"(?s)(?=.*one recording at a time).*\(samples, channels\)"):
            call(batch)
    np.testing.assert_array_equal(as_recording(batch[:1], 16_000), as_recording(batch[0], 16_000))
