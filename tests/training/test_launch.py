"""Every way in which SLURM's tasks and torchrun's processes can meet `trainer.devices`, by their variables."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from lightning.pytorch.utilities import rank_zero_only

from tonemodel.config.arguments import Arguments
from tonemodel.config.composition import compose
from tonemodel.inference.checkpoint import Checkpoint
from tonemodel.training.trainers import Trainers

JOB = ["model=sptm", "data.utterances=20", "trainer.accelerator=cpu", "trainer.max_epochs=0"]


def sbatch(tasks, nodes=1, **more):
    """What the script of `sbatch -n TASKS -N NODES` sees."""
    names = {"JOB_ID": 7, "JOB_NAME": "job", "NTASKS": tasks, "NNODES": nodes, "PROCID": 0, "LOCALID": 0, "NODEID": 0}
    return {f"SLURM_{name}": str(value) for name, value in (names | more).items()}


def srun(task, tasks, nodes=1, **more):
    """What a task of `srun` in that script sees."""
    local = -(-tasks // nodes)
    step = {"STEP_ID": os.getpid(), "STEP_NUM_TASKS": tasks, "STEP_NUM_NODES": nodes, "STEP_NODELIST": "gpu[03-04]"}
    return sbatch(tasks, nodes, **step | {"PROCID": task, "LOCALID": task % local, "NODEID": task // local} | more)


def torchrun(rank, ranks):
    place = {"RANK": rank, "LOCAL_RANK": rank, "WORLD_SIZE": ranks, "LOCAL_WORLD_SIZE": ranks}
    return {"TORCHELASTIC_RUN_ID": "none"} | {name: str(value) for name, value in place.items()}


@pytest.fixture
def within(monkeypatch):
    handler = signal.getsignal(signal.SIGUSR1)
    monkeypatch.setattr(rank_zero_only, "rank", 0)  # a Trainer sets it for the whole process, whose loggers then idle
    yield lambda variables: [monkeypatch.setenv(*pair) for pair in variables.items()]
    signal.signal(signal.SIGUSR1, handler)


def trainer(folder, devices, nodes=1):
    config = compose(Arguments.parse("train", [*JOB, f"trainer.devices={devices}", f"trainer.num_nodes={nodes}"]))
    checkpoint = Checkpoint.create(config.model, config.features)
    return Trainers(config, folder, checkpoint).for_epochs(folder / "last.ckpt")


@pytest.mark.parametrize(
    ("variables", "devices", "nodes", "rank", "starts_ranks"),
    [
        (sbatch(1), 4, 1, 0, True),
        (sbatch(8), 4, 1, 0, True),
        (sbatch(4, NTASKS_PER_NODE=4), 4, 1, 0, True),  # without srun
        (srun(0, 1), 4, 1, 0, True),
        (srun(0, 1) | {"LOCAL_RANK": "2"}, 4, 1, 2, False),  # which that task has started
        (srun(5, 8), 8, 1, 5, False),
        (srun(6, 8, 2, NTASKS_PER_NODE=4), 4, 2, 6, False),
        (srun(1, 2, 2), 4, 2, 4, True),
        (srun(0, 8, JOB_NAME="bash"), 2, 1, 0, True),
        (srun(0, 8, PTY_PORT=40000), 2, 1, 0, True),
        (srun(1, 2, PTY_PORT=40000) | {"ENVIRONMENT": "BATCH"}, 2, 1, 1, False),  # submitted from such a terminal
        (sbatch(8) | torchrun(1, 2), 2, 1, 1, False),
    ],
)
def test_every_device_gets_one_rank(tmp_path, within, variables, devices, nodes, rank, starts_ranks):
    within(variables)
    found = trainer(tmp_path, devices, nodes)
    assert (found.global_rank, found.world_size, found.local_rank) == (rank, devices * nodes, rank % devices)
    assert found.strategy.cluster_environment.creates_processes_externally != starts_ranks
    found.strategy.cluster_environment.validate_settings(devices, nodes)


def test_the_nodes_meet_at_the_first_of_their_step(tmp_path, within):
    places = set()
    for task in range(2):
        within(srun(task, 2, 2, NODELIST="gpu[01-04]"))
        cluster = trainer(tmp_path, 1, 2).strategy.cluster_environment
        places.add((cluster.main_address, cluster.main_port))
    assert [address for address, _ in places] == ["gpu03"]


@pytest.mark.parametrize(
    ("variables", "settings", "advice"),
    [
        (srun(0, 4, NTASKS_PER_NODE=4), [], "trainer.devices=4 trainer.num_nodes=1"),
        (srun(3, 8), [], "--cpus-per-task"),
        (srun(1, 8), ["trainer.devices=auto"], "trainer.devices=8"),
        (srun(0, 2), ["trainer.devices=4"], "--ntasks-per-node=4"),
        (srun(1, 2, 2), [], "trainer.num_nodes=2"),
        (srun(0, 8, 2, STEP_TASKS_PER_NODE="5,3"), ["trainer.devices=4", "trainer.num_nodes=2"], "unevenly"),
        (sbatch(2, 2), ["trainer.num_nodes=2"], "srun --nodes=2"),
        (torchrun(0, 2), [], "trainer.devices=2"),
        (sbatch(1) | torchrun(1, 2), ["trainer.devices=4"], "trainer.devices=2"),
        ({"LOCAL_RANK": "1"}, [], "one of several processes"),
    ],
)
def test_processes_that_do_not_fit_are_refused_before_they_write(cli, within, variables, settings, advice):
    within(variables)
    assert advice in cli("train", *JOB, *settings, "out=run", fails=True).err
    assert not Path("run").exists()


def test_a_batch_script_with_eight_tasks_trains_and_a_spare_task_does_not(cli, within):
    within(sbatch(8))
    assert "Report:" in cli("train", *JOB, "out=run").out
    within(srun(1, 8, JOB_NAME="interactive"))
    assert "does nothing" in cli("train", *JOB, "out=other").err and not Path("other").exists()


def test_a_finished_run_does_not_pass_its_folder_to_the_ranks_of_the_next(cli):
    cli("train", *JOB, "out=first")
    assert "TONEMODEL_RUN_FOLDER" not in os.environ


def together(tasks, *words):
    """What each of the tasks prints. They all succeed."""
    command = [sys.executable, "-X", "faulthandler", "-m", "tonemodel", *words]
    started = [subprocess.Popen(command, env=os.environ | one, stdout=subprocess.PIPE, text=True) for one in tasks]
    try:
        printed = [task.communicate(timeout=300)[0] for task in started]
    except subprocess.TimeoutExpired:
        codes = [task.poll() for task in started]
        for task in started:
            task.send_signal(signal.SIGABRT)  # it prints where it hangs
            task.wait()
        pytest.fail(f"a task hangs; their statuses were {codes}")
    finally:
        for task in started:
            task.kill()
    assert [task.returncode for task in started] == [0] * len(started)
    return printed


@pytest.mark.parametrize("tasks", [1, 2])
def test_two_devices_train_one_run(cli, tasks):
    Path("ranks.py").write_text(
        "import lightning, pathlib\n"
        "class Ranks(lightning.Callback):\n"
        "    def on_fit_start(self, trainer, _):\n"
        "        pathlib.Path(f'rank {trainer.global_rank} of {trainer.world_size}').touch()\n"
    )
    words = [
        "train",
        *JOB[:-1],
        "trainer.devices=2",
        "trainer.max_epochs=1",
        "+trainer.callbacks.ranks._target_=ranks.Ranks",
    ]
    printed = together([srun(task, tasks) for task in range(tasks)], *words)
    assert sorted(path.name for path in Path().glob("rank *")) == ["rank 0 of 2", "rank 1 of 2"]
    (run,) = Path("runs").iterdir()
    assert "".join(printed).count("Report:") == 1 and json.loads((run / "metrics.json").read_text())["tone_accuracy"]


def test_tasks_that_repeat_another_verb_leave_one_whole_result(cli):
    Path("text.txt").write_text("你好，世界。\n世界很大。\n", encoding="utf-8")
    cli("lm", "texts=text.txt", "out=alone")
    together([srun(task, 3) for task in range(3)], "lm", "texts=text.txt", "out=shared")
    alone, shared = ({path.name: path.read_bytes() for path in Path(out).iterdir()} for out in ("alone", "shared"))
    assert alone.keys() == shared.keys() and alone["bigram.arpa"] == shared["bigram.arpa"]
    cli("lm", "texts=text.txt", "out=shared")  # the folder counts as the verb's own and untouched
