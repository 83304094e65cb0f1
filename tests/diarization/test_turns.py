"""Segments and clusters of planted features: voices that differ in their mean, with known runs and pauses."""

from itertools import pairwise

import numpy as np
import pytest

from tonemodel.diarization.turns import find_turns

MEANS = np.random.default_rng(0).normal(0, 0.7, (4, 23))


def planted(speakers, pause, syllables=16, gap=8):
    """Features of turns with syllables of 20 voiced frames, and each frame's speaker, or -1."""
    random, owners = np.random.default_rng(1), [-1] * 100
    for speaker in speakers:
        owners += ([speaker] * 20 + [-1] * gap) * (syllables - 1) + [speaker] * 20 + [-1] * pause
    owners = np.array(owners)
    voiced = owners >= 0
    cepstra = random.normal(size=(len(owners), 23)) + MEANS[owners] * voiced[:, None]
    hz = np.where(voiced, 120 * np.exp(random.normal(0, 0.1, len(owners))), np.nan)
    return np.column_stack([10 + 5 * voiced + random.normal(0, 0.1, len(owners)), cepstra, hz]), owners


def frame_speakers(turns, length):
    assert all(left.start < left.stop <= right.start for left, right in pairwise(turns))
    assert turns[0].start >= 0 and turns[-1].stop <= length
    speakers = np.full(length, -1)
    for start, stop, speaker in turns:
        speakers[start:stop] = speaker
    return speakers


@pytest.mark.parametrize("pause", [200, 30, 5])
def test_each_turn_gets_its_speaker_even_if_the_pause_is_shorter_than_those_between_syllables(pause):
    speakers = [0, 1, 2, 0, 3, 1, 3, 2, 1, 0, 2, 3]
    frames, owners = planted(speakers, pause)
    turns = find_turns(frames)
    assert [turn.speaker for turn in turns] == speakers
    assert (frame_speakers(turns, len(owners)) == owners)[owners >= 0].all()


@pytest.mark.parametrize(("count", "syllables"), [(1, 1), (2, 3), (3, 16), (200, 16)])
def test_one_speaker_is_one_cluster_at_any_length(count, syllables):
    turns = find_turns(planted([1] * count, 150, syllables)[0])
    assert [turn.speaker for turn in turns] == [0] * count


def test_a_segment_keeps_some_silence_at_each_end():
    assert find_turns(planted([0], 300, syllables=1)[0]) == [(60, 160, 0)]


def test_speech_without_pauses_is_cut_between_syllables_into_segments_of_limited_length():
    frames, owners = planted([0], 100, syllables=300)
    turns = find_turns(frames)
    assert all(100 <= turn.stop - turn.start <= 1580 for turn in turns)
    assert (frame_speakers(turns, len(owners))[owners == 0] == 0).all()
    assert all(owners[turn.stop - 1] != 0 or owners[turn.stop] != 0 for turn in turns)


def test_unbroken_voicing_is_cut_too():
    frames, _ = planted([0], 0, syllables=200, gap=0)
    frames[100:, 0] += 2 * np.sin(np.arange(4000) / 5)
    frames[::7, 0] -= 1
    assert max(turn.stop - turn.start for turn in find_turns(frames)) <= 1580


def test_a_steady_hum_and_unvoiced_bursts_are_not_speech():
    hum, bursts = (planted([0, 1], 100)[0] for _ in range(2))
    hum[:, 0], hum[:, -1], bursts[:, -1] = 15, 100, np.nan
    assert find_turns(hum) == find_turns(bursts) == find_turns(hum[:1]) == []
