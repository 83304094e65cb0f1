"""A model's config declares its task, and each task takes only its own settings."""

from pathlib import Path

import pytest

from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.errors import TonemodelError
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.inference.upgrade import upgrade_config
from tonemodel.models.registry import MODELS
from tonemodel.training.tasks.registry import TASKS, build_task

NOT_SYLLABLES = {"hats": "frames", "tone_mlp": "frames", "toneme_mlp": "frames", "tone_ctc": "sequences", "hmm": "hmm"}
NOT_SYLLABLES["tone_stream"] = "sequences"
OF_TASK = {
    "syllables": "model=sptm",
    "frames": "model=tone_mlp",
    "sequences": "model=tone_ctc features=tone_encoder",
    "hmm": "model=hmm model.components=1",
}
OWN_MODELS = """
import torch, tonemodel

class Frames(tonemodel.FrameScorer):
    def __init__(self, streams):
        super().__init__(streams, "syllable_tones", reach=0)
        self.linear = torch.nn.Linear(sum(streams.values()), len(self.labels))

    def forward(self, windows, step=1):
        return self.linear(self.standardise(windows[:, ::step]))

class Syllables(tonemodel.SyllableScorer):
    def __init__(self, streams, task="mine"):
        super().__init__()
        self.task = task

class Trajectories(tonemodel.MSPTM):
    pass
"""


def task_of(words):
    config = compose(Arguments.parse("train", words.split()))
    return build_task(Checkpoint.create(config.model, config.features), config, epochs=1)


@pytest.fixture
def own_models(tmp_path, monkeypatch):
    (tmp_path / "own_tasks.py").write_text(OWN_MODELS)
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize("name", MODELS)
def test_each_config_declares_the_task_that_an_old_file_is_given(name):
    task = NOT_SYLLABLES.get(name, "syllables")
    assert compose(Arguments.parse("train", [f"model={name}"])).model["task"] == task
    if name != "tone_stream":  # no old file names it
        assert upgrade_config({"model": {"name": name}})["model"]["task"] == task


def test_the_config_of_a_fine_tuning_run_still_only_names_its_model():
    config = {"init": "msptm", "model": {"name": "msptm"}}
    assert upgrade_config(config) == config


def test_a_task_that_does_not_suit_the_model_is_refused():
    with pytest.raises(TonemodelError, match=r"sptm model needs model\.task=syllables"):
        task_of("model=sptm model.task=hmm")


@pytest.mark.parametrize("name", TASKS)
def test_the_settings_of_the_other_tasks_are_refused(name):
    assert type(task_of(OF_TASK[name])) is TASKS[name]
    owners = dict.fromkeys(["varieties.rounds=1", "varieties.matrix=true", "bigram=true", "texts=a.txt"], "syllables")
    owners |= dict.fromkeys(["mce_margin=1", "loss=mmi", "feature_offsets=8"], "hmm")
    for setting, owner in owners.items():
        if name == "sequences" and setting.startswith(("bigram", "texts")):  # it takes them, but tone_ctc cannot
            with pytest.raises(TonemodelError, match=r"identity_weight above 0|add bigram=true"):
                task_of(f"{OF_TASK[name]} {setting}")
        elif owner != name:
            with pytest.raises(TonemodelError, match=f"with the task '{owner}'.* has the task '{name}'"):
                task_of(f"{OF_TASK[name]} {setting}")


def test_a_class_of_ones_own_has_the_task_of_its_base_class(own_models):
    task = task_of("model=custom model._target_=own_tasks.Syllables model.task=other")
    assert (type(task), task.model.task) == (TASKS["syllables"], "other")
    assert type(task_of("model=sptm +model._target_=own_tasks.Trajectories")) is TASKS["syllables"]


def test_a_frame_scorer_of_ones_own_is_trained_and_gets_its_tandem_axes(cli, own_models):
    words = "model=custom model._target_=own_tasks.Frames data.utterances=10 batch_size=4096 trainer.max_epochs=1"
    cli("train", *words.split(), "out=run")
    assert Checkpoint.load("run", allow_code=True).model.tandem_mean.lt(0).all()
    assert "frame_accuracy" in Path("run/metrics.json").read_text()
