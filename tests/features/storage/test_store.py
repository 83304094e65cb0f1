import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from tonemodel.corpus.records import Utterance
from tonemodel.corpus.skipped import Skipped
from tonemodel.corpus.synthesis import Voice, synthesize
from tonemodel.errors import TonemodelError
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage import cache
from tonemodel.features.storage.store import FeatureStore
from tonemodel.formats.audio import AudioSource, read_audio

PLAIN = {"cepstra": {"extractor": "mfcc"}, "pitch": {"extractor": "autocorrelation", "steps": ["log"]}}
BY_SPEAKER = {"pitch": {"extractor": "autocorrelation", "steps": ["pchip", "log", "speaker_norm"]}}


@pytest.fixture(scope="module")
def recordings():
    return [synthesize(Voice(pitch=(110, 230)[seed % 2]), seed, seconds=1).samples for seed in range(8)]


@pytest.fixture
def utterances(tmp_path, recordings):
    for index, samples in enumerate(recordings):
        soundfile.write(tmp_path / f"{index}.wav", samples, 16_000)
    return [Utterance(str(i), AudioSource(tmp_path / f"{i}.wav"), "ab"[i % 2]) for i in range(len(recordings))]


@pytest.fixture
def store(tmp_path):
    return lambda settings=PLAIN, workers=1: FeatureStore(Recipe(settings), tmp_path / "cache", workers)


@pytest.fixture
def decoded(monkeypatch):
    sources = []
    monkeypatch.setattr(cache, "read_audio", lambda source: sources.append(source) or read_audio(source))
    return sources


def streamed(store, utterances):
    return [frames for _, frames in store.stream(utterances, Skipped())]


def assert_fresh(features, utterances):
    for frames, utterance in zip(features, utterances, strict=True):
        np.testing.assert_array_equal(frames, Recipe(PLAIN).compute(read_audio(utterance.audio)))


@pytest.mark.parametrize("workers", [1, 2])
def test_stream_and_pack_equal_direct_computation(store, utterances, workers):
    assert_fresh(streamed(store(workers=workers), utterances), utterances)
    pack = store(workers=workers).pack(utterances, Skipped())
    assert_fresh(pack, utterances)
    assert pack.offsets.dtype == np.int64 and pack.offsets[-1] == len(pack.frames)
    assert isinstance(pack.frames, np.memmap) and not pack[-1].flags.writeable


def test_audio_is_decoded_once_and_again_only_for_settings_that_matter(store, utterances, decoded):
    store().fill(utterances, Skipped())
    for pitch in ({"threshold": 0.9, "steps": ["pchip"]}, {"output": "confidence"}, {"low_hz": 50}):
        store({"other": {"extractor": "autocorrelation", **pitch}}).fill(utterances, Skipped())
    assert len(decoded) == len(utterances)
    store({"pitch": {"extractor": "autocorrelation", "low_hz": 70}}).fill(utterances, Skipped())
    assert len(decoded) == 2 * len(utterances)


def test_a_later_recipe_is_extracted_from_the_same_decoding(store, utterances, decoded, tmp_path):
    cepstra, pitch = Recipe({"cepstra": {"extractor": "mfcc"}}), {"pitch": {"extractor": "neural"}}
    first = FeatureStore(cepstra, tmp_path / "cache", 1, also=Recipe(pitch))
    own, later = streamed(first, utterances), streamed(store(pitch), utterances)
    assert len(decoded) == len(utterances)
    for frames, recipe in (own[0], cepstra), (later[0], Recipe(pitch)):
        np.testing.assert_array_equal(frames, recipe.compute(read_audio(utterances[0].audio)))


def test_changed_audio_and_other_stretches_are_never_stale(store, utterances):
    path = utterances[0].audio.path
    store().pack(utterances, Skipped())
    status = path.stat()
    soundfile.write(path, soundfile.read(path)[0][::-1], 16_000)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert_fresh(store().pack(utterances, Skipped()), utterances)
    stretches = [replace(utterances[0], audio=AudioSource(path, *span)) for span in ((0, 0.5), (0.2, 0.5), (0.2, None))]
    assert_fresh(store().pack(stretches, Skipped()), stretches)


@pytest.mark.parametrize("kept", [0, 20, 200, -1])
def test_truncated_entries_and_packs_are_rebuilt(store, utterances, tmp_path, kept):
    store().pack(utterances, Skipped())
    for path in (tmp_path / "cache").rglob("*.*"):
        path.write_bytes(path.read_bytes()[:kept])
    assert_fresh(store().pack(utterances, Skipped()), utterances)


def test_a_reopened_pack_does_no_work_and_still_reports_its_skips(store, utterances, decoded, monkeypatch):
    bad = utterances[2].audio
    bad.path.write_text("not audio")
    store().pack(utterances, Skipped())
    decoded.clear()
    monkeypatch.delattr(Recipe, "shape_many")
    pack = store().pack(utterances, skipped := Skipped())
    assert pack.utterances == utterances[:2] + utterances[3:]
    assert [(skip.utterance, skip.file) for skip in skipped] == [("2", str(bad.path))]
    assert decoded == [bad]


def test_a_passing_failure_is_not_remembered(store, utterances, monkeypatch):
    def fail(source):
        raise TonemodelError("the share is offline")

    with monkeypatch.context() as patch:
        patch.setattr(cache, "read_audio", fail)
        assert store().pack(utterances, Skipped()).frames.shape == (0, 14)
    assert_fresh(store().pack(utterances, Skipped()), utterances)
    assert len(store().pack([], Skipped())) == 0


def test_a_pickled_pack_maps_the_same_file(store, utterances):
    pack = store().pack(utterances, Skipped())
    data = pickle.dumps(pack)
    assert len(data) < pack.frames.nbytes / 10
    assert_fresh(pickle.loads(data), utterances)


def test_speaker_norm_pools_each_speaker_and_ignores_unvoiced_recordings(store, utterances, tmp_path):
    soundfile.write(tmp_path / "silent.wav", np.zeros(80_000), 16_000)
    silent = Utterance("silent", AudioSource(tmp_path / "silent.wav"), "a")
    *found, filling = streamed(store(BY_SPEAKER), [*utterances, silent])
    logs = streamed(store({"pitch": {"extractor": "autocorrelation", "steps": ["pchip", "log"]}}), utterances)
    for speaker in (0, 1):
        pooled = np.concatenate(logs[speaker::2])
        np.testing.assert_allclose(
            np.concatenate(found[speaker::2]), (pooled - pooled.mean()) / pooled.std(), atol=1e-4
        )
    assert not filling.any()


def test_speaker_mean_is_known_only_where_the_speaker_has_enough_other_speech(store, utterances):
    pitch = {"extractor": "autocorrelation", "steps": ["log"]}
    settings = {"pitch": pitch, "mean": {**pitch, "steps": ["log", {"speaker_mean": {"seconds": 0.2}}]}}
    *known, stranger = streamed(store(settings), utterances[::2] + utterances[1:2])
    pitches, means = np.concatenate(known).T
    np.testing.assert_allclose(means, np.nanmean(pitches), atol=1e-5)
    assert np.isnan(stranger[:, 1]).all()
    np.testing.assert_array_equal(stranger, Recipe(settings).compute(read_audio(utterances[1].audio)))


def test_recordings_taken_alone_are_as_if_each_came_by_itself(store, utterances, tmp_path):
    store(BY_SPEAKER).pack(utterances, Skipped())
    pack = FeatureStore(Recipe(BY_SPEAKER), tmp_path / "cache", alone=True).pack(utterances, Skipped())
    np.testing.assert_array_equal(pack[3], Recipe(BY_SPEAKER).compute(read_audio(utterances[3].audio)))


def test_packs_tell_speakers_apart(store, utterances):
    apart = store(BY_SPEAKER).pack(utterances, Skipped())
    together = store(BY_SPEAKER).pack([replace(utterance, speaker="a") for utterance in utterances], Skipped())
    assert together[0].mean() < apart[0].mean() - 0.2


def test_two_runs_can_share_a_cache(store, utterances):
    with ThreadPoolExecutor(2) as pool:
        packs = list(pool.map(lambda _: store().pack(utterances, Skipped()), range(2)))
    for pack in packs:
        assert_fresh(pack, utterances)


def test_a_full_disk_ends_the_run_and_leaves_nothing_behind(store, utterances, tmp_path, monkeypatch):
    def fill_up(file, _):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", fill_up)
    with pytest.raises(TonemodelError, match=r"No space left on device.*cache=DIR"):
        store(workers=2).pack(utterances, Skipped())
    assert not list((tmp_path / "cache").rglob("*.*"))


def test_the_environment_chooses_folder_and_workers(monkeypatch, tmp_path):
    monkeypatch.delenv("TONEMODEL_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert cache.default_cache() == tmp_path / "tonemodel"
    monkeypatch.setenv("TONEMODEL_CACHE", str(tmp_path / "mine"))
    assert cache.default_cache() == tmp_path / "mine"
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert cache.default_workers() == 3
