"""The inventory as plain data, and stored models against a change of Mandarin's."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import torch

from tonemodel.corpus.records import Syllable, Word
from tonemodel.errors import TonemodelError
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.classification import classify
from tonemodel.languages.inventory import ANY, Inventory
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.registry import default_inventory, language_of

STORED = Path(__file__).parents[1] / "checkpoints"
TOY = Inventory("toy", (1, 2, 3), ("", "k", "kw"), ("a", "ak"), ("a", "ka", "kwak"))


@pytest.mark.parametrize("inventory", [TOY, MANDARIN])
def test_an_inventory_survives_as_plain_data(inventory):
    assert Inventory.from_plain(json.loads(json.dumps(inventory.plain()))) == inventory


@pytest.mark.parametrize(
    ("base", "parts", "plain"),
    [("you", ("", "iou"), "you"), ("juan", ("j", "van"), "juan"), ("er", ("", "er"), "er"), ("her", ("h", "e"), "he")],
)
def test_mandarin_is_split_by_sound_and_erhua_counts_as_its_plain_syllable(base, parts, plain):
    assert MANDARIN.split(base) == parts
    assert MANDARIN.join(*MANDARIN.indices(base)) == plain == MANDARIN.bases[MANDARIN.base_index(base)]


def test_a_syllable_of_an_accent_has_parts_and_no_class():
    assert (MANDARIN.split("fong"), MANDARIN.base_index("fong")) == (("f", "ong"), ANY)
    assert (TOY.split("kak"), TOY.base_index("kak")) == (("k", "ak"), ANY)


@pytest.mark.parametrize(
    ("change", "cause"), [({"tones": (0, 1, 2)}, "numbered 1, 2"), ({"bases": ("ka", "po")}, "'po' is not a syllable")]
)
def test_an_inventory_that_contradicts_itself_is_refused(change, cause):
    with pytest.raises(TonemodelError, match=cause):
        replace(TOY, **change)


def test_each_language_reads_its_own_text():
    def said(inventory, text):
        return [[reading.pinyin for reading in word.readings] for word in language_of(inventory).words(text)]

    assert said(TOY, "Kwak3 a1 ka4 ka ma1") == [["kwak3"], ["a1"], [], [], []]
    assert said(MANDARIN, "你好") == [["ni2", "hao3"]]
    assert [language_of(MANDARIN).parse(token) for token in ("lǜ", "ma", "kwak3")] == [("lv", 4), ("ma", 0), None]


def change_mandarin(monkeypatch):
    """As a later release might: with a new base syllable, and the others renumbered."""
    later = replace(
        MANDARIN, bases=("fong", *MANDARIN.bases), onsets=MANDARIN.onsets[::-1], rimes=("x", *MANDARIN.rimes)
    )
    monkeypatch.setattr("tonemodel.languages.mandarin.inventory.MANDARIN", later)
    assert default_inventory() == later


@pytest.mark.parametrize("name", ["msptm", "word_prosody", "hmm", "tone_ctc", "shipped tone_encoder"])
def test_a_change_of_mandarin_leaves_a_stored_model_as_it_was(name, monkeypatch, tmp_path):
    """The shipped `tone_encoder` has a bigram, which numbers the base syllables."""

    def outputs(source):
        checkpoint = Checkpoint.load(source)
        frames = checkpoint.recipe.compute(read_audio(AudioSource(STORED / "clip.flac")))
        return checkpoint, classify(checkpoint.model, frames, words)

    words = [Word("", (Syllable(*row),)) for row in json.loads((STORED / "clip.json").read_text())]
    source = "tone_encoder" if name.startswith("shipped") else STORED / f"{name}.ckpt"
    before, expected = outputs(source)
    before.save(tmp_path / "format2.ckpt")

    change_mandarin(monkeypatch)
    for after, found in map(outputs, (source, tmp_path / "format2.ckpt")):
        assert after.inventory == before.inventory
        assert torch.equal(found, expected)


def test_a_stored_run_resumes_with_the_inventory_that_it_began_with(cli, monkeypatch):
    shutil.copytree(STORED / "run", "run")
    began_with = Checkpoint.load("run/last.ckpt").inventory
    change_mandarin(monkeypatch)
    cli("train", "resume=run", "trainer.max_epochs=2")
    assert Checkpoint.load("run/model.ckpt").inventory == began_with
