"""The cache of audio that comes from a command."""

import numpy as np
import pytest
import soundfile

from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.store import FeatureStore
from tonemodel.formats.audio import AudioSource


@pytest.mark.parametrize(("name", "command"), [("a.wav", "cat <a.wav|cat"), ("a b.flac", "cat 'a b.flac'")])
def test_a_file_that_a_command_names_is_read_again_when_it_changes(tmp_path, monkeypatch, name, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wav.scp").touch()
    utterance = Utterance("a", AudioSource(tmp_path / "wav.scp", command=command), "anna")
    for seconds in 1, 2:
        soundfile.write(name, np.sin(np.arange(16000 * seconds) / 10) / 2, 16000)
        store = FeatureStore(Recipe({"level": {"extractor": "energy"}}), tmp_path / "cache")
        ((_, frames),) = store.stream([utterance], Skipped())
        assert len(frames) == 100 * seconds
