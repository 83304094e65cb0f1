import numpy as np
import pytest
import soundfile
import soxr

from tonemodel.corpus import identity
from tonemodel.corpus.demo import demo_corpus
from tonemodel.corpus.identity import Clip, Identifier
from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import training_splits
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.formats.containers import Track

RATE = 16000


@pytest.fixture(scope="module")
def speech(feature_cache):
    return [read_audio(u.audio) for u in demo_corpus(feature_cache, utterances=20)]


@pytest.fixture
def saved(tmp_path):
    def save(name, samples, rate=RATE, split=None, span=(), **options):
        soundfile.write(tmp_path / name, samples, rate, **options)
        return Utterance(name, AudioSource(tmp_path / name, *span), name, split=split)

    return save


def test_copies_in_other_formats_are_not_trained_on(speech, saved):
    held = saved("held.wav", speech[0], split="dev")
    decoded, rate = soundfile.read(saved("coded.mp3", speech[1], split="dev").audio.path)
    coded = Utterance("coded", AudioSource(held.audio.path.with_name("coded.mp3")), "coded", split="test")
    copies = [
        saved("a.flac", speech[0]),
        saved("b.wav", speech[0], subtype="PCM_24"),
        saved("c.aiff", speech[0], subtype="FLOAT"),
        saved("dual.wav", np.stack([speech[0]] * 2, 1)),
        saved("quiet.wav", speech[0] / 2),
        saved("48k.wav", soxr.resample(speech[0], RATE, 48000), 48000),
        saved("decoded.wav", decoded, rate),
        saved("delayed.wav", np.pad(decoded, (1105, 300)), rate),  # by a decoder that keeps MP3's padding
        saved("part.wav", np.concatenate([speech[2], speech[0]]), span=(len(speech[2]) / RATE,)),
    ]
    other, skipped = saved("other.wav", speech[3]), Skipped()
    assert [u.id for u in training_splits([held, coded, *copies, other], 0, skipped)["train"]] == ["other.wav"]
    assert len(skipped) == len(copies)


def test_different_clips_of_one_length_and_one_hum_do_not_match(speech, saved):
    time = np.arange(RATE) / RATE
    sounds = [samples[:RATE] + 0.05 * np.sin(2 * np.pi * 100 * time) for samples in speech if len(samples) >= RATE]
    sounds += [0.5 * np.sin(2 * np.pi * hertz * time) for hertz in (200, 210, 300)]
    clips = Identifier()([saved(f"{number}.wav", samples) for number, samples in enumerate(sounds)])
    assert len(clips) > 15
    assert [sum(one.shares_audio(other) for other in clips) for one in clips] == [1] * len(clips)


def test_a_line_of_an_earlier_release_is_matched_by_the_files_bytes(speech, saved):
    clip, other = Identifier()([saved("a.wav", speech[0]), saved("b.wav", speech[1])])
    assert Clip.parse(str(clip)) == clip
    earlier = Clip.parse(f"{clip.file} 0.0 inf -1 {clip.name}")
    assert (earlier.shares_audio(clip), earlier.shares_audio(other)) == (True, False)


def test_audio_is_decoded_again_only_if_it_or_its_cache_entry_has_changed(speech, saved, tmp_path, monkeypatch):
    decoded = []
    monkeypatch.setattr(identity, "read_audio", lambda *given: decoded.append(given) or read_audio(*given))
    utterances = [saved("a.wav", speech[0])]
    first = Identifier(tmp_path / "cache")(utterances)
    assert (Identifier(tmp_path / "cache")(utterances), len(decoded)) == (first, 1)
    (entry,) = (tmp_path / "cache").glob("*/*/*")
    entry.write_text(entry.read_text().replace(",", ",1", 1))
    assert (Identifier(tmp_path / "cache")(utterances), len(decoded)) == (first, 2)
    assert Identifier(tmp_path / "cache")([saved("a.wav", speech[1])]) != first


def test_a_lossy_recording_is_decoded_once_for_itself_and_its_segments(tmp_path, monkeypatch):
    soundfile.write(path := tmp_path / "a.ogg", np.random.default_rng(0).uniform(-0.3, 0.3, 64000), 16000)
    decoded, frames = [], Track._frames
    monkeypatch.setattr(Track, "_frames", lambda track, stream: decoded.append(track) or frames(track, stream))
    clips = Identifier(workers=2)([Utterance(str(n), AudioSource(path, n, n + 1), "anna") for n in range(4)])
    assert all(clip.recording and clip.own for clip in clips)
    assert len(decoded) == 1
