from itertools import product

import pytest

from tonemodel.corpus.readers import read_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.splits import training_splits
from tonemodel.errors import TonemodelError
from tonemodel.formats.intervals import Interval
from tonemodel.formats.textgrid import Tier, write_textgrid

PEOPLE = "anna", "bo", "cy", "dana", "eli", "fay"


def corpus(root, pattern, layout="folder", **options):
    """Six people on three days. Each file holds its person's name, which the reader never sees."""
    paths = []
    for number, ((index, who), day) in enumerate(product(enumerate(PEOPLE), (1, 2, 3))):
        place = ("kitchen", "garden", "office")[day - 1]
        folder = pattern.format(who=who, day=day, number=number, index=index, place=place, half=index % 2)
        paths.append(path := root / folder / f"{number}.wav")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{who} {number}")
    (root / "utterances.tsv").write_text("\n".join(["audio", *map(str, paths)]))
    (root / "wav.scp").write_text("".join(f"{path.stem} {path}\n" for path in paths))
    return read_corpus(layout, Skipped(), root, **options)


def who(utterance):
    return utterance.audio.path.read_text().split()[0]


def assert_nobody_is_divided(utterances):
    for seed in range(4):
        people = [set(map(who, split)) for split in training_splits(utterances, seed).values()]
        assert people[0] and people[1]
        assert sum(map(len, people)) == len(PEOPLE)


@pytest.mark.parametrize("layout", ["folder", "table", "kaldi"])
@pytest.mark.parametrize(
    "pattern",
    [
        "{who}/day{day}",
        "train/{who}/day{day}",
        "corpus/wav/{who}",
        "mandarin/{who}/2024-05-0{day}/wav",
        "day{day}/{who}",
        "第{day}天/{who}",
        "{who}_session{day}",
        "{who}_{day}",
        "{who}{day}",
        "student_{index}",
        "{who}/{number}",
        "{place}/speaker{index}",
        "S0{index}/{place}",
    ],
)
def test_one_person_stays_in_one_split(tmp_path, pattern, layout):
    utterances = corpus(tmp_path, pattern, layout)
    assert_nobody_is_divided(utterances)
    assert len({(u.speaker, who(u)) for u in utterances}) == len({u.speaker for u in utterances})


def test_a_persons_sessions_are_normalised_together(tmp_path):
    assert all(u.speaker == who(u) for u in corpus(tmp_path, "{who}/day{day}"))


def test_a_tier_that_every_file_has_is_no_person(tmp_path):
    for utterance in corpus(tmp_path, "{who}"):
        write_textgrid(utterance.audio.path.with_suffix(".TextGrid"), [Tier("ort", [Interval(0, 1, "你好")])], 1)
    assert_nobody_is_divided(corpus(tmp_path, "{who}"))


def test_people_in_two_regions_are_held_out_whole(tmp_path):
    assert_nobody_is_divided(corpus(tmp_path, "region{half}/{who}"))


@pytest.mark.parametrize(("pattern", "level"), [("{who}/{place}", 1), ("{place}/{who}", 2)])
def test_folders_that_can_be_read_in_two_ways_are_not_split_by_chance(tmp_path, pattern, level):
    utterances = corpus(tmp_path, pattern)
    with pytest.raises(TonemodelError, match=r"data\.speaker_level"):
        training_splits(utterances, 0)
    utterances = corpus(tmp_path, pattern, speaker_level=level)
    assert all(u.speaker == who(u) for u in utterances)
    assert_nobody_is_divided(utterances)
