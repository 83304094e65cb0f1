"""Lightning's view of the ranks in a SLURM job."""

import os
import zlib

from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment

from tonemodel.training.launch import by_torchrun, srun_layout

_PORTS = range(15000, 25000)  # as in Lightning


class SlurmRanks(LightningEnvironment):
    """Several tasks on a node are its ranks. A task that is alone on its node, or a batch script, starts them itself.

    Lightning's `SLURMEnvironment` takes every task that the job may start for a running rank, and never starts one.

    Args:
        run: tells this run from others of the same tasks, as in a sweep. Each needs its own port.
    """

    def __init__(self, run: str) -> None:
        super().__init__()
        self.run, (self.tasks, self.nodes) = run, srun_layout()

    @staticmethod
    def detect() -> bool:
        return bool(os.environ.keys() & {"SLURM_JOB_ID", "SLURM_NTASKS"}) and not by_torchrun()

    @property
    def creates_processes_externally(self) -> bool:
        return self.tasks > self.nodes or super().creates_processes_externally

    @property
    def main_address(self) -> str:
        if self.nodes == 1 or "MASTER_ADDR" in os.environ:
            return super().main_address
        names = os.environ.get("SLURM_STEP_NODELIST") or os.environ["SLURM_NODELIST"]
        return SLURMEnvironment.resolve_root_node_address(names)

    @property
    def main_port(self) -> int:
        if self.tasks == 1 or "MASTER_PORT" in os.environ:
            return super().main_port
        mark = [os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_STEP_ID"), self.run]
        return _PORTS[zlib.crc32(ascii(mark).encode()) % len(_PORTS)]

    def local_rank(self) -> int:
        return int(os.environ["SLURM_LOCALID"]) if self.tasks > self.nodes else super().local_rank()

    def node_rank(self) -> int:
        return int(os.environ["SLURM_NODEID"]) if self.nodes > 1 else super().node_rank()
