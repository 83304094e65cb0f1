"""A perturbed copy's labels still fit its audio."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile

from tonemodel.corpus.copies import perturbed_copies
from tonemodel.corpus.records import Phone, Syllable, Utterance, Word
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.formats.telephone import Call

SPEEDS = 0.85, 1.25


@pytest.fixture
def utterances(tmp_path):
    """Each is the same segment of a recording, with a 1 kHz tone from 0.5 to 0.8 s of the segment."""
    times = np.arange(3 * 16000) / 16000
    soundfile.write(tmp_path / "a.wav", 0.5 * np.sin(2000 * np.pi * times) * (abs(times - 1.65) < 0.15), 16000)
    words = (Word("妈", (Syllable("ma", 1, 0.5, 0.8, (Phone("m", 0.5, 0.6), Phone("a", 0.6, 0.8))),)),)
    return [Utterance(f"u{n}", AudioSource(tmp_path / "a.wav", 1, 2), "anna", "妈", words=words) for n in range(400)]


def test_the_times_and_frequencies_follow_the_speed(utterances):
    copies = list(perturbed_copies(utterances[:12], 1, SPEEDS))
    assert {copy.audio.call is None for copy in copies} == {False, True}
    for copy in copies:
        samples, (syllable,) = read_audio(copy.audio), copy.syllables
        loud = np.flatnonzero(abs(samples) > 0.7 * abs(samples).max()) / 16000
        assert (loud[0], loud[-1]) == pytest.approx((syllable.start, syllable.end), abs=0.01)
        assert (syllable.phones[0].start, syllable.phones[1].end) == (syllable.start, syllable.end)
        assert len(samples) == pytest.approx(16000 / copy.audio.speed, abs=2)
        assert abs(np.fft.rfft(samples, 32000)).argmax() / 2 == pytest.approx(1000 * copy.audio.speed, abs=2)
        assert (copy.text, syllable.pinyin) == ("妈", "ma1")


@pytest.mark.parametrize("amount", [0, 0.25, 1, 2.5])
def test_the_amount_is_the_mean_number_of_copies(utterances, amount):
    ids = [copy.id for copy in perturbed_copies(utterances, amount, SPEEDS)]
    assert len(set(ids) - {utterance.id for utterance in utterances}) == len(ids)
    assert len(ids) == pytest.approx(400 * amount, abs=30 * bool(amount % 1))


def test_a_copy_depends_on_nothing_but_its_utterance(utterances):
    assert set(perturbed_copies(utterances[:100:-3], 0.5, SPEEDS)) < set(perturbed_copies(utterances, 1.5, SPEEDS))


def test_another_speed_is_another_speaker_and_a_call_stays_a_call(utterances):
    called = [replace(u, audio=replace(u.audio, call=Call.draw(0, u.speaker, u.id))) for u in utterances]
    copies = list(perturbed_copies(called, 1, SPEEDS))
    assert all(copy.audio.call for copy in copies)
    assert len({copy.speaker for copy in copies} - {"anna"}) == len({copy.audio.speed for copy in copies}) > 20


def test_a_tempo_moves_the_times_and_keeps_the_frequencies(utterances):
    for copy in perturbed_copies(utterances[:6], 1, (1.1, 1.1), (1.5, 2.0)):
        samples, (syllable,) = read_audio(copy.audio), copy.syllables
        loud = np.flatnonzero(abs(samples) > 0.7 * abs(samples).max()) / 16000
        assert 1 / 2.0 <= len(samples) / 16000 <= 1 / 1.5
        assert (loud[0], loud[-1]) == pytest.approx((syllable.start, syllable.end), abs=0.03)
        assert abs(np.fft.rfft(samples, 32000)).argmax() / 2 == pytest.approx(1100, abs=5)
