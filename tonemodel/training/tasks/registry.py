"""The tasks, by the names that `model.task` gives."""

from tonemodel.config.records import TrainConfig
from tonemodel.errors import choose, require
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.training.tasks.base import Task
from tonemodel.training.tasks.frames import FrameTask
from tonemodel.training.tasks.hmm import HMMTask
from tonemodel.training.tasks.sequences import SequenceTask
from tonemodel.training.tasks.syllables import SyllableTask

TASKS: dict[str, type[Task]] = {
    "syllables": SyllableTask,
    "frames": FrameTask,
    "sequences": SequenceTask,
    "hmm": HMMTask,
}


def build_task(checkpoint: Checkpoint, config: TrainConfig, epochs: int) -> Task:
    """The model's task, once the settings are checked. Those that belong to another task are refused."""
    name = checkpoint.model.training_task
    task = choose("task", name, TASKS)(checkpoint, config, epochs)
    own = task.own_settings(config, task.loss)
    for other, other_task in TASKS.items():
        for purpose, is_set in other_task.own_settings(config, task.loss).items():
            require(
                not is_set or purpose in own,
                f"{purpose}, with the task '{other}'. {checkpoint.name} has the task '{name}'.",
            )
    task.check()
    return task
