"""Windows can neither replace nor delete a file that is mapped, by this process or by another."""

import errno
import os
import pickle
import weakref
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage import cache, store
from tonemodel.formats.audio import AudioSource, read_audio


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    maps, memmap, replace, unlink = weakref.WeakValueDictionary(), np.memmap.__new__, os.replace, os.unlink

    def mapped(*args, **kwargs):
        array = memmap(*args, **kwargs)
        return maps.setdefault(id(array), array)

    def refuse_if_mapped(source, target=None):
        if any(Path(array.filename) == Path(target or source) for array in maps.values()):
            raise PermissionError(errno.EACCES, "Access is denied", str(source), None, target and str(target))

    monkeypatch.setattr(np.memmap, "__new__", mapped)
    monkeypatch.setattr(os, "replace", lambda *paths: refuse_if_mapped(*paths) or replace(*paths))
    monkeypatch.setattr(os, "unlink", lambda path, **options: refuse_if_mapped(path) or unlink(path, **options))


@pytest.fixture
def pack(tmp_path):
    """Packs three recordings of noise."""
    utterances = [Utterance(str(i), AudioSource(tmp_path / f"{i}.wav"), "a") for i in range(3)]
    for utterance, samples in zip(utterances, np.random.default_rng(0).normal(0, 0.1, (3, 1600)), strict=True):
        soundfile.write(utterance.audio.path, samples, 16_000)
    features = store.FeatureStore(Recipe({"energy": {"extractor": "energy"}}), tmp_path / "cache", workers=1)
    return lambda: features.pack(utterances, Skipped())


@pytest.mark.parametrize("still_used", [False, True])
def test_a_pack_is_completed_while_its_earlier_version_is_mapped(pack, monkeypatch, tmp_path, still_used):
    def all_but_one(source):
        if source.path.name == "1.wav":
            raise TonemodelError("the share is offline")
        return read_audio(source)

    with monkeypatch.context() as patch:
        patch.setattr(cache, "read_audio", all_but_one)
        earlier = pack()
    assert len(earlier) == 2
    if not still_used:
        del earlier
    complete = pack()
    assert len(complete) == 3 and pack().path == complete.path
    assert len(list(tmp_path.glob("cache/packs/*"))) == 1 + still_used
    if still_used:  # a loader's worker opens the file again
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(earlier))[1], complete[2])


def test_two_runs_write_the_same_pack_at_once(pack, monkeypatch):
    write, others = store.write_pack, []

    def overtaken(*arguments):
        monkeypatch.setattr(store, "write_pack", write)
        others.append(pack())
        write(*arguments)

    monkeypatch.setattr(store, "write_pack", overtaken)
    own = pack()
    assert own.path == others[0].path
    np.testing.assert_array_equal(own.frames, others[0].frames)
