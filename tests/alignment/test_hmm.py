import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from tonemodel.alignment.cache import AlignmentStore
from tonemodel.alignment.frame_units import SILENCE, frame_units
from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.records import Phone, Syllable
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import read_audio, resample
from tonemodel.formats.ctm import read_ctm
from tonemodel.formats.textgrid import read_textgrid
from tonemodel.inference.aligner import Aligner
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.languages.mandarin.units import unit_sets
from tonemodel.languages.words import Reading, SpokenWord


@pytest.fixture(scope="module")
def aligner():
    return Aligner.load()


@pytest.fixture(scope="module")
def demo(feature_cache):
    """Synthetic utterances, whose true times are known."""
    return read_corpus(layout="demo", skipped=Skipped(), cache=feature_cache, utterances=150, speakers=10, seed=0)


@pytest.fixture
def folder(demo, tmp_path):
    """Some of them as audio and text only. The first has another's transcript, and the second is far too short."""
    root = tmp_path / "corpus"
    for number, utterance in enumerate(demo[::4]):
        path = root / utterance.speaker / f"u{number}.wav"
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, read_audio(utterance.audio)[: 1600 if number == 1 else None], 16000)
        path.with_suffix(".lab").write_text(utterance.text if number else "日日出差去西藏吃西餐")
    return root


def spans(words):
    return np.array([(syllable.start, syllable.end) for word in words for syllable in word.syllables])


def test_finds_the_true_times_of_synthetic_speech(aligner, demo):
    errors = [spans(aligner.align(read_audio(u.audio), u.text).words) - spans(u.words) for u in demo[::10]]
    assert np.mean(abs(np.concatenate(errors)) <= 0.05) > 0.85


def test_silence_clicks_gain_and_rate_move_nothing(aligner, demo):
    samples, text = read_audio(demo[0].audio), demo[0].text
    padded = np.pad(samples / 20, 48000)
    padded[8000:8100] = padded[-100:] = np.random.default_rng(0).uniform(-1, 1, 100)
    found = aligner.align(resample(padded, 16000, 44100), text, 44100)
    np.testing.assert_allclose(spans(found.words) - 3, spans(aligner.align(samples, text).words), atol=0.035)


def test_a_foreign_word_is_left_unlabelled_and_shifts_nothing(aligner, demo):
    utterance = demo[0]
    words = [SpokenWord(w.text, tuple(Reading(s.base, s.tone, s.tone) for s in w.syllables)) for w in utterance.words]
    frames = aligner.checkpoint.recipe.compute(read_audio(utterance.audio))
    whole = aligner.backend.align_frames(frames, words).words
    found = aligner.backend.align_frames(frames, [words[0], SpokenWord("iPhone", ()), *words[2:]]).words
    assert [word.text for word in found] == [word.text for word in (whole[0], *whole[2:])]
    np.testing.assert_allclose(spans(found).mean(1), spans([whole[0], *whole[2:]]).mean(1), atol=0.05)


def test_phones_tile_syllables_whose_times_are_given(aligner, demo):
    words = demo[0].words
    found = aligner.backend.add_phones(aligner.checkpoint.recipe.compute(read_audio(demo[0].audio)), words)
    for ours, given in zip(replace(demo[0], words=found).syllables, demo[0].syllables, strict=True):
        assert replace(ours, phones=given.phones) == given
        assert [phone.start for phone in ours.phones] == [given.start, *(phone.end for phone in ours.phones[:-1])]
        assert [p.label for p in ours.phones] == [
            u.phone for u in unit_sets(MANDARIN)["toneme_bn"].spell(given.base, given.tone)
        ]


def test_several_threads_align_like_one_and_skip_the_same_utterance(aligner, demo, tmp_path, monkeypatch):
    utterances, found = [*demo[:3], replace(demo[3], text="ma1 " * 500, pinyin=None), *demo[4:8]], []
    for threads in "1", "3":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        skipped = Skipped()
        aligned = AlignmentStore(aligner.backend, tmp_path / threads).align(utterances, Pronouncer(), skipped)
        found.append([utterance for utterance, _ in aligned])
        assert len(skipped) == 1 and demo[3].id in skipped
    assert found[0] == found[1] and len(found[0]) == 7


def test_phones_are_cached_by_the_labels_and_times_that_they_fill(aligner, demo, tmp_path, capsys):
    store, shorter = AlignmentStore(aligner.backend, tmp_path), replace(demo[0], words=demo[0].words[1:])
    first = store.add_phones(demo[:2], Skipped())
    assert "of 2 utterances" in capsys.readouterr().err
    assert store.add_phones(demo[:2], Skipped()) == first and not capsys.readouterr().err
    assert len(store.add_phones([shorter], Skipped())[0].words) == len(shorter.words)


@pytest.mark.parametrize(
    ("samples", "text", "cause"),
    [
        (16000, "你好", "silent"),
        (800, "今天天气很好", "need at least"),
        (16000, "hello", "pronounced"),
        (16000, "", "no transcript"),
    ],
)
def test_what_cannot_be_aligned_is_explained(aligner, samples, text, cause):
    with pytest.raises(TonemodelError, match=cause):
        aligner.align(np.zeros(samples), text)


@pytest.mark.parametrize(
    ("units", "expected"),
    [("toneme_bn", "x x y A4 A4 A4 N N N"), ("initial_final", "x x ian4 ian4 ian4 ian4 ian4 ian4 ian4")],
)
def test_frame_units_follow_the_phones(units, expected):
    edges = [0.01, 0.03, 0.04, 0.07, 0.08, 0.10]
    phones = tuple(map(Phone, ["x", "y", "A", "N", "er"], edges, edges[1:]))
    first, *inside, last = frame_units([Syllable("xianr", 4, 0.01, 0.10, phones)], 11, unit_sets(MANDARIN)[units])
    assert first == last == SILENCE
    assert [unit_sets(MANDARIN)[units].inventory[unit].label for unit in inside] == expected.split()


def test_align_writes_its_files_flags_and_skips_and_then_uses_the_cache(cli, folder, tmp_path):
    assert "Aligning" in cli("align", "data=folder", f"data.root={folder}", "out=a").err
    assert [tier.name for tier in read_textgrid(tmp_path / "a/u2.TextGrid")] == ["words", "syllables", "phones"]
    assert (tmp_path / "a/confidence.tsv").read_text().splitlines()[1].split("\t")[::2] == ["u0", "1"]
    assert "need at least" in (tmp_path / "a/skipped.tsv").read_text()
    assert "Aligning 1 utterance\n" in cli("align", "data=folder", f"data.root={folder}", "out=b").err
    assert (tmp_path / "a/syllables.ctm").read_text() == (tmp_path / "b/syllables.ctm").read_text()


def test_another_accent_does_not_reuse_cached_alignments(cli, demo, tmp_path):
    (tmp_path / "corpus").mkdir()
    soundfile.write(tmp_path / "corpus/a.wav", read_audio(demo[0].audio), 16000)
    (tmp_path / "corpus/a.lab").write_text("星期", encoding="utf-8")
    for accent, syllable in ("mainland", "qi1"), ("taiwan", "qi2"):
        cli("align", "data=folder", f"data.root={tmp_path}/corpus", f"data.accent={accent}", f"out={tmp_path / accent}")
        (grid,) = (tmp_path / accent).rglob("*.TextGrid")
        assert f'"{syllable}"' in grid.read_text(encoding="utf-8")


def test_evaluate_aligns_by_itself_and_lists_the_wrong_transcript(cli, folder, demo_run, tmp_path):
    cli("evaluate", f"checkpoint={demo_run}", "data=folder", f"data.root={folder}", "out=a")
    assert json.loads((tmp_path / "a/metrics.json").read_text())["tone_accuracy"] > 0.7
    assert "does not seem to match" in (tmp_path / "a/skipped.tsv").read_text()
    assert "cannot align" in cli("align", f"checkpoint={demo_run}", fails=True).err


def test_a_verb_says_when_it_takes_only_the_test_split_by_default(cli, demo):
    words = "features", "features=contour"
    tests = sum(utterance.split == "test" for utterance in demo)
    assert f"Only the test split is used: {tests} of 150" in cli(*words).err
    assert "Only the test split" not in cli(*words, "data.split=test").err


def test_a_user_trains_an_aligner_from_audio_and_text(cli, folder, demo, tmp_path):
    data = "data=folder", f"data.root={folder}"
    cli(
        "train",
        "experiment=aligner",
        "model.components=1",
        "model.monophone_passes=4",
        "model.em_passes=1",
        *data,
        "out=own",
    )
    cli("align", "checkpoint=own", *data, "out=a")
    found = read_ctm(tmp_path / "a/syllables.ctm")
    pairs = [(found[f"u{n}"]["1"], u.words) for n, u in enumerate(demo[::4]) if n > 1]
    errors = np.concatenate([np.array([token[:2] for token in tokens]) - spans(words) for tokens, words in pairs])
    assert np.mean(abs(errors) <= 0.05) > 0.8


def test_gradient_epochs_are_refused(cli):
    assert "EM alone" in cli("train", "model=tone_hmm", "trainer.max_epochs=1", fails=True).err


def test_real_speech_agrees_with_the_benchmarks_alignment(aligner, shared, feature_cache):
    corpus = read_corpus(
        layout="commonvoice", root=shared / "corpora/commonvoice", skipped=Skipped(), cache=feature_cache
    )
    reference, errors = read_ctm(shared / "corpora/commonvoice/syllables.ctm"), []
    for utterance in [u for u in corpus if u.split == "dev"][::12]:
        found = aligner.align(read_audio(utterance.audio), utterance.text)
        assert not found.suspect
        errors.append(spans(found.words) - [token[:2] for token in reference[utterance.id]["1"]])
    assert np.mean(abs(np.concatenate(errors)) < 0.051) > 0.9
