"""Files written by format version 1 must open whole in every later release. They are never made again.

`checkpoints/` has a tiny model of each class, trained on the synthetic demo corpus, with the posteriors that it gave
for `clip.flac` when it was stored; and a run folder that was stopped after its first gradient epoch.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import tonemodel
from tonemodel.corpus.records import Syllable, Word
from tonemodel.formats.audio import AudioSource, read_audio
from tonemodel.models.registry import MODELS

FOLDER = Path(__file__).parent / "checkpoints"
STORED = sorted(FOLDER.glob("*.ckpt"))


@torch.no_grad()
def posteriors(path):
    predictor = tonemodel.load(path)
    frames = predictor.checkpoint.recipe.compute(read_audio(AudioSource(FOLDER / "clip.flac")))
    words = [Word("", (Syllable(*row),)) for row in json.loads((FOLDER / "clip.json").read_text())]
    return predictor.model.tone_posteriors(tonemodel.Speech.from_words([frames], [words])).exp().numpy()


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_checkpoint_gives_its_stored_posteriors(path):
    np.testing.assert_allclose(posteriors(path), json.loads(path.with_suffix(".json").read_text()), atol=5e-3)


def test_every_model_class_has_one():
    names = [torch.load(path, weights_only=True)["tonemodel"]["model"]["name"] for path in STORED]
    assert {MODELS[name] for name in names} == set(MODELS.values())


def test_a_stored_run_resumes(cli):
    shutil.copytree(FOLDER / "run", "run")
    said = cli("train", "resume=run", "trainer.max_epochs=2").err
    assert "epoch 2/2" in said
    assert "epoch 1/2" not in said
    assert json.loads(Path("run/metrics.json").read_text())["tone_accuracy"] > 0.8


def test_a_stored_run_resumes_although_this_release_labels_its_corpus_differently(cli):
    def relabel():
        contents = torch.load("run/last.ckpt", weights_only=True)
        contents["tonemodel"]["trained_on"]["digest"] = "other labels"
        torch.save(contents, "run/last.ckpt")

    shutil.copytree(FOLDER / "run", "run")
    relabel()
    assert "with the new labels" in cli("train", "resume=run", "trainer.max_epochs=2").err
    relabel()  # now the run is this release's own
    assert "training data has changed" in cli("train", "resume=run", "trainer.max_epochs=3", fails=True).err


def test_a_stored_run_keeps_its_tracker_when_its_command_names_the_recipe(cli):
    shutil.copytree(FOLDER / "run", "run")
    assert "extractor: swiftf0" in cli("train", "--cfg", "features=contour", "resume=run").out
    assert "features cannot change" in cli("train", "features=spline", "resume=run", fails=True).err


def test_a_run_resumes_by_its_own_command_although_its_model_has_gained_a_setting(cli):
    saved = cli("train", "--cfg", "experiment=m4").out
    Path("run").mkdir()
    Path("run/config.yaml").write_text(saved.replace("  genders: false\n", ""))
    assert "genders" in saved
    assert "genders" not in cli("train", "--cfg", "experiment=m4", "resume=run").out
    assert "experiment cannot change" in cli("train", "experiment=m3", "resume=run", fails=True).err
