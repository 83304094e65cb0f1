"""`FrontEnd` gives the features of the cache in padded batches, on other devices and with gradients."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
import yaml
from encoders import tiny_encoder
from gpu import KINDS, simulated_gpu
from torch.nn.utils.rnn import pad_sequence

import tonemodel
from tonemodel.features.recipe import Recipe
from tonemodel.features.storage.cache import RawCache
from tonemodel.formats.audio import AudioSource, read_audio

ROOT = Path(__file__).parents[2]


def shipped_recipe(name):
    return yaml.safe_load((ROOT / f"configs/features/{name}.yaml").read_text().replace("swiftf0", "neural"))


def padded(arrays, value=torch.nan):
    return pad_sequence([torch.tensor(one) for one in arrays], True, value), torch.tensor([len(one) for one in arrays])


def assert_same(found, expected, tolerance):
    for own, wanted in zip(found, expected, strict=True):
        np.testing.assert_allclose(own.detach().cpu().numpy(), wanted, atol=tolerance, rtol=1e-4)


@pytest.fixture(scope="module")
def speech():
    return read_audio(AudioSource(ROOT / "tests/checkpoints/clip.flac"))


@pytest.fixture(scope="module")
def recordings(speech):
    return [speech, speech[3000:9001] * 0.01, speech[8000:8030], speech[8000:8170], np.zeros(3000, np.float32)]


SPECTRA = {
    "energy": {"extractor": "energy", "noise_floor_db": None},
    "cepstra": {"extractor": "mfcc", "energy": True, "window": "hamming", "window_seconds": 0.032, "lifter": 0},
}


@pytest.mark.parametrize(
    "name", ["contour", "spline", "mel_pitch", "pitch_energy", "two_stream", "tone_encoder", "spectra"]
)
def test_a_batch_has_the_features_of_each_recording(name, recordings):
    settings = SPECTRA if name == "spectra" else shipped_recipe(name)
    features = tonemodel.FrontEnd(settings)(*padded(recordings))
    assert_same(features.unbind(), map(Recipe(settings).compute, recordings), 5e-3)
    assert not features.frames[-1, features.lengths[-1] :].any()


def test_a_long_recording_keeps_its_precision(speech):
    samples, settings = np.resize(speech, 50 * 16000), shipped_recipe("mel_pitch")
    found = tonemodel.FrontEnd(settings)(torch.tensor(samples)[None]).unbind()
    assert_same(found, [Recipe(settings).compute(samples)], 5e-3)


def tracks(count):
    """Pitch and confidence with gaps, halving and doubling. The first ones have 0 to 3 voiced frames."""
    random = np.random.default_rng(0)
    for number in range(count):
        frames = int(random.integers(4, 150))
        runs = np.cumsum(random.random(frames) < 0.12)
        octave, voiced = random.choice([0.5, 1, 1, 1, 2], frames + 1)[runs], (random.random(frames + 1) < 0.7)[runs]
        voiced = random.permutation(frames) < number if number < 4 else voiced
        yield np.column_stack([200 * np.exp(random.normal(0, 0.03, frames).cumsum()) * octave, voiced]).astype("f4")


PITCH_STEPS = [
    ["repair"],
    ["median", "log", "moving_average"],
    ["log", "pchip"],
    ["pchip", "log", {"modwt": {"details": [2, 4]}}],
    [{"sentence_mean": {"divide": True}}, "log", {"deltas": {"order": 3, "width": 7}}, "pchip"],
    ["log", "moving_window", "sentence_mean", "utterance_norm"],
    ["pchip", "log", {"sequential_norm": {"variance": False}}],
    ["log", "speaker_mean", "pchip"],
]
LEVEL_STEPS = [
    [{"endpoints": {"margin": 0.02}}, "deltas", {"select": {"first": 1, "last": 4}}, "speaker_norm"],
    [{"speech_norm": {"depth": 3, "prior": [1, -1]}}],
    [{"level_norm": {"depth": 5}}],
]


@pytest.mark.parametrize("steps", PITCH_STEPS + LEVEL_STEPS, ids=str)
def test_no_step_depends_on_the_batch_or_its_padding(steps):
    raws, stream = list(tracks(120)), {"extractor": "neural"}
    if steps in LEVEL_STEPS:
        random, stream = np.random.default_rng(0), {"extractor": "log_mel", "bands": 3}
        raws = [random.normal(0, 1, (frames, 3)).cumsum(0).astype("f4") for frames in (1, 2, *range(13, 150, 7))]
    front_end, (batch, frames) = tonemodel.FrontEnd({"one": {**stream, "steps": steps}}), padded(raws, 1.0)
    expected = [front_end.recipe.shape([raw]) for raw in raws]
    found = front_end.join([batch.requires_grad_()], frames * 160, batch.shape[1])
    assert_same(found.unbind(), expected, 1e-4)
    found.frames.nan_to_num().square().sum().backward()
    assert batch.grad.isfinite().all()
    if steps == ["repair"]:
        assert (
            sum(np.nanmax(abs(new - raw[:, :1]), initial=0) > 1 for new, raw in zip(expected, raws, strict=True)) > 40
        )


@pytest.mark.parametrize("step", ["speaker_norm", "sequential_norm", {"speaker_mean": {"seconds": 0.5}}], ids=str)
def test_recordings_with_one_speaker_share_their_statistics(step):
    raws, labels = list(tracks(12)), list("abab") + list("aabbabac")
    recipe = Recipe({"one": {"extractor": "neural", "steps": ["pchip", "log", step]}})
    logs = Recipe({"one": {"extractor": "neural", "steps": ["pchip", "log"]}}).shape_many([[raw] for raw in raws])
    expected = []
    for index, own in enumerate(logs):
        heard = range(1, index + 1 if step == "sequential_norm" else len(logs))  # the first has no voiced frame
        pooled = np.concatenate([logs[k] for k in heard if labels[k] == labels[index]] or [own]).astype(float)
        if isinstance(step, dict):
            expected.append(np.full_like(own, pooled.mean() if len(pooled) - len(own) * (index > 0) >= 50 else np.nan))
        else:
            expected.append((own - pooled.mean()) / max(pooled.std(), 1e-4) * (index > 0))

    def speakers():
        return list(map({label: {} for label in labels}.get, labels))

    batch, frames = padded(raws, 1.0)
    found = tonemodel.FrontEnd(recipe).join([batch.requires_grad_()], frames * 160, batch.shape[1], speakers())
    assert_same(found.unbind(), expected, 1e-4)
    found.frames.nan_to_num().abs().sum().backward()
    assert batch.grad.isfinite().all() and batch.grad.any()
    recipe.observe([[raw] for raw in raws], observed := speakers())
    assert_same(map(torch.tensor, recipe.shape_many([[raw] for raw in raws], observed)), expected, 1e-4)


def test_each_recording_is_its_own_speaker_unless_speakers_are_named(speech):
    front_end = tonemodel.FrontEnd({"level": {"extractor": "energy", "steps": [{"speaker_norm": {"variance": False}}]}})
    samples = torch.tensor(np.stack([speech, speech / np.e, speech]))
    assert front_end(samples).frames.mean(1).abs().max() < 1e-4
    for speakers in ["li", "li", "wu"], torch.tensor([7, 7, 2]):
        np.testing.assert_allclose(front_end(samples, speakers=speakers).frames.mean((1, 2)), [1, -1, 0], atol=1e-4)
    for speakers in ["li", "li"], "abc", torch.zeros(3, 1):
        with pytest.raises(tonemodel.TonemodelError, match="each of the 3 recordings"):
            front_end(samples, speakers=speakers)


def test_a_pretrained_encoder_is_a_stream_like_any_other(tmp_path, recordings):
    settings = {"states": {"extractor": "pretrained", "model": str(tiny_encoder(tmp_path)), "precision": "float32"}}
    settings["states"]["min_seconds"] = 1.0
    recordings = [np.resize(recordings[0], 13 * 16000), recordings[1]]
    found = tonemodel.FrontEnd(settings).train()(*padded(recordings)).unbind()
    assert_same(found, map(Recipe(settings).compute, recordings), 5e-3)


def test_the_mce_gradient_to_the_waveform_matches_finite_differences(speech):
    front_end, model = tonemodel.FrontEnd(shipped_recipe("contour")).double(), tonemodel.load("msptm").model.double()
    starts = torch.arange(0, len(speech) // 160 - 20, 20)
    spans, tones = torch.stack([starts, starts + 20], 1), torch.arange(len(starts)) % 5

    def loss(samples):
        batch = tonemodel.Speech.from_tensors(front_end(samples).unbind(), [spans])
        return tonemodel.MCELoss(slope=0.2)(model(batch), tones)

    samples = torch.tensor(speech).double()[None].requires_grad_()
    (gradient,) = torch.autograd.grad(loss(samples), samples)
    assert gradient.norm() > 1e-3
    random = torch.Generator().manual_seed(0)
    for direction in gradient, *torch.randn(4, *samples.shape, generator=random, dtype=torch.float64):
        step = 1e-7 * direction / direction.norm()
        difference = (loss(samples + step) - loss(samples - step)).item() / 2
        assert difference == pytest.approx((gradient * step).sum().item(), rel=1e-3)


def test_silence_and_padding_have_finite_gradients(recordings):
    samples, lengths = padded(recordings)
    front_end = tonemodel.FrontEnd(shipped_recipe("mel_pitch") | {"contour": shipped_recipe("contour")["pitch"]})
    with torch.autocast("cpu"):
        frames = front_end(samples.requires_grad_(), lengths).frames
    frames.nan_to_num().square().sum().backward()
    assert frames.dtype == torch.float32 and samples.grad.isfinite().all() and samples.grad[0].any()
    assert not samples.grad[1, lengths[1] :].any()


@pytest.mark.parametrize(
    ("stream", "fix"),
    [
        ({"extractor": "swiftf0"}, "swiftf0 .* features.mine.extractor=neural"),
        ({"extractor": "plp"}, "plp .* features.mine.extractor=mfcc"),
        ({"extractor": "energy", "sample_rate": 8000}, "8000 Hz .* features.mine.sample_rate=16000"),
        ({"extractor": "neural", "steps": ["ibm_fill"]}, "ibm_fill .* pchip"),
    ],
)
def test_a_recipe_without_a_tensor_form_is_refused(stream, fix):
    with pytest.raises(tonemodel.TonemodelError, match=f"stream 'mine': .*{fix}"):
        tonemodel.FrontEnd({"mine": stream})


@pytest.mark.parametrize(
    ("samples", "lengths", "message"),
    [
        (torch.zeros(800), None, "shape"),
        (torch.zeros(1, 0), None, "shape"),
        (torch.zeros(1, 800, dtype=torch.int16), None, "32768"),
        *((torch.zeros(2, 800), lengths, "lengths") for lengths in ([800], [800, 0], [800, 801], [0.5, 1.0])),
    ],
)
def test_bad_input_is_refused(samples, lengths, message):
    with pytest.raises(tonemodel.TonemodelError, match=message):
        tonemodel.FrontEnd(SPECTRA)(samples, lengths)


@pytest.fixture(params=KINDS)
def device(request):
    with simulated_gpu(request.param):
        yield request.param


@pytest.mark.parametrize("speakers", [None, [0, 0]])
def test_the_front_end_runs_on_a_gpu(device, recordings, speakers):
    settings = {str(steps): {"extractor": "neural", "steps": steps} for steps in PITCH_STEPS} | SPECTRA
    settings |= {str(steps): {"extractor": "log_mel", "bands": 3, "steps": steps} for steps in LEVEL_STEPS}
    front_end, (samples, lengths) = tonemodel.FrontEnd(settings), padded(recordings[:2])
    expected = [frames.numpy() for frames in front_end(samples, lengths, speakers).unbind()]
    assert_same(front_end.to(device)(samples.to(device), lengths, speakers).unbind(), expected, 1e-4)


def test_the_cache_extracts_on_a_gpu_in_batches(device, recordings, tmp_path):
    sources = [AudioSource(tmp_path / f"{number}.wav") for number in range(len(recordings) + 1)]  # the last is absent
    for source, samples in zip(sources, recordings, strict=False):
        soundfile.write(source.path, samples, 16000, "FLOAT")
    recipe = Recipe(shipped_recipe("mel_pitch") | {"plp": {"extractor": "plp"}})
    expected = [recipe.compute(samples) for samples in recordings]
    recipe.to(device)
    assert [(one.on_device, one.batch_size > 1) for one in recipe.extractors] == [(True, True)] * 2 + [(False, False)]
    *found, error = RawCache(tmp_path / "cache", workers=2).get_many(sources, recipe.extractors)
    assert_same([torch.tensor(recipe.shape(raws)) for raws in found], expected, 5e-3)
    assert isinstance(error, tonemodel.TonemodelError)
