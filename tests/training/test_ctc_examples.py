"""The examples of a CTC model, from utterances of any length."""

from pathlib import Path

import numpy as np
import pytest
import torch

from tonemodel.corpus.records import Syllable, Utterance, Word
from tonemodel.corpus.skipped import Skipped
from tonemodel.features.augmentation.waveform.registry import AUGMENTATIONS, build_augmentations
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.cache import writing
from tonemodel.features.storage.pack import Pack, write_pack
from tonemodel.formats.audio import AudioSource
from tonemodel.languages.inventory import ANY
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.languages.mandarin.pronunciation import Pronouncer
from tonemodel.training.utterances import LONGEST_FRAMES, CTCExamples
from tonemodel.training.waveforms import WaveformExamples, WaveformPath, as_speech


@pytest.fixture
def examples(tmp_path):
    def build(*recordings):
        """Each recording is its frames, and its text or its syllables' first frames. A feature numbers the frames."""
        utterances = [
            Utterance(str(number), AudioSource(Path("a.wav")), "anna", said)
            if isinstance(said, str)
            else Utterance(str(number), AudioSource(Path("a.wav")), "anna", words=tuple(map(word, said)))
            for number, (_, said) in enumerate(recordings)
        ]
        with writing(tmp_path / "pack") as path:
            write_pack(path, (np.arange(frames)[:, None] for frames, _ in recordings))
        found = CTCExamples(Pack(tmp_path / "pack", utterances, 1), skipped := Skipped(), Pronouncer(), MANDARIN)
        return found.fetch(np.arange(len(found))), {skip.utterance: skip.reason for skip in skipped}

    return build


def word(start):
    return Word("", (Syllable("ma", start % 4 + 1, start / 100, start / 100 + 0.2),))


@pytest.mark.parametrize("starts", [[*range(0, 9000, 21), *range(9100, 19_900, 23)], [15_000], [3, 19_970]])
def test_a_long_timed_utterance_is_cut_and_every_syllable_keeps_its_frames(examples, starts):
    (speech, readings, counts), skipped = examples((100, [10]), (20_000, starts))
    assert not skipped
    assert speech.lengths.max() <= LONGEST_FRAMES
    assert torch.equal(counts, speech.counts)
    edges = speech.frames[speech.spans - torch.tensor([0, 1]), 0]
    assert edges.tolist() == [[start, start + 19] for start in [10, *starts]]
    assert readings[:, 0, 1].tolist() == [start % 4 for start in [10, *starts]]


def waveforms(folder, *recordings):
    """Each recording is its cached frames and its syllables' first frames. The targets number the pack's frames."""
    utterances = [Utterance("a", AudioSource(Path("a.wav")), "anna", words=tuple(map(word, s))) for _, s in recordings]
    with writing(folder / "pack") as path:
        write_pack(path, (frames for frames, _ in recordings))
    pack = Pack(folder / "pack", utterances, 163)
    found = WaveformExamples(CTCExamples(pack, Skipped(), Pronouncer(), MANDARIN), np.arange(len(pack.frames)))
    return found.fetch(np.arange(len(found)))


def test_spans_and_targets_stay_on_their_samples_when_a_waveform_is_cut(tmp_path):
    frames, starts = np.arange(9100.0)[:, None].repeat(163, 1), [500, 2000, 3000, 7000, 7020]
    batch = waveforms(tmp_path, (frames[:100], [10]), (frames[100:], starts))
    assert len(batch.lengths) == 3 and batch.lengths.sum() < 6000
    speech = as_speech(torch.stack([batch.samples[:, ::160], batch.log_pitch, batch.targets], 2), batch).speech
    assert speech.frames[speech.spans[:, 0]].tolist() == [[first] * 3 for first in [10, *(100 + s for s in starts)]]


def test_silent_and_very_short_waveforms_give_finite_features(tmp_path):
    modules = build_augmentations({name: {"probability": 1.0} for name in AUGMENTATIONS})
    path = WaveformPath(
        Recipe({"mel": {"extractor": "whisper_mel"}, "f0": {"extractor": "neural", "threshold": 0}}), modules
    )
    silent, short = (path.cached.compute(np.full(size, level, np.float32)) for size, level in ((16000, 0), (481, 0.1)))
    assert path(waveforms(tmp_path, (silent, [5, 30, 60]), (short, [0])), augment=True)[0].isfinite().all()


def test_speaker_labels_and_event_markers_are_no_targets_without_times(examples):
    (_, readings, counts), _ = examples((300, "张三：今天（笑）天气[NOISE]很好"), (300, "今天天气很好"))
    assert counts.tolist() == [6, 6] and torch.equal(readings[:6], readings[6:])


def test_untimed_utterances_that_cannot_be_used_are_listed(examples):
    batch, skipped = examples((100, "na3r OK"), (LONGEST_FRAMES + 1, "你好"), (1, "你"), (100, "only Latin words"))
    assert batch.readings[:, 0].tolist() == [[MANDARIN.base_index("na"), 2], [ANY, ANY]]
    assert list(skipped) == ["1", "2", "3"]
    assert "aligner=" in skipped["1"]


def test_times_that_are_not_used_are_mentioned(examples, capsys):
    batch, _ = examples((100, [10]), (100, "你好"))
    assert (len(batch.speech.spans), batch.counts.tolist()) == (0, [1, 2])
    assert "1 of 2 utterances have times" in capsys.readouterr().err
