"""Kill training runs at random moments, resume them, and compare their weights with those of unbroken runs.

    python scripts/check_kills.py [--kills 50] [--seed 0] [--cases trajectory,two_ranks]

Every attempt is a fork of this process, which has imported the libraries, so that few kills fall into start-up.
SIGKILL goes to each rank itself. Its loader's workers must notice that on their own. It needs Linux.
"""

import argparse
import importlib
import math
import os
import random
import signal
import socket
import sys
import tempfile
import time
import traceback
from collections import Counter
from functools import partial
from pathlib import Path
from typing import NamedTuple

os.environ["OMP_NUM_THREADS"] = "1"  # a process with a thread pool cannot be forked safely

import torch
from filelock import FileLock

from tonemodel.cli.main import main

COMMON = "data.utterances=20 checkpoint_seconds=0 trainer.accelerator=cpu trainer.enable_progress_bar=false"
TRAJECTORY = "model=msptm model.leaves=8 model.min_leaf_syllables=10"
CHECKPOINTS = ("last.ckpt", "model.ckpt")
FINISHED = "final scoring"
KILLS_PER_RUN = 6


class Case(NamedTuple):
    settings: str
    ranks: int = 1


CASES = {
    "trajectory": Case(
        f"{TRAJECTORY} batch_size=1 trainer.max_epochs=8 trainer.val_check_interval=5 "
        "callbacks=best_checkpoint optimizer.schedule.name=ReduceLROnPlateau optimizer.schedule.patience=2"
    ),
    "frame_network": Case("model=toneme_mlp num_workers=2 batch_size=2 trainer.max_epochs=6"),
    "hmm_mce": Case(
        "experiment=hmm_mce model.components=1 model.monophone_passes=2 model.em_passes=1 batch_size=1 "
        "trainer.max_epochs=2"
    ),
    "two_ranks": Case(f"{TRAJECTORY} batch_size=2 trainer.max_epochs=6 data.utterances=40 trainer.num_nodes=2", 2),
}


def start(words: list[str], ranks: int, log: Path) -> list[int]:
    """Fork a process for each rank, and return their ids. Ranks meet on the loopback address."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        cluster = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(server.getsockname()[1]), "WORLD_SIZE": str(ranks)}
    processes = []
    for rank in range(ranks):
        if process := os.fork():
            processes.append(process)
            continue
        status = 1
        try:
            with log.open("a") as file:
                for stream in sys.stdout, sys.stderr:
                    os.dup2(file.fileno(), stream.fileno())
            os.environ.update(cluster | {"NODE_RANK": str(rank)} if ranks > 1 else {})
            status = main(words)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(status)
    return processes


def cpu_seconds(process: int) -> float:
    """A process's own CPU time, which places a kill in the run however busy the machine is."""
    fields = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Run:
    """One run folder, and the attempts to finish it."""

    def __init__(self, case: Case, folder: Path) -> None:
        self.case, self.folder, self.log = case, folder, folder.with_suffix(".log")
        self.written: dict[str, float] = {}  # the first rank's CPU time when each checkpoint first existed

    def attempt(self, limit: float = math.inf) -> bool:
        """Start or resume the run, and kill it once it has used `limit` CPU seconds. Returns whether it finished."""
        words = ["train", *COMMON.split(), *self.case.settings.split(), f"out={self.folder}"]
        words += [f"resume={self.folder}"] * (self.folder / "config.yaml").exists()
        running = start(words, self.case.ranks, self.log)
        first, failed = running[0], False
        while running and not failed and (first not in running or self._clock(first) < limit):
            time.sleep(0.01)
            for process in list(running):
                ended, status = os.waitpid(process, os.WNOHANG)
                if ended:
                    running.remove(process)
                    failed |= status != 0
        for process in running:
            os.kill(process, signal.SIGKILL)
        for process in running:
            os.waitpid(process, 0)
        if failed:
            sys.exit(f"{self.folder.name} failed:\n{self.log.read_text()[-3000:]}")
        if (self.folder / ".lock").exists():
            with FileLock(self.folder / ".lock", timeout=60):  # free once the workers have ended
                pass
        return not running

    def _clock(self, process: int) -> float:
        seconds = cpu_seconds(process)
        for name in CHECKPOINTS:
            if name not in self.written and (self.folder / name).exists():
                self.written[name] = seconds
        return seconds

    def saved_at(self) -> int | None:
        last = self.folder / "last.ckpt"
        return last.stat().st_mtime_ns if last.exists() else None

    def place(self) -> str:
        """Where the run would resume."""
        if (self.folder / "model.ckpt").exists():
            return FINISHED
        if not (self.folder / "last.ckpt").exists():
            return "start"
        contents = torch.load(self.folder / "last.ckpt", weights_only=True)
        if contents["training"]["stage"] == "pass":
            return "EM pass"
        return "inside an epoch" if contents["training"]["tallies"] else "end of an epoch"

    def weights(self) -> list[dict[str, torch.Tensor]]:
        return [torch.load(self.folder / name, weights_only=True)["state_dict"] for name in CHECKPOINTS]


def check(name: str, kills: int, folder: Path, rng: random.Random) -> None:
    """Go on starting and killing runs of the case until `kills` kills have hit. Each run is resumed to its end."""
    case = CASES[name]
    warm_up = Run(case._replace(settings=f"{case.settings} trainer.fast_dev_run=true"), folder / f"{name}-cache")
    warm_up.attempt()  # fills the feature cache, so that start-up takes the same time in all later attempts
    whole = Run(case, folder / name)
    whole.attempt()
    first, last = (whole.written[name] for name in CHECKPOINTS)
    moment = partial(rng.uniform, 0.8 * first, first + 2 * (last - first) / KILLS_PER_RUN)
    places, runs = Counter[str](), 0
    while places.total() < kills:
        runs += 1
        run, idle = Run(case, folder / f"{name}-{runs}"), 0
        while True:  # after an attempt that saved nothing, the next lives longer, so the kills reach every stage
            saved, to_kill = run.saved_at(), places.total() < kills and run.place() != FINISHED
            if run.attempt(moment() * 1.3**idle if to_kill else math.inf):
                break
            places[run.place()] += 1
            idle = idle + 1 if run.saved_at() == saved else 0
        torch.testing.assert_close(run.weights(), whole.weights(), rtol=0, atol=0, equal_nan=True)
    print(f"{name}: {kills} kills in {runs} runs, all with the same weights. Resumed at: {dict(places)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=50, help="over all cases together")
    parser.add_argument("--seed", type=int, default=0, help="of the moments")
    parser.add_argument("--cases", default=",".join(CASES))
    options = parser.parse_args()
    for module in "tonemodel.pipelines.fitting", "tonemodel.cli.config.sweep", "torch._dynamo", "matplotlib.figure":
        importlib.import_module(module)
    names, moments = options.cases.split(","), random.Random(options.seed)
    with tempfile.TemporaryDirectory() as temporary:
        for number, name in enumerate(names):
            check(name, len(range(number, options.kills, len(names))), Path(temporary), moments)
