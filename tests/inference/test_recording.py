import weakref

import numpy as np
import pytest
import soundfile

import tonemodel
from tonemodel.corpus.synthesis import Voice, synthesize
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import resample
from tonemodel.inference import recording as prediction
from tonemodel.models.neural.ensemble import Ensemble


@pytest.fixture(scope="module")
def predictor():
    return tonemodel.load()


@pytest.fixture
def clip(tmp_path):
    """A stereo file at 44.1 kHz, and its text."""
    samples, _, words = synthesize(Voice(pitch=120), 3, 1.0)
    soundfile.write(tmp_path / "clip.wav", resample(samples, 16_000, 44_100)[:, None] * [1, 0.5], 44_100)
    return tmp_path / "clip.wav", " ".join(syllable.pinyin for word in words for syllable in word.syllables)


def test_stereo_integers_are_classified_and_aligned_as_their_file_is(predictor, clip):
    path, text = clip
    samples, rate = soundfile.read(path, dtype="int16")
    expected, heard = predictor.predict(path, text), predictor.predict(samples, text, rate)
    assert [one[:4] for one in heard] == [one[:4] for one in expected]
    np.testing.assert_allclose([one.probabilities for one in heard], [one.probabilities for one in expected], atol=1e-3)
    words = tonemodel.Aligner.load(checkpoint="aligner").align(samples, text, rate).words
    assert [(s.start, s.end) for word in words for s in word.syllables] == [one[:2] for one in expected]


def test_the_samples_are_freed_before_the_model_runs(predictor, clip, monkeypatch):
    read, find, recordings, alive = prediction.read_audio, Ensemble.analyse_many, [], []

    def read_and_watch(source):
        recordings.append(weakref.ref(samples := read(source).copy()))
        return samples

    def look_and_find(*arguments):
        alive.append(recordings[0]() is not None)
        return find(*arguments)

    monkeypatch.setattr(prediction, "read_audio", read_and_watch)
    monkeypatch.setattr(Ensemble, "analyse_many", look_and_find)
    assert predictor.predict(*clip)
    assert alive == [False]


def test_a_rate_for_a_file_and_a_model_without_tones_are_refused(predictor, clip):
    with pytest.raises(TonemodelError, match="its own sample rate"):
        predictor.predict(clip[0], sample_rate=8000)
    with pytest.raises(TonemodelError, match="has no tones"):
        tonemodel.load("aligner").predict(*clip)
