import json
from pathlib import Path

import pytest
import torch

from tonemodel.errors import TonemodelError
from tonemodel.models.neural import encoding
from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.models.neural.unet import SeparableBlock, UNet

STREAMS = {"log_mel": 64, "log_pitch": 1, "confidence": 1}


def test_a_block_is_its_formula():
    block, states = SeparableBlock(6, 5, taps=3, dropout=0), torch.randn(9, 6)
    padded, slow = torch.cat([torch.zeros(1, 6), states, torch.zeros(1, 6)]), []
    for t in range(9):
        y = (padded[t : t + 3] * block.filters.T).sum(0)
        slow.append(states[t] + block.project(block.expand((y - y.mean()) / y.std(correction=0)).relu()))
    torch.testing.assert_close(block(states[None])[0], torch.stack(slow), atol=1e-4, rtol=0)


@pytest.mark.parametrize(("blocks", "bands"), [([0, 0, 0], 4), ([1, 2, 0], 23), ([2, 1, 1], 64)])
@pytest.mark.parametrize("step", [20, 21])
def test_a_state_depends_on_nothing_beyond_the_context(blocks, bands, step):
    torch.manual_seed(0)
    trunk, inputs = UNet(bands + 3, bands, 8, 8, blocks, 0), torch.randn(4 * 42, bands + 3, requires_grad=True)
    trunk(inputs[None])[0, step, 0].backward()
    distances = (inputs.grad.any(1).nonzero() // 4 - step).abs()
    assert trunk.context - 2 <= distances.max() <= trunk.context


@torch.no_grad()
@pytest.mark.parametrize("length", [1, 5, 1003, 1007])
def test_blocks_of_a_long_recording_join_without_a_seam(monkeypatch, length):
    torch.manual_seed(0)
    model = Ensemble(STREAMS, width=16, hidden=16, dilations=[], unet=[1, 2, 1]).eval()
    recording = torch.rand(length, 66) + 5 * (torch.arange(66) == 64)
    whole = model.frame_posteriors(recording)
    monkeypatch.setattr(encoding, "_BLOCK", 200)
    assert whole.shape == (length, 6)
    torch.testing.assert_close(model.frame_posteriors(recording), whole, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"unet": [1, 1, 1]}, r"model.dilations=\[\]"), ({"unet": [2, 2], "dilations": []}, "three numbers")],
)
def test_bad_settings(settings, message):
    with pytest.raises(TonemodelError, match=message):
        Ensemble(STREAMS, **settings)


def test_it_learns_the_tones_of_the_demo_corpus(cli):
    small = "model.width=32 model.hidden=32 model.unet=[1,1,1] batch_size=2 trainer.max_epochs=6 data.utterances=40"
    cli("train", "experiment=tone_encoder_unet", *small.split(), "out=run")
    assert json.loads(Path("run/metrics.json").read_text())["tone_accuracy"] > 0.7
