"""data.segment=true through the verbs, on a dialogue of two synthetic voices."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.synthesis import Voice, synthesize
from tonemodel.formats.audio import AudioSource
from tonemodel.pipelines.segments import segmented

VOICES = Voice(110), Voice(230, formant_scale=1.2)
ORDER = 0, 1, 0, 0, 1, 1, 0, 1
RATE = 16000


@pytest.fixture(scope="module")
def dialogue(tmp_path_factory):
    """A folder with `talk.wav`, and the syllables of each turn as (start, end, pinyin)."""
    root, pieces, turns = tmp_path_factory.mktemp("dialogue"), [], []
    for seed, voice in enumerate(ORDER):
        speech, offset = synthesize(VOICES[voice], seed, 3.0), sum(map(len, pieces)) / RATE
        turns.append([(s.start + offset, s.end + offset, s.pinyin) for word in speech.words for s in word.syllables])
        pieces += [speech.samples, np.zeros(RATE)]
    samples = np.concatenate(pieces)
    soundfile.write(root / "talk.wav", samples + np.random.default_rng(0).normal(0, 1e-3, len(samples)), RATE)
    return root, turns


def table(path):
    return {key: rest for key, *rest in map(str.split, Path(path).read_text("utf-8").splitlines())}


def segmenting(root):
    return "data=folder", f"data.root={root}", "data.segment=true"


def test_each_turn_is_a_segment_of_its_voice_and_kaldis_files_give_the_same_features(cli, dialogue):
    root, turns = dialogue
    cli("features", "features=mfcc_pitch", "format=npz", *segmenting(root), "out=cut")
    segments, speakers = table("cut/segments"), table("cut/utt2spk")
    assert list(segments) == list(speakers) == sorted(speakers) == sorted(speakers, key=speakers.get)
    in_time = sorted(segments, key=lambda key: float(segments[key][1]))
    assert [speakers[key] for key in in_time] == [[f"talk-speaker0{voice + 1}"] for voice in ORDER]
    for key, turn in zip(in_time, turns, strict=True):
        recording, start, end = segments[key]
        assert recording == "talk"
        assert turn[0][0] - 0.5 < float(start) <= turn[0][0] and turn[-1][1] <= float(end) < turn[-1][1] + 0.5

    Path("cut/wav.scp").write_text(f"talk {root / 'talk.wav'}\n")
    cli("features", "features=mfcc_pitch", "format=npz", "data=kaldi", "data.root=cut", "out=again")
    cut, again = np.load("cut/features.npz"), np.load("again/features.npz")
    assert list(cut) == list(segments) and all(np.array_equal(cut[key], again[key]) for key in cut)
    for voice in "01", "02":  # normalised by cluster, and neither by recording nor by segment
        own = [cut[key][:, :13] for key in cut if f"speaker{voice}" in key]
        assert abs(np.concatenate(own).mean(0)).max() < 0.01 < abs(own[0].mean(0)).max()
    assert "Kaldi data folder" in cli("features", *segmenting(root), "out=cut", fails=True).err


def test_transcribed_recordings_stay_whole_and_those_without_speech_are_listed(cli, tmp_path):
    (root := tmp_path / "anna").mkdir()
    speech = synthesize(VOICES[0], 0).samples
    noise = np.random.default_rng(0).normal(0, 0.1, 3 * RATE)
    hum = 0.1 * np.sin(2 * np.pi * 100 * np.arange(3 * RATE) / RATE)
    sounds = {"read": speech, "a word": speech[: RATE - 7], "silence": 0 * noise, "noise": noise, "hum": hum}
    for name, samples in {**sounds, "click": noise[:20]}.items():
        soundfile.write(root / f"{name}.wav", samples, RATE)
    (root / "broken.wav").write_bytes(b"RIFF")
    (root / "read.lab").write_text("ni3 hao3")
    cli("export", "checkpoint=toneme_mlp", "format=kaldi", *segmenting(root), "out=out")
    segments, speakers = table("out/segments"), table("out/utt2spk")
    word, read = segments
    assert list(table("out/posteriors.scp")) == [word, read]
    assert segments[read] == ["read", "0.000", f"{len(speech) / RATE:.3f}"] and speakers[read] == ["anna"]
    assert segments[word][::2] == ["a%20word", "0.999"] and speakers[word] == ["a%20word-speaker01"]
    reasons = {name: " ".join(rest) for name, rest in table("out/skipped.tsv").items()}
    assert all(reasons[name].endswith("no speech was found") for name in ("silence", "noise", "hum", "click"))
    assert "broken" in reasons


def test_rescore_finds_the_segments_of_decode_without_its_cache(cli, dialogue, hmm_run):
    data = segmenting(dialogue[0])
    cli("decode", f"checkpoint={hmm_run}", "adaptation=bias", "beam=8", "lattice_beam=1", *data, "out=first")
    cli("rescore", "checkpoint=msptm", "lattices=first/lattices", *data, "cache=fresh", "out=second")
    assert table("first/segments") == table("second/segments")
    assert list(table("second/hypotheses.txt")) == list(table("first/segments"))


def test_an_alignment_of_the_recording_is_divided_among_its_segments(cli, dialogue):
    root, turns = dialogue
    lines = [f"talk 1 {start:.3f} {end - start:.3f} {label}\n" for turn in turns for start, end, label in turn]
    Path("talk.ctm").write_text("".join(lines))
    cli("evaluate", "checkpoint=msptm", *segmenting(root), "data.alignments=talk.ctm", "out=out")
    assert json.loads(Path("out/metrics.json").read_text())["syllables"] == len(lines)


def test_sections_and_an_excerpt_keep_the_recordings_times(dialogue, feature_cache, monkeypatch):
    def cut(*utterances):
        return segmented(utterances, feature_cache, Skipped())

    def times(segments):
        return np.array([(segment.audio.start, segment.audio.end) for segment in segments])

    path = dialogue[0] / "talk.wav"
    whole = cut(Utterance("talk", AudioSource(path), ""))
    excerpt = Utterance("part", AudioSource(path, whole[1].audio.end + 0.1), "", recording="talk")
    assert times(cut(excerpt)) == pytest.approx(times(whole[2:]), abs=0.05)
    assert {segment.recording for segment in cut(excerpt)} == {"talk"}
    assert cut(*whole) == whole
    monkeypatch.setattr("tonemodel.inference.sections.SECTION_FRAMES", 1000)
    assert times(cut(Utterance("talk", AudioSource(path), ""))) == pytest.approx(times(whole), abs=0.05)


def test_mistakes_are_explained(cli, dialogue, tmp_path):
    for verb in "train", "align", "lm":
        assert "this verb needs one" in cli(verb, *segmenting(dialogue[0]), "out=out", fails=True).err
    assert "true or false" in cli("features", "data.segment=3", fails=True).err
    assert "reads no data" in cli("export", "checkpoint=toneme_mlp", "format=onnx", "data.segment=true", fails=True).err
    (quiet := tmp_path / "quiet").mkdir()
    soundfile.write(quiet / "a.wav", np.zeros(RATE), RATE)
    assert "no speech was found" in cli("features", *segmenting(quiet), fails=True).err
