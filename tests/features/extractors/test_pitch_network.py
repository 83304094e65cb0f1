from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnxruntime
import pytest
import torch
from torch.nn.utils.rnn import pad_sequence
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tonemodel import PitchNetwork, TonemodelError
from tonemodel.clock import frame_count
from tonemodel.corpus.synthesis import Voice, synthesize
from tonemodel.features.extractors.pitch import network as module
from tonemodel.features.extractors.pitch import neural
from tonemodel.inference.checkpoint import shipped_checkpoints


@pytest.fixture(scope="module")
def network():
    return PitchNetwork.pretrained()


@pytest.fixture(scope="module")
def speech():
    return torch.from_numpy(synthesize(Voice(), seed=1).samples).float()


def assert_same_track(found, expected):
    (hz, confidence), (expected_hz, expected_confidence) = found, expected
    torch.testing.assert_close(confidence, expected_confidence, atol=2e-3, rtol=0)
    voiced = expected_confidence > 0.3
    torch.testing.assert_close(hz[voiced], expected_hz[voiced], atol=0, rtol=1e-3)


class Outputs(TorchDispatchMode):
    """Records the type and the size of every tensor that is computed."""

    def __init__(self):
        super().__init__()
        self.dtypes, self.largest = set(), 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        for tensor in tree_leaves(result):
            if isinstance(tensor, torch.Tensor) and not function.is_view:
                self.dtypes.add(tensor.dtype)
                self.largest = max(self.largest, tensor.numel())
        return result


def test_an_item_does_not_depend_on_the_batch_or_its_padding(network, speech):
    items = [speech, 300 * speech[9000:17_001] + 5, speech[12_000:12_100], torch.full((4000,), 0.3)]
    batch = pad_sequence([*items, speech[:0]], batch_first=True, padding_value=float("nan"))
    hz, confidence = network(batch, torch.tensor([*map(len, items), 0]))
    assert hz.isfinite().all() and confidence[1].max() > 0.9 and not confidence[3:].any()
    for index, item in enumerate(items):
        frames = frame_count(len(item))
        assert_same_track((hz[None, index, :frames], confidence[None, index, :frames]), network(item[None]))
        assert not confidence[index, frames:].any()


def test_blocks_leave_no_seam(network, speech, monkeypatch):
    batch, lengths = torch.stack([speech, speech + 1]), torch.tensor([len(speech), 20_001])
    whole = network(batch, lengths)
    monkeypatch.setattr(module, "BLOCK", 37)
    assert_same_track(network(batch, lengths), whole)


def test_a_long_recording_needs_no_tensor_of_its_own_size_and_no_float64(network, speech):
    samples = speech.repeat(60)[None]
    with Outputs() as outputs:
        network(samples, torch.tensor([samples.shape[1]]))
    assert outputs.largest < 0.26 * samples.numel()
    assert torch.float64 not in outputs.dtypes


def test_the_gradient_to_the_waveform_agrees_with_finite_differences(speech):
    network, random = PitchNetwork.pretrained().double(), torch.Generator().manual_seed(0)
    samples = speech[None, 8000:14_000].double().requires_grad_()

    def loss(samples):
        hz, confidence = network(samples)
        return (hz.log() * confidence).sum()

    (gradient,) = torch.autograd.grad(loss(samples), samples)
    for _ in range(3):
        step = 1e-9 * torch.randn(samples.shape, generator=random, dtype=torch.float64)
        difference = (loss(samples + step) - loss(samples - step)).item() / 2
        assert abs(difference) > 1e-10
        assert (gradient * step).sum().item() == pytest.approx(difference, rel=1e-3)


def test_silence_and_padding_have_a_zero_gradient(network, speech):
    batch = torch.stack([speech, speech, 0 * speech]).requires_grad_()
    sum(tensor.sum() for tensor in network(batch, torch.tensor([len(speech), 15_000, 9000]))).backward()
    assert batch.grad.isfinite().all() and batch.grad[1].any()
    assert not batch.grad[1, 15_000:].any() and not batch.grad[2].any()


def test_onnx_takes_any_length_and_batch_size(network, speech):
    free = torch.export.Dim.DYNAMIC
    example = torch.stack([speech, speech])[:, :5000], torch.tensor([5000, 3000])
    program = torch.onnx.export(network, example, dynamic_shapes=({0: free, 1: free}, {0: free}), verbose=False)
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString())
    for size, length in ((1, 100), (3, 16_001), (1, 200_000)):
        samples, lengths = speech.repeat(size, 6)[:, 9000 : 9000 + length], length // torch.arange(1, size + 1)
        found = session.run(None, {"samples": samples.numpy(), "lengths": lengths.numpy()})
        assert_same_track(map(torch.from_numpy, found), network(samples, lengths))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((torch.zeros(100),), r"\(batch, samples\)"),
        ((torch.zeros(2, 0),), r"\(batch, samples\)"),
        ((torch.zeros(2, 100), torch.tensor([100])), "lengths"),
        ((torch.zeros(2, 100), torch.tensor([1.0, 0.5])), "lengths"),
        ((torch.zeros(2, 100), None, 50, 3000), "between 47 and 1000"),
    ],
)
def test_bad_arguments_are_explained(network, arguments, message):
    with pytest.raises(TonemodelError, match=message):
        network(*arguments)


def test_the_extractor_leaves_the_random_state_alone_and_ignores_autocast(speech):
    expected, state = neural.Neural().extract(speech.numpy()), torch.get_rng_state()
    neural._network.cache_clear()
    with torch.autocast("cpu", torch.bfloat16):
        np.testing.assert_array_equal(neural.Neural().extract(speech.numpy()), expected)
    assert torch.equal(torch.get_rng_state(), state)


def test_threads_get_the_same_results(speech):
    recordings = [speech.numpy()[start:] for start in range(0, 16_000, 2000)]
    neural._network.cache_clear()
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(neural.Neural().extract, recordings))
    for samples, raw in zip(recordings, results, strict=True):
        np.testing.assert_array_equal(raw, neural.Neural().extract(samples))


def test_extraction_uses_one_thread_and_leaves_other_threads_their_setting(speech, monkeypatch):
    def in_new_thread(function, *arguments):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(function, *arguments).result()

    def spy(path):
        seen.extend([torch.get_num_threads(), in_new_thread(torch.get_num_threads)])
        return PitchNetwork()

    seen, before = [], torch.get_num_threads()
    monkeypatch.setattr(neural, "_network", spy)
    torch.set_num_threads(3)
    try:
        neural.Neural().extract(speech.numpy())
        in_new_thread(neural.Neural().extract, speech.numpy())
        assert seen == [1, 3, 1, 3]
        assert torch.get_num_threads() == in_new_thread(torch.get_num_threads) == 3
    finally:
        torch.set_num_threads(before)


def test_other_weights_have_another_cache_key(tmp_path, monkeypatch):
    shipped = neural.Neural().cache_key
    torch.save(PitchNetwork().state_dict(), tmp_path / "other.pt")
    monkeypatch.setattr(neural, "WEIGHTS", tmp_path / "other.pt")
    assert neural.Neural().cache_key != shipped


def test_the_weights_are_not_listed_as_a_tone_model():
    assert neural.WEIGHTS.is_file() and neural.WEIGHTS not in shipped_checkpoints().values()
