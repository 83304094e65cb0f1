import numpy as np
import parselmouth
import pytest

from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.synthesis import Voice, synthesize
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import audio_seconds
from tonemodel.languages.registry import pronounce


@pytest.mark.parametrize("voice", [Voice(110), Voice(230, formant_scale=1.15)])
def test_praat_measures_the_stated_pitch(voice):
    samples, pitch, words = synthesize(voice, seed=1, seconds=5)
    track = parselmouth.Sound(samples.astype(float), 16000).to_pitch(0.01, 65, 450)
    heard = np.array([track.get_value_at_time((frame + 0.5) / 100) for frame in range(len(pitch))])
    both = (pitch > 0) & np.isfinite(heard)
    assert len(samples) == 160 * len(pitch)
    assert both.sum() > 0.95 * (pitch > 0).sum()
    assert np.quantile(np.abs(heard[both] / pitch[both] - 1), 0.9) < 0.02
    assert np.abs(samples).max() < 1
    assert np.abs(samples[: round(16000 * (words[0].start - 0.01))]).max() < 0.01


def test_tones_have_their_shapes():
    _, pitch, words = synthesize(Voice(), seed=2, seconds=20)
    ends = {tone: [] for tone in range(1, 6)}
    for syllable in (syllable for word in words for syllable in word.syllables):
        final = pitch[round(100 * syllable.phones[1].start) : round(100 * syllable.end)]
        ends[syllable.tone].append(12 * np.log2(final[[2, -1]] / Voice().pitch))
    high, rising, low, falling = (np.mean(ends[tone], 0) for tone in (1, 2, 3, 4))
    assert high.min() > 2 and low.max() < 0
    assert rising[1] > rising[0] + 2 and falling[1] < falling[0] - 4


def test_the_corpus_is_written_once_and_agrees_with_its_text(tmp_path):
    def read(seed=0):
        return read_corpus("demo", Skipped(), cache=tmp_path, utterances=11, speakers=5, seed=seed)

    utterances = read()
    stamps = [u.audio.path.stat().st_mtime_ns for u in utterances]
    assert read() == utterances
    assert [u.audio.path.stat().st_mtime_ns for u in utterances] == stamps
    assert not {u.audio.path for u in read(1)} & {u.audio.path for u in utterances}
    assert len(utterances) == 11
    assert sorted(split for split, _ in {(u.split, u.speaker) for u in utterances}) == ["dev", "test", *["train"] * 3]
    for utterance in utterances:
        assert pronounce(utterance.text) == [syllable.pinyin for syllable in utterance.syllables]
        assert utterance.words[-1].end < audio_seconds(utterance.audio)
    with pytest.raises(TonemodelError, match=r"data\.speakers"):
        read_corpus("demo", Skipped(), cache=tmp_path, speakers=1)
