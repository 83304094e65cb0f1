from pathlib import Path

import pytest

from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import select_split, training_splits
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import AudioSource


def corpus(sizes, split=None):
    return [
        Utterance(f"{split}{speaker}-{number}", AudioSource(Path("a.wav")), f"{split}{speaker}", split=split)
        for speaker, size in enumerate(sizes)
        for number in range(size)
    ]


def sizes(splits):
    return [len(splits[name]) for name in ("train", "dev", "test")]


def test_speakers_are_kept_apart_whatever_the_order():
    utterances = corpus([5] * 20)
    splits = training_splits(utterances, 1)
    assert sizes(splits) == [80, 10, 10]
    assert sum(len({u.speaker for u in part}) for part in splits.values()) == 20
    assert all(u.split == name for name, part in splits.items() for u in part)
    assert training_splits(utterances[::-1], 1)["test"] == splits["test"][::-1]
    assert training_splits(utterances, 2)["test"] != splits["test"]


def test_a_large_speaker_stays_in_train():
    for seed in range(10):
        assert "None0" in {u.speaker for u in training_splits(corpus([30] + [5] * 14), seed)["train"]}


def test_own_splits_are_kept_and_only_dev_is_carved():
    test = corpus([3], "test")
    splits = training_splits(corpus([2] * 10, "train") + test, 0)
    assert (sizes(splits), splits["test"]) == ([18, 2, 3], test)
    assert sizes(training_splits(corpus([2] * 10, "train"), 0)) == [18, 2, 0]
    with pytest.raises(TonemodelError, match="only test"):
        training_splits(test, 0)


def test_too_few_speakers(capsys):
    assert sizes(training_splits(corpus([15, 5]), 0)) == [16, 2, 2]
    assert "Too few speakers" in capsys.readouterr().err
    assert sizes(training_splits(corpus([1]), 0)) == [1, 0, 0]


def test_held_out_audio_is_not_trained_on_under_any_name(tmp_path):
    for name, content in ("test", "1"), ("copy", "1"), ("talk", "2"), ("own", "3"):
        (tmp_path / name).write_text(content)
    (tmp_path / "link").symlink_to("test")

    def said(name, file, split, *span, **more):
        return Utterance(name, AudioSource(tmp_path / file, *span, **more), name, split=split)

    held = [said("t", "test", "test"), said("d", "talk", "dev", 10, 20, 0), said("p", "own", "test", command="x")]
    clean = [
        said("own", "own", "train"),
        said("next", "talk", "train", 19.9, 30),
        said("side", "talk", None, 10, 20, 1),
    ]
    leaks = [said(name, name, "train") for name in ("test", "copy", "link", "talk")]
    leaks += [said("part", "talk", None, 19, 40), said("pipe", "talk", "train", command="x")]
    skipped = Skipped()
    assert [u.id for u in training_splits(held + leaks + clean, 0, skipped)["train"]] == [u.id for u in clean]
    assert [skip.utterance for skip in skipped] == [u.id for u in leaks]
    with pytest.raises(TonemodelError, match="all of the training audio is also in dev or test"):
        training_splits(held + leaks[:1], 0)


def test_select_split():
    plain, train, test = corpus([2]), corpus([2], "train"), corpus([1], "test")
    assert select_split(plain, None) == plain
    assert select_split(train + test, None) == test
    assert select_split(train + test, "all") == train + test
    with pytest.raises(TonemodelError, match=r"data\.split=train or data\.split=all"):
        select_split(train, None)
    with pytest.raises(TonemodelError, match="Did you mean 'train'"):
        select_split(train, "trian")
