"""Code outside `models/` asks what a model can do, so a class of one's own works wherever it has the methods."""

import ast
import inspect
from pathlib import Path

import pytest
import torch

import tonemodel
from tonemodel.errors import TonemodelError
from tonemodel.models import interfaces
from tonemodel.models.base import Model
from tonemodel.models.frame.scorer import pool_tones
from tonemodel.models.registry import build_model
from tonemodel.search.decoder.one_pass import acoustics_of

PACKAGE = Path(tonemodel.__file__).parent
PROTOCOLS = {name: one for name, one in vars(interfaces).items() if getattr(one, "_is_runtime_protocol", False)}
SYLLABLES = {"Calibratable", "VarietyModel"}
FRAMES = {"FrameModel", "FrameClassifier", "Traceable", "TandemModel", "Decodable"}


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def names(node):
    return {getattr(part, "id", None) or getattr(part, "attr", None) for part in ast.walk(node)}


def class_tests(path):
    """The expressions in a file that could name a class in order to test for it."""
    for node in nodes(path):
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("isinstance", "issubclass"):
            yield node.args[1]
        elif isinstance(node, ast.MatchClass):
            yield node.cls
        elif isinstance(node, ast.Compare) and names(node.left) & {"type", "__class__"}:
            yield node


def test_no_file_outside_models_tests_a_models_class():
    inside = set((PACKAGE / "models").rglob("*.py"))
    classes = [node for path in inside for node in nodes(path) if isinstance(node, ast.ClassDef)]
    models = {"Model"}
    for _ in classes:
        models |= {one.name for one in classes if any(names(base) & models for base in one.bases)}
    assert {"HMM", "MSPTM", "FrameScorer", "SyllableScorer"} < models
    outside = set(PACKAGE.rglob("*.py")) - inside
    assert not [f"{path}:{test.lineno}" for path in outside for test in class_tests(path) if names(test) & models]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("msptm", SYLLABLES | {"SearchToneScorer", "ExpectedToneScorer", "ContourModel"}),
        ("supratone", SYLLABLES | {"LeftToneScorer"}),
        ("word_prosody", SYLLABLES | {"WordScorer", "SpeakerNormalised"}),
        ("tone_mlp", FRAMES),
        (
            "hmm",
            SYLLABLES
            | {"Decodable", "Alignable", "Adaptable", "TranscriptTrainable", "SequenceTrainable", "GenderDependent"},
        ),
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
    assert (pool_tones(model.column_tones, posteriors, torch.tensor([[0, 2], [2, 3]])).argmax(1) + 1).tolist() == [4, 2]


def test_a_model_of_ones_own_is_decoded_if_it_has_acoustics():
    acoustics = build_model({"name": "hmm", "components": 1}, {"pitch": 1})[0].acoustics()

    class Own(Model):
        def acoustics(self):
            return acoustics

    assert acoustics_of(Own(), "own") is acoustics
    with pytest.raises(TonemodelError, match="own models tones but not syllables"):
        acoustics_of(Model(), "own")
