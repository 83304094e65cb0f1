import pytest
import torch

from tonemodel.models.neural.ensemble import Ensemble
from tonemodel.models.registry import build_model

STREAMS = {"log_mel": 64, "log_pitch": 1, "confidence": 1}
SMALL = {"width": 8, "hidden": 8, "dilations": [1]}


@pytest.mark.parametrize(("syllables", "share"), [(1, 0.7), (3, 0.3)])
@torch.no_grad()
def test_the_calibrated_posteriors_are_averaged_with_more_weight_on_a_single_word(syllables, share):
    torch.manual_seed(0)
    streams = {"pretrained": 4, **STREAMS}
    both, alone, encoder = (
        build_model({"name": "tone_ctc", **SMALL, "companion": SMALL}, streams)[0],
        build_model({"name": "tone_ctc", **SMALL}, streams)[0],
        Ensemble(STREAMS, **SMALL),
    )
    alone.set_temperature(2.0)
    encoder.set_temperature(0.5)
    both.load_state_dict(alone.state_dict() | {f"companion.{k}": v for k, v in encoder.state_dict().items()})
    spikes = torch.tensor([[0.0, -20.0]]).repeat(25, 1)
    spikes[2 : 2 + 5 * syllables : 5] = spikes[0].flip(0)
    for model in both, alone:
        model.networks[0].ctc_head.register_forward_hook(lambda _, __, posteriors: posteriors._replace(blank=spikes))

    if syllables == 1:
        alone.networks[0].pretrained = None  # an isolated word is classified from log-mel and pitch
    frames, spans = torch.rand(100, 70), torch.tensor([[5, 20], [30, 50]])
    own, theirs = (
        alone.eval().analyse(frames).scores(spans) / 2,
        encoder.eval().analyse(frames[:, 4:]).scores(spans) / 0.5,
    )
    torch.testing.assert_close(both.eval().analyse(frames).scores(spans) / 2, (1 - share) * own + share * theirs)
    assert not both.train().companion.training
    assert not any(parameter.requires_grad for parameter in both.companion.parameters())
