"""A cache file that is damaged, but has the right size, is made again."""

from types import SimpleNamespace

import numpy as np
import pytest

from tonemodel.alignment.cache import AlignmentStore
from tonemodel.corpus.demo import demo_corpus
from tonemodel.corpus.skipped import Skipped
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage import cache
from tonemodel.features.storage.store import FeatureStore
from tonemodel.formats.audio import read_audio
from tonemodel.inference.aligner import Aligner
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.search.asr.cache import ProposalCache
from tonemodel.search.asr.whisper import Proposal

RECIPE = Recipe({"energy": {"extractor": "energy"}})


def corpus(folder):
    return demo_corpus(folder, utterances=3, speakers=3)


def zero_the_middle(folder, pattern):
    paths = list(folder.rglob(pattern))
    assert paths
    for path in paths:
        data = path.read_bytes()
        path.write_bytes(data[: len(data) // 2] + bytes(16) + data[len(data) // 2 + 16 :])


def streamed(folder, utterances):
    return np.concatenate([frames for _, frames in FeatureStore(RECIPE, folder).stream(utterances, Skipped())])


def packed(folder, utterances):
    return np.array(FeatureStore(RECIPE, folder).pack(utterances, Skipped()).frames)


def demo_audio(folder, _):
    return np.concatenate([read_audio(utterance.audio) for utterance in corpus(folder)])


@pytest.mark.parametrize(("compute", "pattern"), [(streamed, "*.npy"), (packed, "*.pack"), (demo_audio, "*.wav")])
def test_zeroed_bytes_do_not_change_the_result(tmp_path, compute, pattern):
    utterances = corpus(tmp_path)
    expected = compute(tmp_path, utterances)
    zero_the_middle(tmp_path, pattern)
    np.testing.assert_array_equal(compute(tmp_path, utterances), expected)


def test_an_entry_with_the_contents_of_another_is_not_used(tmp_path):
    expected = streamed(tmp_path, utterances := corpus(tmp_path))
    first, second, _ = tmp_path.rglob("*.npy")
    first.write_bytes(second.read_bytes())
    np.testing.assert_array_equal(streamed(tmp_path, utterances), expected)


def test_an_entry_from_an_earlier_decoder_is_not_used(tmp_path, monkeypatch):
    utterances = corpus(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(cache, "DECODER_VERSION", 1)
        patch.setattr(cache, "read_audio", lambda source: read_audio(source)[:1600])
        assert len(packed(tmp_path, utterances)) == 30
    assert len(packed(tmp_path, utterances)) > 600


def test_an_alignment_with_another_digit_is_not_used(tmp_path):
    store, utterances = AlignmentStore(Aligner.load().backend, tmp_path), corpus(tmp_path)[:1]
    [(expected, _)] = store.align(utterances, Pronouncer(), Skipped())
    [path] = tmp_path.rglob("*.json")
    path.write_bytes(path.read_bytes().replace(b", 0.", b", 7.", 1))
    assert store.align(utterances, Pronouncer(), Skipped())[0][0].words == expected.words


def test_damaged_hypotheses_are_not_used(tmp_path):
    proposals, audio = ProposalCache(tmp_path, SimpleNamespace(cache_key=[])), corpus(tmp_path)[0].audio
    proposals.put(audio, None, [Proposal(np.arange(6).reshape(3, 2), np.ones((3, 2)), np.arange(3))])
    assert proposals.get(audio, None)[0].chosen.tolist() == [0, 1, 2]
    zero_the_middle(tmp_path, "*.npz")
    assert proposals.get(audio, None) is None
