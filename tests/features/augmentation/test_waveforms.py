"""The modules of `augment=`. Praat measures the pitch of what they make."""

from pathlib import Path

import numpy as np
import parselmouth
import pytest
import soundfile
import torch
from torch.nn import functional as F

import tonemodel
from tonemodel.corpus.skipped import Skipped
from tonemodel.errors import TonemodelError
from tonemodel.features.augmentation.waveform.batch import Waveforms
from tonemodel.features.augmentation.waveform.psola import resynthesise
from tonemodel.features.augmentation.waveform.registry import AUGMENTATIONS, build_augmentations
from tonemodel.formats.audio import AudioSource, read_audio

MILD = {"room": {"seconds": 0.05}, "noise": {"low_db": 44.0}, "tempo": {"slowest": 0.7, "fastest": 0.8}}


def hz_of(syllable):
    return 130 + 12 * syllable


def buzzes(*clips):
    """Each clip is its frames and its spans. Syllable n is a buzz at `hz_of(n)`, with the base n and target n + 1."""
    lengths, counts = torch.tensor([(length, len(spans)) for length, spans in clips]).T
    owners, spans = (
        torch.repeat_interleave(counts),
        torch.tensor([span for _, own in clips for span in own]).view(-1, 2),
    )
    targets = torch.zeros(len(clips), -(-lengths.max() // 8) * 8, dtype=torch.long)
    for number, (row, (start, stop)) in enumerate(zip(owners, spans, strict=True)):
        targets[row, start:stop] = number + 1
    hz = hz_of((targets - 1).clamp_min(0)).float()
    phase = 2 * torch.pi / 16000 * hz.repeat_interleave(160, 1).double().cumsum(1)
    samples = sum((k * phase).cos() / k for k in range(1, 16)).float() * 0.1 * (targets > 0).repeat_interleave(160, 1)
    return Waveforms(
        samples=samples,
        lengths=lengths,
        log_pitch=hz.log(),
        confidence=(targets > 0).float(),
        targets=targets,
        register=torch.full(lengths.shape, torch.nan),
        synthetic=torch.zeros(len(clips), dtype=torch.bool),
        owners=owners,
        readings=F.pad(torch.arange(len(spans))[:, None, None], (0, 1)),
        table=F.pad(spans, (0, 4)),
    )


def module(name, **settings):
    return build_augmentations({name: {"probability": 1.0, **settings}})[name]


def praat(samples):
    """The log pitch of each frame, or NaN."""
    track = parselmouth.Sound(np.pad(samples.double(), 1600), 16000).to_pitch_ac(0.005, 60, pitch_ceiling=700)
    return torch.tensor([track.get_value_at_time(0.105 + frame / 100) for frame in range(len(samples) // 160)]).log()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", AUGMENTATIONS)
def test_spans_targets_and_pitch_follow_the_sound(name, seed):
    sentence = [(10 + 40 * place, 38 + 40 * place) for place in range(5)]
    before = buzzes((230, sentence), (60, [(20, 45)]), (95, [(8, 30), (50, 80)]))
    torch.manual_seed(seed)
    after = module(name, **MILD.get(name, {}))(before)
    assert after.samples.shape == (len(after.lengths), 160 * after.targets.shape[1])
    assert not torch.equal(after.samples, before.samples)
    for row, length in enumerate(after.lengths.tolist()):
        samples, own = after.samples[row, : 160 * length], after.owners == row
        power, heard = samples.view(-1, 160).square().mean(1), praat(samples)
        inside, outside, errors = [], torch.ones(length, dtype=torch.bool), []
        for (start, stop), base in zip(after.spans[own].tolist(), after.readings[own, 0, 0], strict=True):
            assert 0 <= start < stop <= length
            assert (after.targets[row, start + 1 : stop - 1] == base + 1).all()
            inside.append(power[start + 2 : stop - 2])
            errors.append((heard - after.log_pitch[row, :length])[start + 3 : stop - 3])
            outside[max(start - 3, 0) : stop + 3] = False
        assert not after.targets[row, :length][outside].any()
        assert (30 * power[outside] < torch.cat(inside).median()).all() and torch.cat(inside).min() > 1e-9
        assert torch.cat(errors).abs().nan_to_num(1).median() < 0.03


def test_a_citation_form_has_the_contour_of_its_new_label():
    torch.manual_seed(0)
    after, slopes = module("citation")(buzzes(*[(56, [(10, 45)])] * 24)), {0: [], 1: [], 2: [], 3: []}
    for samples, (start, stop), tone in zip(after.samples, after.spans, after.readings[:, 0, 1].tolist(), strict=True):
        early, _, late = praat(samples)[start:stop].tensor_split(3)
        slopes[tone].append(late.nanmedian() - early.nanmedian())
    level, rise, fall = (np.nanmedian(slopes[tone]) for tone in (0, 1, 3))
    assert fall < -0.15 and abs(level) < 0.05 and rise > 0.1


@pytest.mark.parametrize(("pitch", "stretch"), [(1.6, 1.0), (0.75, 1.0), (1.2, 1.5)])
def test_psola_gives_real_speech_the_pitch_and_the_tempo_that_are_asked_for(pitch, stretch):
    samples = torch.tensor(read_audio(AudioSource(Path(__file__).parents[2] / "checkpoints/clip.flac")))
    samples = samples[: len(samples) // 1280 * 1280]
    hz, confidence = tonemodel.PitchNetwork.pretrained()(samples[None], torch.tensor([len(samples)]))
    batch = buzzes((hz.shape[1], [])).replace(log_pitch=hz.log().detach(), confidence=confidence.detach())
    batch, times = batch.retimed(torch.full(hz.shape, stretch))
    torch.manual_seed(0)
    (made,) = resynthesise(
        samples[None], batch, torch.tensor([0]), times, batch.log_pitch + np.log(pitch), torch.ones(1)
    )
    original = praat(samples)[((torch.arange(batch.lengths[0]) + 0.5) / stretch).long()]
    errors = (praat(made)[: len(original)] - original - np.log(pitch))[~original.isnan()].abs()
    assert errors.nanmedian() < 0.015 and (errors < 0.05).float().mean() > 0.8


@pytest.mark.parametrize(
    "clips",
    [
        [(1, [(0, 1)])],
        [(1, [(0, 1)]), (100, [(0, 90), (10, 20), (15, 18), (17, 100), (3, 5)])],
        [(30, []), (9, [])],
    ],
    ids=["one frame", "overlapping", "no times"],
)
@pytest.mark.parametrize("gain", [0, 1])
def test_awkward_clips_pass_through_all_the_modules(clips, gain):
    modules = list(map(module, AUGMENTATIONS))
    for seed in range(6):
        torch.manual_seed(seed)
        batch = buzzes(*clips)
        batch.samples *= gain
        for one in modules:
            batch = one(batch)
            assert batch.samples.abs().max() < 20 * gain + 1e-9 and batch.log_pitch.isfinite().all()
            starts, stops = batch.spans.T
            assert ((starts >= 0) & (starts < stops) & (stops <= batch.lengths[batch.owners])).all()


def test_noise_comes_from_the_readable_recordings_at_the_ratio_that_is_asked_for(tmp_path):
    (folder := tmp_path / "noise").mkdir()
    (folder / "damaged.wav").write_bytes(b"RIFF")
    with pytest.raises(TonemodelError, match="none of its recordings"):
        module("noise", folder=str(folder)).prepare(tmp_path, Skipped())
    soundfile.write(folder / "whistle.wav", 0.3 * np.sin(np.arange(4000) * 2 * np.pi * 3000 / 16000), 16000)
    noise, batch = module("noise", folder=str(folder), low_db=10, high_db=10), buzzes((40, [(5, 30)]), (99, [(5, 90)]))
    noise.prepare(tmp_path, skipped := Skipped())
    assert [Path(skip.file).name for skip in skipped] == ["damaged.wav"]
    speech, added = batch.samples[0, :6400], (noise(batch).samples - batch.samples)[0, :6400]
    assert speech.square().sum() / added.square().sum() == pytest.approx(10, rel=1e-3)
    assert torch.fft.rfft(added).abs().argmax() * 16000 / 6400 == 3000


def test_noise_that_begins_after_a_short_clip_stays_quiet(tmp_path):
    soundfile.write(tmp_path / "late.wav", np.r_[np.zeros(8000), np.full(8000, 0.5)], 16000)
    noise = module("noise", folder=str(tmp_path))
    noise.prepare(tmp_path / "cache", Skipped())
    assert noise(buzzes((40, [(5, 30)]), (99, [(5, 90)]))).samples.abs().max() < 1


def test_the_telephone_passes_only_its_band():
    torch.manual_seed(0)
    batch = buzzes((200, [])).replace(samples=0.1 * torch.randn(1, 32000))
    power = torch.fft.rfft(module("telephone")(batch).samples[0] * torch.hann_window(32000)).abs().square()
    low, band, high = (power[2 * first : 2 * last].mean() for first, last in ((20, 100), (500, 3000), (4500, 8000)))
    assert low < band / 100 and high < band / 1000


class Inverted(torch.nn.Module):
    def forward(self, samples):
        return -samples


def test_a_target_names_any_module():
    batch = buzzes(*[(20, [(5, 15)])] * 12)
    quieter = module("mine", _target_="torchaudio.transforms.Vol", gain=0.5)
    torch.testing.assert_close(quieter(batch).samples, batch.samples / 2)
    assert module("hiss", _target_=f"{AUGMENTATIONS['noise'].__module__}.Noise", low_db=1).low_db == 1
    torch.manual_seed(0)
    some = module("mine", _target_=f"{__name__}.Inverted", probability=0.5)(batch).samples
    assert set((some * batch.samples).sum(1).sign().tolist()) == {-1, 1}
    with pytest.raises(TonemodelError, match="shape of its input"):
        module("mine", _target_="torchaudio.transforms.Resample", new_freq=8000)(batch)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"nois": {}}, "noise"),
        ({"noise": 0.5}, "section of settings"),
        ({"noise": {"low_db": 50}}, "augment.noise: low_db"),
        ({"noise": {"folder": "nowhere"}}, "nowhere"),
        ({"room": {"probability": 2}}, "augment.room: probability"),
        ({"tempo": {"slow": 0.8}}, "slowest"),
        ({"microphone": {"db": 400}}, "augment.microphone: db"),
        ({"mine": {"_target_": "torchaudio.transforms.Vol"}}, "augment.mine: .*gain"),
        ({"mine": {"_target_": "torchaudio.transforms.Vol", "gain": -1}}, "augment.mine: .*positive"),
        ({"mine": {"_target_": "fractions.Fraction"}}, "can be called"),
    ],
)
def test_bad_settings_are_refused(section, message):
    with pytest.raises(TonemodelError, match=message):
        build_augmentations(section)
