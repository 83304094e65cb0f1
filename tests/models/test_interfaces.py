"""A class of one's own works wherever it has the methods."""

import inspect

import pytest
import torch

from tonemodel.errors import TonemodelError
from tonemodel.languages.mandarin.inventory import MANDARIN
from tonemodel.models import interfaces
from tonemodel.models.base import Model
from tonemodel.models.frame.scorer import pool_tones
from tonemodel.models.registry import build_model
from tonemodel.search.decoder.one_pass import acoustics_of

PROTOCOLS = {name: one for name, one in vars(interfaces).items() if getattr(one, "_is_runtime_protocol", False)}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("msptm", set()),
        ("supratone", {"LeftToneScorer"}),
        ("word_prosody", {"WordScorer"}),
        ("tone_mlp", {"FrameModel", "Traceable"}),
        ("hmm", set()),
    ],
)
def test_what_each_model_can_do_is_visible_to_a_static_lookup(name, expected):
    model, _ = build_model({"name": name}, {"pitch": 1})
    assert {name for name, protocol in PROTOCOLS.items() if isinstance(model, protocol)} == expected
    for protocol in map(PROTOCOLS.get, expected):  # the look-up that isinstance uses from Python 3.12
        for member in {*vars(protocol), *inspect.get_annotations(protocol)}:
            assert member.startswith("_") or inspect.getattr_static(model, member, ...) is not ...


def test_a_frame_model_of_ones_own_names_its_columns():
    class Own(Model):
        frame_labels, column_tones = ("blank", "ma4", "ma2"), (0, 4, 2)

        def frame_posteriors(self, frames):
            return frames.log_softmax(-1)

    model = Own()
    assert isinstance(model, interfaces.FrameModel)
    posteriors = model.frame_posteriors(5 * torch.eye(3))
    pooled = pool_tones(model.column_tones, posteriors, torch.tensor([[0, 2], [2, 3]]), MANDARIN)
    assert (pooled.argmax(1) + 1).tolist() == [4, 2]


def test_a_model_of_ones_own_is_decoded_if_it_has_acoustics():
    acoustics = build_model({"name": "hmm", "components": 1}, {"pitch": 1})[0].acoustics()

    class Own(Model):
        def acoustics(self):
            return acoustics

    assert acoustics_of(Own(), "own") is acoustics
    with pytest.raises(TonemodelError, match="own models tones but not syllables"):
        acoustics_of(Model(), "own")
