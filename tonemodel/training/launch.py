"""The processes that `srun` or `torchrun` has started, and whether they fit a training. Nothing here imports torch."""

import os

from tonemodel.errors import require

SPARE_TASK = "This task does nothing: outside the srun of a batch job, the first task starts all the ranks itself."

_RANK_VARIABLES = ("RANK", "LOCAL_RANK", "NODE_RANK")


def is_first_rank() -> bool:
    """torchrun's RANK decides alone, because its first rank may be in any task of SLURM."""
    names = ["RANK"] if by_torchrun() else [*_RANK_VARIABLES, "SLURM_PROCID"]
    return all(os.environ.get(name, "0") == "0" for name in names)


def by_torchrun() -> bool:
    return "TORCHELASTIC_RUN_ID" in os.environ


def is_interactive() -> bool:
    """Whether the SLURM job is an interactive one, by Lightning's rule."""
    return os.environ.get("SLURM_JOB_NAME") in ("bash", "interactive")


def srun_layout() -> tuple[int, int]:
    """The numbers of tasks and of nodes that run this command together.

    SLURM_NTASKS counts the tasks that the job may start. A batch script or a terminal is still one process.
    """
    terminal = "SLURM_PTY_PORT" in os.environ and os.environ.get("ENVIRONMENT") != "BATCH"  # sbatch passes it on
    if is_interactive() or terminal or "SLURM_STEP_NUM_TASKS" not in os.environ:
        return 1, 1
    nodes = os.environ.get("SLURM_STEP_NUM_NODES") or os.environ.get("SLURM_NNODES", "1")
    return int(os.environ["SLURM_STEP_NUM_TASKS"]), int(nodes)


def is_one_of_several() -> bool:
    """Whether `srun` or `torchrun` has started this command more than once."""
    return (int(os.environ["WORLD_SIZE"]) if by_torchrun() else srun_layout()[0]) > 1


def is_spare_task() -> bool:
    """Whether this is a further task beside one that counts itself alone, as under `srun` in an interactive job."""
    has_rank = any(name in os.environ for name in _RANK_VARIABLES)
    return not (has_rank or is_first_rank()) and srun_layout()[0] == 1


def check_launch(devices: int, nodes: int) -> None:
    """Refuse processes that are not one for each device, or one for each node, which then starts the others."""
    given = f"the run has trainer.devices={devices} and trainer.num_nodes={nodes}"
    tasks, machines = srun_layout()
    if by_torchrun():
        ranks = int(os.environ["WORLD_SIZE"])
        local = int(os.environ.get("LOCAL_WORLD_SIZE", ranks // nodes or 1))
        require(
            (devices, devices * nodes) == (local, ranks),
            f"torchrun has started {ranks} processes, and {given}. "
            f"Set trainer.devices={local} trainer.num_nodes={ranks // local}, or change torchrun's options.",
        )
    elif tasks > 1:
        require(
            tasks % machines == 0 and "," not in os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""),
            f"srun has spread {tasks} tasks unevenly over {machines} nodes. Use --nodes={nodes} "
            f"--ntasks-per-node={devices} in place of --ntasks, and --cpus-per-task for more cores.",
        )
        local = tasks // machines
        require(
            nodes == machines and local in (1, devices),
            f"srun has started {tasks} tasks, and {given}. To train on all tasks, set trainer.devices="
            f"{local if local > 1 else devices} trainer.num_nodes={machines}. Or use --nodes={nodes} "
            f"--ntasks-per-node={devices} in place of --ntasks, and --cpus-per-task for more cores.",
        )
    elif "SLURM_JOB_ID" in os.environ:
        require(
            nodes == 1 or "NODE_RANK" in os.environ,
            f"the run has trainer.num_nodes={nodes}, and the command runs on one node. In a batch job, start it with "
            f"srun --nodes={nodes} --ntasks-per-node={devices}.",
        )
